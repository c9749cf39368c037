"""Figure 2.10: ranks of each field's extremes of the meridional wind among its members'.

The diagonal is calibrated. A curve that is steep at both ends belongs to too narrow an ensemble.
"""

from paper_repro.daust2024 import shared
from paper_repro.daust2024.experiment import Experiment
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    charts = [
        shared.rank_cdfs(experiment, f"Percentile {100 * share:g}", shared.wind_models(), share)
        for share in (0.0001, 0.9999)
    ]
    return drawing_of(charts=charts)


if __name__ == "__main__":
    run_alone(__file__)
