"""Figure 3.4: downscaling precipitation in the first region.

As in the thesis, steps without rain are left out. Two examples, at the 0.5 and 0.9 quantiles of
the domain mean; each cell's quantiles, chosen among those that are wet, and their errors; and the
distribution of all values.
"""

from paper_repro.daust2024 import shared
from paper_repro.daust2024.experiment import Experiment
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    return shared.evaluation(experiment, "pr")


if __name__ == "__main__":
    run_alone(__file__)
