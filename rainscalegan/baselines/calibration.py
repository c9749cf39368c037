"""Choosing RainFARM's settings on validation data, by the score that also chooses epochs."""

import dataclasses
import itertools
from collections.abc import Callable

import numpy as np
from tqdm import tqdm

from rainscalegan.baselines.interpolation import InterpolatedInTime
from rainscalegan.baselines.rainfarm import Conservation, RainFarm
from rainscalegan.datasets.dataset import Dataset, evenly_spaced
from rainscalegan.fields.coarsening import block_mean, require_divisible, space_time_mean
from rainscalegan.fields.templates import template_of
from rainscalegan.utils import computing
from rainscalegan.utils.errors import InputError
from rainscalegan.utils.noise import Noise
from rainscalegan.verification.summary import selection_score, with_common_gaps

_START = RainFarm(slope=2.5, smoothing=0.25, noise_level=1.5, normal_scores="quantiles")
_WORTH_A_STEP = 1e-3
_STEPS = {"slope": 0.5, "contrast": 0.25, "smoothing": 0.1, "noise_level": 0.25}
_MODES: tuple[tuple[Conservation, bool], ...] = (
    ("box", True),
    ("box", False),
    ("global", True),
    ("smooth", True),
    ("smooth", False),
)
_FINALISTS = 3
_MEMBERS = 4
_MAX_CELLS = 2**20
_MAX_FITTED_CELLS = 2**24
_FITTING_ROUNDS = 4


def calibrate_rainfarm(dataset: Dataset, factor: int, time_factor: int = 1) -> RainFarm:
    """Search every setting of RainFARM and, on a fixed domain, climatology weights.

    First the slope is tuned for each combination of merging, conservation and weights. Then all
    the numerical settings of the best three are tuned, and of the best with the other normal
    scores. The weights are the mean of the training data, as published, or that mean corrected
    until RainFARM reproduces it. With a `time_factor`, the fields are interpolated in time before
    they are scored.
    """
    samples = dataset.samples("validation")
    require_divisible(samples, factor)
    truth = evenly_spaced(samples.data, _MAX_CELLS)
    if time_factor > 1:
        truth = dataset.wettest_period("validation", time_factor, 2 * _MAX_CELLS).values
    coarse = space_time_mean(truth, factor, time_factor)
    noise = Noise.for_array(coarse.shape, _MEMBERS, seed=0)
    whole = tuple(slice(0, length) for length in coarse.shape)
    climatologies = [None] if dataset.is_tiled else [None, template_of(dataset.training)]
    methods = [
        dataclasses.replace(
            _START,
            factor=factor,
            merge=merge,
            conservation=conservation,
            periodic=periodic,
            climatology=climatology,
        )
        for (conservation, periodic), merge, climatology in itertools.product(
            _MODES, (True, False), climatologies
        )
    ]
    with tqdm(**computing.progress_options("Calibrating RainFARM", " trials")) as progress:

        def score(method: RainFarm) -> float:
            progress.update()
            if time_factor == 1:
                return selection_score(method.sample(coarse, noise), truth)
            fine = InterpolatedInTime(method, time_factor).sample_core(coarse, noise, whole)
            # 5 is coprime to the usual time factors, so every position in a coarse step is scored.
            return selection_score(fine[:, ::5], truth[::5])

        ranked = sorted(
            (_descend(method, score, [["slope"]], [1]) for method in methods), key=_first
        )
        tuned = [
            _descend(method, score, _tunable(method), [1, 0.5, 0.25])
            for _, method in ranked[:_FINALISTS]
        ]
        if (best := min(tuned, key=_first)[1]).merge:
            method = dataclasses.replace(best, normal_scores="drawn")
            tuned.append(_descend(method, score, _tunable(method), [0.5, 0.25]))
        if weighted := [pair for pair in tuned if pair[1].climatology is not None]:
            method = _with_fitted_weights(min(weighted, key=_first)[1], dataset)
            tuned.append(_descend(method, score, _tunable(method), [0.5, 0.25]))
    return min(tuned, key=_first)[1]


def _with_fitted_weights(method: RainFarm, dataset: Dataset) -> RainFarm:
    """Correct the weights until RainFARM reproduces the mean of the training data.

    Merging and smoothing already give part of that pattern, which plain weights would count twice.
    """
    truth = evenly_spaced(dataset.samples("training").data, _MAX_FITTED_CELLS)
    coarse = block_mean(truth, method.factor)
    noise = Noise.for_array(coarse.shape, 1, seed=0)
    for _ in range(_FITTING_ROUNDS):
        (made,), wanted = with_common_gaps(method.sample(coarse, noise), truth)
        made, wanted = np.nansum(made, axis=0), np.nansum(wanted, axis=0)
        ratio = np.divide(wanted, made, out=np.ones_like(made), where=made > 0).clip(0.5, 2)
        assert method.climatology is not None
        fitted = (method.climatology * ratio).assign_attrs(fitted=True)
        method = dataclasses.replace(method, climatology=fitted)
    return method


def _tunable(method: RainFarm) -> list[list[str]]:
    """The directions of the search, each with the settings that move together."""
    directions = [["slope"], ["contrast"]]
    if method.conservation == "smooth":
        directions.append(["smoothing"])
    if method.merge:
        # Stronger noise makes up for a steeper slope, in a valley that single steps cannot follow.
        directions += [["noise_level"], ["slope", "noise_level"]]
    return directions


def _descend(
    method: RainFarm,
    score: Callable[[RainFarm], float],
    directions: list[list[str]],
    scales: list[float],
) -> tuple[float, RainFarm]:
    """Compass search: step in any direction while that helps, then shorten the steps."""
    best = score(method)
    for scale in scales:
        improved = True
        while improved:
            improved = False
            for names, step in itertools.product(directions, (scale, -scale)):
                moved = {
                    name: round(getattr(method, name) + step * _STEPS[name], 4) for name in names
                }
                try:
                    trial = dataclasses.replace(method, **moved)
                except InputError:
                    continue
                if (result := score(trial)) < best * (1 - _WORTH_A_STEP):
                    best, method, improved = result, trial, True
    return best, method


def _first(pair: tuple[float, RainFarm]) -> float:
    return pair[0]
