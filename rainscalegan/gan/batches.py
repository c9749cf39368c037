"""What all sources of batches share."""

from typing import Protocol

import numpy as np

Batch = tuple[dict[str, np.ndarray], np.ndarray]

TRIES = 200


class BatchSource(Protocol):
    shape: tuple[int, int]
    """Of the fine fields."""
    steps_per_epoch: int

    def __call__(self, step: int) -> Batch: ...


def turned(crop: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """One of the rotations and reflections of the last two axes that keep their shape."""
    crop = crop[..., :: random.choice((1, -1)), :: random.choice((1, -1))]
    is_square = crop.shape[-2] == crop.shape[-1]
    return crop.swapaxes(-2, -1) if is_square and random.random() < 0.5 else crop
