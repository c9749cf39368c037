"""Figure 5: the errors of four statistics' maps over the course of training.

Each statistic is taken over time at every grid point, and its map is compared with the truth's.
"""

from paper_repro.iotti2025.experiment import Experiment
from paper_repro.iotti2025.shared import history_figure
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    label = f"RMSE of the map ({experiment.units})"
    panels = {
        "Climatology and standard deviation": (
            label,
            {"mean_rmse": "Mean", "std_rmse": "Standard deviation"},
        ),
        "High percentiles": (label, {"p95_rmse": "95th", "p99_rmse": "99th"}),
    }
    return history_figure(experiment, panels)


if __name__ == "__main__":
    run_alone(__file__)
