"""Models on the synthetic sets, against the true distribution for the very same input."""

import functools

import numpy as np

import rainscalegan
from paper_repro import cache, trials
from paper_repro.daust2024 import known
from paper_repro.daust2024.conditional import INNER, DrawNoise, draws_given
from paper_repro.daust2024.distributions import cell_ks
from paper_repro.daust2024.experiment import Experiment
from paper_repro.daust2024.setups import FACTOR, Setup
from rainscalegan.fields.coarsening import block_mean
from rainscalegan.verification import pointwise

INPUTS = 10
EXAMPLE_CELL = (5, 5)
"""Counted from the first cell that is scored."""


def true_fields(experiment: Experiment, kind: str) -> np.ndarray:
    """The `INPUTS` fields of one pattern, whose coarse means the models are given."""
    pattern = experiment.sources.pattern(kind)
    random = np.random.default_rng([1, experiment.options.seed])
    return np.square(pattern + _noise_of(kind)(random, (INPUTS, *pattern.shape)))


@functools.lru_cache(maxsize=2)
def true_draws(experiment: Experiment, kind: str) -> cache.Arrays:
    """The `pattern`, its true `fields`, and for each, true `draws` and as many `others`."""
    pattern, fields = experiment.sources.pattern(kind), true_fields(experiment, kind)
    random = np.random.default_rng([2, experiment.options.seed])
    given = _noise_of(kind), pattern, block_mean(fields, FACTOR), experiment.counts.known_draws
    draws, others = (draws_given(random, *given) for _ in range(2))
    return {"pattern": pattern, "fields": fields, "draws": draws, "others": others}


def _noise_of(kind: str) -> DrawNoise:
    return known.bimodal_noise if kind == "bimodal" else known.correlated_noise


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

    return experiment.remember("known", [setup], repeat, compute)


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
        "ks": np.array(list(map(cell_ks, draws, true["draws"]))).round(4).astype(np.float32),
        "crps": pointwise.cell_crps(members, fields).mean(axis=(1, 2)),
        "spread_and_error": trials.spread_and_error(members, fields),
        "modes": np.stack([(np.abs(noise - at) < 0.5).mean(axis=(1, 2, 3)) for at in places], 1),
        "example": draws[(0, slice(None), *EXAMPLE_CELL)],
    }
