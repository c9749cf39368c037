"""Figure 2.6: wind from S-full-CRPS.

The pairs of rows are at the 0.01, 0.5 and 0.99 quantiles of each component's domain mean.
"""

from paper_repro.daust2024 import shared
from paper_repro.daust2024.experiment import Experiment
from paper_repro.daust2024.setups import BEST
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    return shared.wind_examples(experiment, BEST)


if __name__ == "__main__":
    run_alone(__file__)
