"""Models on the synthetic sets, against the true distribution for the very same input."""

import functools

import numpy as np

import rainscalegan
from paper_repro import cache, trials
from paper_repro.daust2024 import known
from paper_repro.daust2024.conditional import INNER, draws_given
from paper_repro.daust2024.distributions import cell_ks
from paper_repro.daust2024.experiment import Experiment
from paper_repro.daust2024.setups import Setup
from paper_repro.daust2024.sources import FACTOR
from rainscalegan.fields.coarsening import block_mean
from rainscalegan.verification import pointwise

INPUTS = 10
EXAMPLE_CELL = (5, 5)
"""Counted from the first cell that is scored."""


@functools.lru_cache(maxsize=2)
def true_draws(experiment: Experiment, kind: str) -> cache.Arrays:
    """`INPUTS` `fields` of one `pattern`, and for each, true `draws` and as many `others`."""
    pattern = experiment.sources.pattern(kind)
    noise = known.bimodal_noise if kind == "bimodal" else known.correlated_noise
    random = np.random.default_rng([1, experiment.options.seed])
    fields = np.square(pattern + noise(random, (INPUTS, *pattern.shape)))
    coarse, count = block_mean(fields, FACTOR), experiment.counts.known_draws
    draws, others = (draws_given(random, noise, pattern, coarse, count) for _ in range(2))
    return {"pattern": pattern, "fields": fields, "draws": draws, "others": others}


def of_model(experiment: Experiment, setup: Setup, repeat: int = 0) -> cache.Arrays:
    """The `measures` of a model's draws."""

    def compute() -> cache.Arrays:
        true = true_draws(experiment, setup.data)
        coarse = rainscalegan.coarsen(known.as_variable(true["fields"], setup.data), factor=FACTOR)
        fine = rainscalegan.downscale(
            coarse,
            experiment.model(setup, repeat),
            members=experiment.counts.known_draws,
            seed=experiment.options.noise(repeat),
        )
        return measures(fine.r.values[INNER].swapaxes(0, 1), true)

    return experiment.remember("known", setup, repeat, compute)


def of_truth(experiment: Experiment, kind: str) -> cache.Arrays:
    """The `measures` of a perfect model: other true draws for the same inputs."""
    true = true_draws(experiment, kind)
    return measures(true["others"], true)


def measures(draws: np.ndarray, true: cache.Arrays) -> cache.Arrays:
    """For each input of (input, draw, y, x): each cell's KS, and means over the cells."""
    members, fields = draws.swapaxes(0, 1), true["fields"][INNER]
    noise = np.sqrt(np.maximum(draws, 0)) - true["pattern"][INNER]
    places = (known.MODES[0], sum(known.MODES) / 2, known.MODES[1])
    return {
        "ks": np.array(list(map(cell_ks, draws, true["draws"]))),
        "crps": pointwise.cell_crps(members, fields).mean(axis=(1, 2)),
        "spread_and_error": trials.spread_and_error(members, fields),
        "modes": np.stack([(np.abs(noise - at) < 0.5).mean(axis=(1, 2, 3)) for at in places], 1),
        "example": draws[(0, slice(None), *EXAMPLE_CELL)],
    }
