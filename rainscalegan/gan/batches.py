"""The interface of a source of training batches, and the augmentation that they share."""

from typing import Protocol

import numpy as np

Batch = tuple[dict[str, np.ndarray], np.ndarray]

TRIES = 200


class BatchSource(Protocol):
    shape: tuple[int, int]
    """The (y, x) shape of the fine fields."""
    steps_per_epoch: int

    def __call__(self, step: int) -> Batch: ...


def turned(crop: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Rotate and reflect the last two axes at random, without changing their shape."""
    crop = crop[..., :: random.choice((1, -1)), :: random.choice((1, -1))]
    is_square = crop.shape[-2] == crop.shape[-1]
    return crop.swapaxes(-2, -1) if is_square and random.random() < 0.5 else crop
