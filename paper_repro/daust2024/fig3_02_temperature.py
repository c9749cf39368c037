"""Figure 3.2: downscaling temperature in the first region.

Two examples, at the 0.1 and 0.9 quantiles of the domain mean; each cell's quantiles over the test
fields, and their errors; and the distribution of all values.
"""

from paper_repro.daust2024 import shared
from paper_repro.daust2024.experiment import Experiment
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    return shared.evaluation(experiment, "t2m")


if __name__ == "__main__":
    run_alone(__file__)
