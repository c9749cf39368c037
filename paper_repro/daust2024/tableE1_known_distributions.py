"""Table E1: the median KS statistic over all cells, on the synthetic sets.

With a single true draw's coarse field as its input, even a perfect model is shifted by that draw's
noise. A model finds both modes if its share of the upper one, in one cell, is near the truth's.
"""

import numpy as np

from paper_repro.daust2024 import setups
from paper_repro.daust2024.experiment import KNOWN_DRAWS, Experiment
from paper_repro.daust2024.setups import BASELINE, FOUR_MODELS, FREQUENCY
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from rainscalegan.tables import Cell
from rainscalegan.verification.distributions import cell_ks

# In the example cell the pattern is nearly zero, so the modes of r lie at 1² and 5².
BETWEEN_MODES = (2.5**2, 3.5**2)


def make(experiment: Experiment) -> Table:
    rows: list[list[Cell]] = [
        ["Set", "Model", "KS, mean input", "KS, one draw's input", "Upper mode", "Between modes"]
    ]
    for kind, models in (("unimodal", FOUR_MODELS), ("bimodal", (BASELINE, FREQUENCY))):
        for model in models:
            setup = setups.synthetic(kind, model)
            both = [experiment.against_known(setup, is_mean_input=mean) for mean in (True, False)]
            ks = [float(np.median(draws["ks"])) for draws in both]
            rows.append([kind, model, *ks, *modes(kind, both[0]["drawn"])])
        twice = experiment.sources.true_draws(kind, 2 * KNOWN_DRAWS, experiment.options.seed)
        floor = float(np.median(cell_ks(*np.split(twice, 2))))
        rows.append([kind, "Truth", floor, np.nan, *modes(kind, both[0]["true"])])
    return Table(rows, f"{KNOWN_DRAWS} draws on each side. The last columns are shares of draws.")


def modes(kind: str, draws: np.ndarray) -> list[float]:
    low, high = BETWEEN_MODES
    shares = [float(np.mean(draws > high)), float(np.mean((low < draws) & (draws <= high)))]
    return shares if kind == "bimodal" else [np.nan, np.nan]


if __name__ == "__main__":
    run_alone(__file__)
