"""Figure 2.2: conditional distributions on the synthetic sets.

500 draws for one coarse field stand against 500 true draws of its pattern. The coarse field is
their mean: that of a single true draw would shift every cell by that draw's own noise.
"""

import numpy as np

from paper_repro.daust2024 import setups, shared
from paper_repro.daust2024.experiment import EXAMPLE_CELL, Experiment
from paper_repro.daust2024.setups import BASELINE, BEST, FOUR_MODELS, FREQUENCY, SAMPLED
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone
from rainscalegan.plots.charts import Chart, Lines, Spread


def make(experiment: Experiment) -> Drawing:
    levels = (BASELINE, "F-low-MAE", "F-medium-MAE", FREQUENCY, SAMPLED, BEST)
    ks = {
        model: experiment.against_known(setups.synthetic("unimodal", model))["ks"].ravel()
        for model in levels
    }
    charts: list[Chart] = [
        one_cell(experiment, "unimodal", FOUR_MODELS),
        Spread("Unimodal, all cells", "KS statistic", ks),
        shared.rank_cdfs(experiment, "Unimodal, ranks", shared.unimodal_models()),
        one_cell(experiment, "bimodal", (BASELINE, FREQUENCY)),
    ]
    return drawing_of(charts=charts, columns=2)


def one_cell(experiment: Experiment, kind: str, models: tuple[str, ...]) -> Lines:
    draws = {model: experiment.against_known(setups.synthetic(kind, model)) for model in models}
    true = draws[models[0]]["true"]
    # As roots, whose modes are Gaussians of one width.
    edges = np.linspace(0, 1.2 * np.sqrt(true.max()), 61)
    curves = {"Truth": shared.density(np.sqrt(true), edges, 2, dashed=True)}
    curves |= {
        model: shared.density(np.sqrt(np.maximum(drawn["drawn"], 0)), edges, 2)
        for model, drawn in draws.items()
    }
    return Lines(f"{kind.capitalize()}, cell {EXAMPLE_CELL}", "√r", "Density", curves)


if __name__ == "__main__":
    run_alone(__file__)
