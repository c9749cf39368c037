"""Figure 4: the log-spectral distance and the RMSE over the course of training.

Both compare one generated field for each coarse field with the truth, after each epoch. The
RMSE is in the units of rain; the authors' code gives it in scaled units.
"""

from paper_repro.iotti2025.experiment import Experiment
from paper_repro.iotti2025.shared import history_figure
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    panels = {
        "Log-spectral distance": ("LSD (dB)", {"lsd": "LSD"}),
        "Error of the fields": (f"RMSE ({experiment.units})", {"rmse": "RMSE"}),
    }
    return history_figure(experiment, panels)


if __name__ == "__main__":
    run_alone(__file__)
