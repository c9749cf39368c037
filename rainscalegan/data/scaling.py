"""The maps between rain and the numbers that a network sees."""

import dataclasses
from typing import Any

import numpy as np


@dataclasses.dataclass(frozen=True)
class RootScaling:
    """scaled = (√rain − centre) / width, with one pair of numbers or one for each grid point."""

    centre: np.ndarray
    width: np.ndarray

    @classmethod
    def plain(cls) -> "RootScaling":
        return cls(np.zeros((), np.float32), np.ones((), np.float32))

    @classmethod
    def min_max(cls, rain: np.ndarray, *, per_point: bool, margin: float = 0.0) -> "RootScaling":
        """Map the range of √rain over (time, y, x) to (−1, 1).

        `margin` extends the range downwards by that share of it. Without one, tanh reaches a
        dry cell's value only at infinity.
        """
        axis = 0 if per_point else None
        low, high = (np.sqrt(np.nan_to_num(end.reduce(rain, axis))) for end in (np.fmin, np.fmax))
        low = low - np.float32(margin) * (high - low)
        return cls(np.asarray((high + low) / 2), np.asarray((high - low) / 2))

    @classmethod
    def standard(cls, rain: np.ndarray) -> "RootScaling":
        """Give √rain zero mean and unit variance."""
        root = np.sqrt(rain)
        return cls(np.asarray(np.nanmean(root)), np.asarray(np.nanstd(root)))

    def scale(self, rain: np.ndarray) -> np.ndarray:
        # A point that never varied has no width; whatever falls there, it scales to about zero.
        return (np.sqrt(rain) - self.centre) / np.where(self.width > 0, self.width, np.inf).astype(
            np.float32
        )

    def unscale(self, scaled: np.ndarray) -> np.ndarray:
        return np.square(np.maximum(scaled * self.width + self.centre, 0))

    def to_json(self) -> dict[str, Any]:
        return {"centre": self.centre.tolist(), "width": self.width.tolist()}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "RootScaling":
        return cls(
            np.asarray(stored["centre"], np.float32), np.asarray(stored["width"], np.float32)
        )
