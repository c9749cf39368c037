"""Figure 2.2: conditional distributions on the synthetic sets.

A model's draws for a coarse field stand against the true distribution given that same field. The
violin Truth is a second true sample: the KS statistic of a perfect model.

The thesis's baseline, F-NC-MAE, is far too narrow, and noise injection mends that. At size `small`
that narrow baseline is absent: its ranks in (c) are those of too wide an ensemble, and F-full-MAE
is not clearly better in (b). Neither model has the two modes of (d).
"""

import numpy as np

from paper_repro.charts import Chart, Lines, Spread
from paper_repro.daust2024 import known_draws, setups, shared
from paper_repro.daust2024.experiment import Experiment
from paper_repro.daust2024.setups import (
    BASELINE,
    BEST,
    FOUR_MODELS,
    FREQUENCY,
    NOISE_LEVELS,
    SAMPLED,
)
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    ks = {
        model: known_draws.of_model(experiment, setups.synthetic("unimodal", model))["ks"].ravel()
        for model in (*NOISE_LEVELS, SAMPLED, BEST)
    }
    ks["Truth"] = known_draws.of_truth(experiment, "unimodal")["ks"].ravel()
    charts: list[Chart] = [
        one_cell(experiment, "unimodal", FOUR_MODELS),
        Spread("Unimodal, all cells", "KS statistic", ks),
        shared.rank_cdfs(experiment, "Unimodal, ranks", shared.unimodal_models()),
        one_cell(experiment, "bimodal", (BASELINE, FREQUENCY)),
    ]
    return drawing_of(charts=charts, columns=2)


def one_cell(experiment: Experiment, kind: str, models: tuple[str, ...]) -> Lines:
    draws = {
        model: known_draws.of_model(experiment, setups.synthetic(kind, model)) for model in models
    }
    true = known_draws.of_truth(experiment, kind)["example"]
    # As roots, whose modes are Gaussians of one width.
    edges = np.linspace(0, 1.2 * np.sqrt(true.max()), 61)
    curves = {"Truth": shared.density(np.sqrt(true), edges, 2, dashed=True)}
    curves |= {
        model: shared.density(np.sqrt(np.maximum(drawn["example"], 0)), edges, 2)
        for model, drawn in draws.items()
    }
    return Lines(f"{kind.capitalize()}, one cell", "√r (no unit)", "Density", curves)


if __name__ == "__main__":
    run_alone(__file__)
