"""Figure 4: each cell's CRPS skill over the first 45 leads, for the last year or all years.

The paper's means over Australia in 2012 are 0.028 for VDSD, −0.005 for VDSR, −0.074 for quantile
mapping and −0.139 for bicubic interpolation.
"""

from paper_repro.jin2023 import shared, sums
from paper_repro.jin2023.experiment import Experiment
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    return shared.on_the_map(experiment, experiment.shown_years(), sums.EARLY_LEADS)


if __name__ == "__main__":
    run_alone(__file__)
