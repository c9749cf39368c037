"""The mean pattern that a method draws by itself in a climate, estimated from made-up storms."""

from collections.abc import Callable

import numpy as np
import scipy.ndimage
import scipy.special

Downscale = Callable[[np.ndarray], np.ndarray]
"""Coarse rain, (step, y, x) → one member of fine rain, (step, factor·y, factor·x)."""

MIN_STORMS = 4

_MAX_STORMS = 4096
_FIRST_VALUES = 3 * 2**16
_STORM_CELLS = 2.0
# More storms are drawn if the pattern's error would pass this share of the mean rain.
_TOLERANCE = 0.04


def mean_field(downscale: Downscale, means: np.ndarray, factor: int, most: int) -> np.ndarray:
    """Estimate a method's mean fine field where the coarse rain has these means, (y, x).

    A few storms suffice for a method that treats every place alike. One that has learned each
    place's own pattern gets more, up to `most`.
    """
    most = min(most, _MAX_STORMS)
    count = int(np.clip(_FIRST_VALUES // (means.size * factor**2), MIN_STORMS, most))
    field, needed = _estimate(downscale, means, factor, count)
    if count < (needed := min(needed, most)):
        field, _ = _estimate(downscale, means, factor, needed)
    return field


def _estimate(
    downscale: Downscale, means: np.ndarray, factor: int, count: int
) -> tuple[np.ndarray, int]:
    """Return the mean field from `count` storms, and the count that would meet the tolerance.

    The rain at each place within a coarse cell is regressed on the cells around it, over all
    cells and storms at once. Each fine cell's mean residual is added as far as it is not chance.
    """
    (rows, columns), storms = means.shape, _storms(count, means.shape)
    fine = downscale(storms * means).reshape(count, rows, factor, columns, factor).swapaxes(2, 3)
    fine = fine.reshape(count, rows, columns, -1)
    result = fine.mean(axis=0)
    is_fitted = (means > 0) & np.isfinite(result).all(axis=-1)
    needed = 0
    if is_fitted.any():
        scale = means[is_fitted][:, None]
        given, rain = _predictors(storms, means, is_fitted), fine[:, is_fitted] / scale
        flat = given.reshape(-1, given.shape[-1]).astype(np.float64)
        products = flat.T @ flat, flat.T @ rain.reshape(len(flat), -1)
        slopes = np.linalg.lstsq(*products, rcond=1e-9)[0].astype(np.float32)
        residuals = rain - given @ slopes
        own, noise = residuals.mean(axis=0), residuals.var(axis=0, ddof=1).mean()
        signal = max(np.square(own).mean() - noise / count, 0)
        # The predictors are linear in the storms, whose expectation is 1.
        expected = _predictors(np.ones_like(storms[:1]), means, is_fitted)[0] @ slopes
        if signal:
            expected += own * signal / (signal + noise / count)
            # The variance of that estimate's error is 1/(1/signal + count/noise).
            needed = int(noise * (1 / _TOLERANCE**2 - 1 / signal))
        result[is_fitted] = scale * np.maximum(expected, 0)
    blocks = result.reshape(rows, columns, factor, factor).swapaxes(1, 2)
    return blocks.reshape(rows * factor, -1), needed


def _predictors(storms: np.ndarray, means: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Describe the 3×3 coarse cells around each of `cells`, (storm, cell, predictor)."""
    around, climate = _around(storms)[:, cells], _around(means[None])[0, cells]
    # A neighbour's climate beside the cell's own, from 0 to 2.
    wetness = np.nan_to_num(2 * climate / (climate + means[cells][:, None]), nan=1.0)
    own = storms[:, cells, None]
    return np.concatenate([around * wetness, own * wetness, own * wetness**2], axis=-1)


def _around(fields: np.ndarray) -> np.ndarray:
    padded = np.pad(fields, ((0, 0), (1, 1), (1, 1)), "edge")
    windows = np.lib.stride_tricks.sliding_window_view(padded, (3, 3), axis=(1, 2))
    return windows.reshape(*fields.shape, 9)


def _storms(count: int, shape: tuple[int, ...]) -> np.ndarray:
    """Return smooth, skewed fields whose expectation is 1 in every cell."""
    white = np.random.default_rng(0).standard_normal((count, *shape), np.float32)
    smooth = scipy.ndimage.gaussian_filter(white, _STORM_CELLS, axes=(1, 2))
    # Reflection at the edges makes the spread larger there.
    along = (scipy.ndimage.gaussian_filter1d(np.eye(length), _STORM_CELLS) for length in shape)
    spread = np.outer(*(np.linalg.norm(one, axis=0) for one in along))
    # For a standard normal z, the mean of max(z + 1, 0)² is 2·Φ(1) + φ(1).
    mean = 2 * scipy.special.ndtr(1) + np.exp(-0.5) / np.sqrt(2 * np.pi)
    return (np.square(np.maximum(smooth / spread + 1, 0)) / mean).astype(np.float32)
