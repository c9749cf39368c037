"""Figure 2.5: CDFs of rank histograms for the meridional wind.

The diagonal is calibrated. A curve that is steep at both ends belongs to too narrow an ensemble.

In the thesis the baseline, F-NC-MAE, is much narrower than the models with noise injection. At size
`small` that narrow baseline is absent: it is only a little too narrow, and nearly as close to the
diagonal as S-full-CRPS. The narrowest ensemble is F-full-MAE's.
"""

from paper_repro.daust2024 import shared
from paper_repro.daust2024.experiment import Experiment
from paper_repro.daust2024.setups import NAMES
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    return drawing_of(charts=[shared.rank_cdfs(experiment, NAMES["v10"], shared.wind_models())])


if __name__ == "__main__":
    run_alone(__file__)
