"""Table E1: each model's draws against the true distribution, on the synthetic sets.

The truth is the distribution given the very coarse field that the model got. The row Truth is a
second sample of it, which shows what a perfect model would score with so few draws.
"""

import numpy as np

from paper_repro import cache
from paper_repro.daust2024 import evidence, known_draws, setups
from paper_repro.daust2024.experiment import Experiment
from paper_repro.daust2024.setups import BASELINE, BEST, FREQUENCY, NOISE_LEVELS, SAMPLED
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from rainscalegan.utils.tables import Cell

MODELS = {"unimodal": (*NOISE_LEVELS, SAMPLED, BEST), "bimodal": (BASELINE, FREQUENCY)}


def make(experiment: Experiment) -> Table:
    rows: list[list[Cell]] = [
        ["Set", "Model", "Median KS", "Spread/skill", "Lower mode", "Between modes", "Upper mode"]
    ]
    for kind, models in MODELS.items():
        for model in models:
            parts = known_draws.of_model(experiment, setups.synthetic(kind, model))
            rows.append([kind, model, *cells(kind, parts)])
        rows.append([kind, "Truth", *cells(kind, known_draws.of_truth(experiment, kind))])
    note = (
        f"{experiment.counts.known_draws} draws on each side, for each of {known_draws.INPUTS} "
        "inputs, from each model's first seed. The last columns are the shares of draws whose "
        "noise is within 0.5 of 1, 3 and 5."
    )
    return Table(rows, note)


def cells(kind: str, parts: cache.Arrays) -> list[float]:
    scores = evidence.known_scores(parts, np.arange(known_draws.INPUTS))
    shares = parts["modes"].mean(axis=0).tolist() if kind == "bimodal" else [np.nan] * 3
    return [scores["ks"], scores["spread_skill"], *shares]


if __name__ == "__main__":
    run_alone(__file__)
