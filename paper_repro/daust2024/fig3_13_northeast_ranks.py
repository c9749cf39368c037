"""Figure 3.13: CDFs of rank histograms in the second region.

The diagonal is calibrated. A curve that is steep at both ends belongs to too narrow an ensemble.
"""

from paper_repro.daust2024 import setups, shared
from paper_repro.daust2024.experiment import Experiment
from paper_repro.daust2024.setups import NAMES
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    cases = {NAMES[name]: (setups.northeast(name), name) for name in ("v10", "t2m", "q2m", "pr")}
    cases["Precipitation, idealised"] = setups.IDEALISED, "pr"
    return drawing_of(charts=[shared.rank_cdfs(experiment, "All cells", cases)])


if __name__ == "__main__":
    run_alone(__file__)
