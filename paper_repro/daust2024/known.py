"""Fields whose distribution is known: equations 2.1–2.12 of Daust (2024).

Each is the square of a mean pattern plus noise. Any number can be drawn for one pattern.
"""

import itertools

import numpy as np
import xarray as xr

SIDE = 128
ENDS = list(itertools.permutations((-1, 0, 1), 2))
"""The values that an axis may run from and to."""
MODES = (1, 5)
"""The two means of the bimodal noise."""

_CORRELATION_CELLS = 4
_UPPER_MODE_SHARE = 0.35


def correlated_noise(random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Equation 2.1: unit variance, and a correlation that falls linearly to zero along each axis.

    That is white noise summed over squares of four cells.
    """
    *leading, rows, columns = shape
    reach = _CORRELATION_CELLS
    white = random.standard_normal((*leading, rows + reach - 1, columns + reach - 1), np.float32)
    by_rows = np.sum([white[..., first : first + rows, :] for first in range(reach)], axis=0)
    return np.sum([by_rows[..., first : first + columns] for first in range(reach)], axis=0) / reach


def mean_pattern(x_ends: tuple[int, ...], y_ends: tuple[int, ...], side: int = SIDE) -> np.ndarray:
    """5eˣ / (1 + e^(−8y)), on the axes of equations 2.4 and 2.5."""
    x, y = (np.linspace(first, last, side, endpoint=False) for first, last in (x_ends, y_ends))
    return (5 * np.exp(x) / (1 + np.exp(-8 * y[:, None]))).astype(np.float32)


def random_patterns(random: np.random.Generator, count: int, side: int = SIDE) -> np.ndarray:
    patterns = np.stack([mean_pattern(x, y, side) for x in ENDS for y in ENDS])
    return patterns[random.integers(len(patterns), size=count)]


def unimodal(random: np.random.Generator, patterns: np.ndarray) -> np.ndarray:
    """Equations 2.2 and 2.3; with w·topography as the pattern, 2.11 and 2.12."""
    return np.square(patterns + correlated_noise(random, patterns.shape))


def bimodal_noise(random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """δ is drawn for each cell: one for a whole field would show in its means."""
    upper, lower = (mean + correlated_noise(random, shape) for mean in reversed(MODES))
    return np.where(random.random(shape, np.float32) < _UPPER_MODE_SHARE, upper, lower)


def bimodal(random: np.random.Generator, patterns: np.ndarray) -> np.ndarray:
    """Equations 2.6–2.10."""
    return np.square(patterns + bimodal_noise(random, patterns.shape))


def as_variable(values: np.ndarray, name: str) -> xr.Dataset:
    """(sample, y, x) as the variable `r`, with samples along `time`."""
    axes = dict(zip(("time", "y", "x"), map(np.arange, values.shape), strict=True))
    fields = xr.Dataset({"r": (tuple(axes), values, {"units": "1"})}, axes)
    fields.encoding["source"] = name
    return fields
