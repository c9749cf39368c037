"""Figure 10: maps of the 99th percentile of the test fields, and their errors.

It is laid out like Figure 7.
"""

from paper_repro.iotti2025.experiment import Experiment
from paper_repro.iotti2025.shared import statistic_figure
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    return statistic_figure(experiment, "p99", "99th percentile")


if __name__ == "__main__":
    run_alone(__file__)
