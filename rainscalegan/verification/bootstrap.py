"""Confidence intervals from resampling blocks of time."""

import math
from collections.abc import Callable

import numpy as np


def time_blocks(seconds: np.ndarray) -> list[np.ndarray]:
    """Group indices into blocks of ⌈n^⅓⌉ of the n distinct times. Equal times stay together."""
    stamps, position = np.unique(seconds, return_inverse=True)
    block = position // math.ceil(stamps.size ** (1 / 3) - 1e-9)
    return [np.flatnonzero(block == number) for number in range(block.max() + 1)]


def bootstrap_interval(
    statistic: Callable[[np.ndarray], np.ndarray],
    blocks: list[np.ndarray],
    *,
    resamples: int,
    seed: int,
) -> np.ndarray:
    """The 2.5th and 97.5th percentiles of `statistic(indices)`, with blocks drawn with replacement.

    Neighbouring steps share their weather, so drawing them one by one would give too narrow
    an interval. Resamples in which the statistic is undefined are left out.
    """
    draws = np.random.default_rng(seed).integers(len(blocks), size=(resamples, len(blocks)))
    values = [statistic(np.concatenate([blocks[number] for number in draw])) for draw in draws]
    return np.nanquantile(values, [0.025, 0.975], axis=0)
