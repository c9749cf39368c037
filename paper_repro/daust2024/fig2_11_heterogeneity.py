"""Figure 2.11: calibration of F-full-MAE as the weight w of topography grows.

The fields follow equations 2.11 and 2.12, over the first region's relief.
"""

from paper_repro.charts import Chart, Spread
from paper_repro.daust2024 import known_draws, setups, shared
from paper_repro.daust2024.experiment import Experiment
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    cases = {f"w = {weight:g}": (setups.heterogeneous(weight), "r") for weight in (0.1, 1, 10)}
    ks = {
        label: known_draws.of_model(experiment, setup)["ks"].ravel()
        for label, (setup, _) in cases.items()
    }
    charts: list[Chart] = [
        shared.rank_cdfs(experiment, "Ranks", cases),
        Spread("All cells", "KS statistic", ks),
    ]
    return drawing_of(charts=charts)


if __name__ == "__main__":
    run_alone(__file__)
