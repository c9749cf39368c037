"""Figure 7: maps of the mean, or climatology, of the test fields, and their errors.

Each method shows its first member, and the RMSE of all. "Inside" leaves out the outermost coarse
cells. Plain RainFARM wraps around the domain, which dries them: on the radar tiles, three quarters
of its squared error lies there. Where the fields are tiles from several places, a map pools them
and has no geography.
"""

from paper_repro.iotti2025.experiment import Experiment
from paper_repro.iotti2025.shared import statistic_figure
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    return statistic_figure(experiment, "mean", "Mean")


if __name__ == "__main__":
    run_alone(__file__)
