"""The true distribution of a synthetic field, given the coarse field of one of its draws.

That coarse field holds some of the draw's noise, so fresh draws of the pattern are too wide. They
are conditioned by approximate Bayesian computation with a regression adjustment (Beaumont, Zhang
and Balding 2002), one coarse cell at a time. Noise reaches no further than the next coarse cell.
"""

from collections.abc import Callable

import numpy as np

from paper_repro.daust2024.setups import FACTOR
from rainscalegan.fields.coarsening import block_mean

INNER = (..., slice(FACTOR, -FACTOR), slice(FACTOR, -FACTOR))
"""The fine cells of the coarse cells that have all eight neighbours."""

_TRIES_FOR_A_DRAW = 12

DrawNoise = Callable[[np.random.Generator, tuple[int, ...]], np.ndarray]


def draws_given(
    random: np.random.Generator,
    draw_noise: DrawNoise,
    pattern: np.ndarray,
    coarse: np.ndarray,
    count: int,
) -> np.ndarray:
    """(coarse field, draw, y, x) of (pattern + noise)² in the `INNER` cells.

    Only each cell's own distribution is right: the coarse cells of one draw do not join up.
    """
    noise = draw_noise(random, (count * _TRIES_FOR_A_DRAW, 3 * FACTOR, 3 * FACTOR))
    draws = np.empty((len(coarse), count, *pattern[INNER].shape), np.float32)
    for row, column in np.ndindex(*(side - 2 for side in coarse.shape[1:])):
        roots = pattern[_cells(row, 3), _cells(column, 3)] + noise
        tried = block_mean(np.square(roots), FACTOR).reshape(len(roots), 9).astype(np.float64)
        middle = roots[INNER].reshape(len(roots), -1)
        slopes = np.linalg.lstsq(tried - tried.mean(axis=0), middle, rcond=None)[0]
        given = coarse[:, row : row + 3, column : column + 3].reshape(-1, 9)
        for own, means in zip(draws, given, strict=True):
            nearest = np.abs(tried[:, 4] - means[4]).argpartition(count)[:count]
            moved = middle[nearest] + (means - tried[nearest]) @ slopes
            own[:, _cells(row), _cells(column)] = np.square(moved).reshape(-1, FACTOR, FACTOR)
    return draws


def _cells(first: int, count: int = 1) -> slice:
    return slice(first * FACTOR, (first + count) * FACTOR)
