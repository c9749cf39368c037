"""Figure 7: each cell's CRPS skill over the first 45 leads, for the last year but two.

The paper gives no means for this map. In 2010, VDSR and VDSD lie between −0.1 and 0.1 in
most places.
"""

from paper_repro.jin2023 import shared, sums
from paper_repro.jin2023.experiment import Experiment
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    return shared.on_the_map(experiment, experiment.shown_years(is_second=True), sums.EARLY_LEADS)


if __name__ == "__main__":
    run_alone(__file__)
