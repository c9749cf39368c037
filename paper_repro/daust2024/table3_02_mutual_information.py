"""Table 3.2: normalised mutual information between pairs of variables."""

import numpy as np

from paper_repro.daust2024.experiment import Experiment
from paper_repro.daust2024.resampling import dependence
from paper_repro.daust2024.setups import NAMES
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from rainscalegan.tables import Cell


def make(experiment: Experiment) -> Table:
    rows: list[list[Cell]] = [["Variable 1", "Variable 2", "Multivariate", "Univariate", "Truth"]]
    for pair in (("t2m", "pr"), ("q2m", "pr"), ("q2m", "t2m")):
        series = dependence(experiment, pair)
        means = [float(np.nanmean(series[str(label)])) for label in rows[0][2:]]
        rows.append([*(NAMES[name] for name in pair), *means])
    return Table(rows, "Each is computed within a field, and averaged over those that are not dry.")


if __name__ == "__main__":
    run_alone(__file__)
