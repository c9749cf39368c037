"""The maps between physical values and the numbers that a network sees."""

import dataclasses
from typing import Any

import numpy as np

from rainscalegan.utils.arrays import Array, extreme


@dataclasses.dataclass(frozen=True)
class RootScaling:
    """Converts between rain and a network's values: scaled = (√rain − centre) / width.

    `scale` applies the formula, and `unscale` inverts it and never returns negative rain. The
    class methods `min_max` and `standard` fit the two parameters to data.

    Args:
        centre: the value of √rain that is scaled to zero. It is a NumPy scalar, or a (y, x) array
            with a value for each grid point.
        width: the range of √rain that is scaled to one unit, with the same shape. Where it is
            zero, all rain is scaled to zero.

    Example:
        >>> import numpy as np
        >>> import rainscalegan as rsg
        >>> rain = np.array([[[0.0, 4.0, 16.0]]])
        >>> scaling = rsg.RootScaling.min_max(rain, per_point=False)
        >>> scaling.scale(rain).tolist()
        [[[-1.0, 0.0, 1.0]]]
        >>> scaling.unscale(scaling.scale(rain)).tolist()
        [[[0.0, 4.0, 16.0]]]
    """

    centre: np.ndarray
    width: np.ndarray

    @classmethod
    def plain(cls) -> "RootScaling":
        return cls(np.zeros((), np.float32), np.ones((), np.float32))

    @classmethod
    def min_max(cls, rain: Array, *, per_point: bool, margin: float = 0.0) -> "RootScaling":
        """Map the range of √rain over (time, y, x) to (−1, 1).

        `margin` extends the range downwards by that share of it. Without one, tanh reaches a
        dry cell's value only at infinity.
        """
        axis = 0 if per_point else None
        low, high = (np.sqrt(np.nan_to_num(extreme(end, rain, axis))) for end in (np.fmin, np.fmax))
        low = low - np.float32(margin) * (high - low)
        return cls(np.asarray((high + low) / 2), np.asarray((high - low) / 2))

    @classmethod
    def standard(cls, rain: Array) -> "RootScaling":
        """Give √rain zero mean and unit variance."""
        root = np.sqrt(rain)
        return cls(np.asarray(np.nanmean(root)), np.asarray(np.nanstd(root)))

    def scale(self, rain: np.ndarray) -> np.ndarray:
        # A point that never varied has zero width. Any rain there is scaled to zero.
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


@dataclasses.dataclass(frozen=True)
class StandardScaling:
    """scaled = (value − centre) / width for each variable of a stack, or the same of √value."""

    centre: tuple[float, ...]
    width: tuple[float, ...]
    is_root: tuple[bool, ...]
    is_floored: tuple[bool, ...]
    """Whether values below zero are impossible."""

    @classmethod
    def fit(cls, stack: Array, is_root: list[bool], is_floored: list[bool]) -> "StandardScaling":
        """Zero mean and unit variance over all times and places."""
        moments = []
        for values, root in zip(stack, is_root, strict=True):
            values = np.sqrt(values) if root else values
            moments.append([float(f(values, dtype=np.float64)) for f in (np.nanmean, np.nanstd)])
        centre, width = zip(*moments, strict=True)
        return cls(centre, width, tuple(is_root), tuple(is_floored))

    def borrowing(
        self, other: "StandardScaling", places: tuple[int | None, ...]
    ) -> "StandardScaling":
        """Return a copy in which the variables at `places` take their scalings from `other`."""
        each = self._each()
        for place, borrowed in zip(places, other._each(), strict=True):
            if place is not None:
                each[place] = borrowed
        return StandardScaling(*zip(*each, strict=True))

    @property
    def floors(self) -> list[float]:
        """The scaled value of zero for each square-rooted variable, and −∞ for the others."""
        return [-centre / width if root else -np.inf for centre, width, root, _ in self._each()]

    def scale(self, stack: np.ndarray) -> np.ndarray:
        return np.stack(
            [
                ((np.sqrt(np.maximum(values, 0)) if root else values) - centre) / width
                for values, (centre, width, root, _) in zip(stack, self._each(), strict=True)
            ]
        )

    def unscale(self, scaled: np.ndarray) -> np.ndarray:
        stack = np.empty(scaled.shape, np.float32)
        for index, (centre, width, root, floored) in enumerate(self._each()):
            values = scaled[index] * width + centre
            # Rounding must not leave a trace of rain in cells that the network put at zero.
            values = np.where(values < 1e-6 * width, 0, values) if floored else values
            stack[index] = np.square(values) if root else values
        return stack

    def _each(self) -> list[tuple[float, float, bool, bool]]:
        return list(zip(self.centre, self.width, self.is_root, self.is_floored, strict=True))

    def to_json(self) -> dict[str, Any]:
        return dataclasses.asdict(self)

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "StandardScaling":
        centre, width = (tuple(map(float, stored[key])) for key in ("centre", "width"))
        return cls(centre, width, tuple(stored["is_root"]), tuple(stored["is_floored"]))


Scaling = RootScaling | StandardScaling


def scaling_from_json(stored: dict[str, Any]) -> Scaling:
    return (StandardScaling if "is_root" in stored else RootScaling).from_json(stored)
