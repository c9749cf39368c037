"""Table 3.1: the covariates of each experiment."""

from paper_repro.daust2024 import setups
from paper_repro.daust2024.experiment import Experiment
from paper_repro.daust2024.setups import NAMES
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from rainscalegan.utils.tables import Cell


def make(experiment: Experiment) -> Table:
    experiments = {
        "Wind": setups.wind(),
        "Univariate temperature and humidity": setups.univariate("t2m"),
        "Univariate precipitation; multivariate": setups.MULTIVARIATE,
        "Second region": setups.northeast("t2m"),
        "Second region, precipitation with land use": setups.NORTHEAST_RAIN["Land use"],
    }
    rows: list[list[Cell]] = [["Experiments", "Coarse covariates", "Fine covariates"]]
    for label, setup in experiments.items():
        lists = (
            ", ".join(NAMES[name] for name in names) for names in (setup.covariates, setup.static)
        )
        rows.append([label, *lists])
    return Table(rows, "The models of Figure 3.11 have the covariates of their univariate model.")


if __name__ == "__main__":
    run_alone(__file__)
