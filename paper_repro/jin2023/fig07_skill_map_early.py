"""Figure 7: each cell's CRPS skill over the first 45 leads, for the last year but two.

The paper's means over Australia in 2010 are 0.014 for VDSD, −0.001 for VDSR, −0.066 for quantile
mapping and −0.091 for bicubic interpolation.
"""

from paper_repro.jin2023 import shared, sums
from paper_repro.jin2023.experiment import Experiment
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    return shared.on_the_map(experiment, experiment.shown_years(is_second=True), sums.EARLY_LEADS)


if __name__ == "__main__":
    run_alone(__file__)
