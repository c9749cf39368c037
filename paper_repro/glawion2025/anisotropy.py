"""The shape of rain: the ellipse at which a field's autocorrelation falls to one half."""

import dataclasses
import math

import numpy as np
import scipy.fft
import scipy.ndimage

_LEVEL = 0.5
_DIRECTIONS = np.linspace(0, np.pi, 36, endpoint=False)
_RAY_STEP = 0.25


@dataclasses.dataclass(frozen=True)
class Ellipse:
    """Half-axes in cells, and the major one's angle in degrees from +x towards +y, below 180."""

    major: float = math.nan
    minor: float = math.nan
    orientation: float = math.nan

    @property
    def linear_eccentricity(self) -> float:
        return math.sqrt(self.major**2 - self.minor**2)

    @property
    def eccentricity(self) -> float:
        return self.linear_eccentricity / self.major

    @property
    def size(self) -> float:
        return math.sqrt(self.major * self.minor)


def autocorrelation(field: np.ndarray, max_lag: int) -> np.ndarray:
    """Pearson's correlation of a (y, x) field with itself, at each lag from −max_lag to max_lag."""
    valid = ~np.isnan(field)
    values = np.where(valid, field - field[valid].mean(dtype=np.float64), 0)
    shape = [scipy.fft.next_fast_len(length + max_lag, real=True) for length in field.shape]
    ones, plain, squared = (scipy.fft.rfft2(part, shape) for part in (valid, values, values**2))
    lags = np.arange(-max_lag, max_lag + 1)

    def lagged_sum(one: np.ndarray, other: np.ndarray) -> np.ndarray:
        return scipy.fft.irfft2(one * other.conj(), shape)[np.ix_(lags, lags)]

    count = np.maximum(lagged_sum(ones, ones), 1)
    mean = lagged_sum(plain, ones) / count
    variance = np.maximum(lagged_sum(squared, ones) / count - mean**2, 1e-12 * values.var())
    # The other side of each pair has the moments of the opposite lag.
    covariance = lagged_sum(plain, plain) / count - mean * mean[::-1, ::-1]
    return covariance / np.sqrt(variance * variance[::-1, ::-1])


def autocorrelation_ellipse(field: np.ndarray, max_lag: int = 30) -> Ellipse:
    """Fit an ellipse to the 0.5 contour of the autocorrelation (Glawion et al. 2025, eq. 10–12).

    The contour is searched along rays from lag zero. The ellipse is NaN for a constant field, and
    if more than a quarter of the rays do not cross the contour within `max_lag`.
    """
    if not np.fmax.reduce(field, axis=None) > np.fmin.reduce(field, axis=None):
        return Ellipse()
    max_lag = min(max_lag, min(field.shape) // 2)
    radii = np.arange(0, max_lag + _RAY_STEP, _RAY_STEP)
    y, x = np.sin(_DIRECTIONS), np.cos(_DIRECTIONS)
    points = [max_lag + np.outer(axis, radii) for axis in (y, x)]
    rays = scipy.ndimage.map_coordinates(
        autocorrelation(field, max_lag), points, order=1, mode="nearest"
    )
    crosses = (rays < _LEVEL).any(axis=1)
    if crosses.mean() < 0.75:
        return Ellipse()
    rays, y, x = rays[crosses], y[crosses], x[crosses]
    first = (rays < _LEVEL).argmax(axis=1)
    below, above = (rays[np.arange(len(rays)), index] for index in (first, first - 1))
    reach = radii[first] - _RAY_STEP * (_LEVEL - below) / (above - below)
    # A point (x, y) of an ellipse has Ax² + 2Bxy + Cy² = 1.
    terms = np.stack([x * x, 2 * x * y, y * y], axis=1) * reach[:, None] ** 2
    a, b, c = np.linalg.lstsq(terms, np.ones(len(terms)))[0]
    curvatures, axes = np.linalg.eigh([[a, b], [b, c]])
    if curvatures[0] <= 0:
        return Ellipse()
    angle = math.degrees(math.atan2(axes[1, 0], axes[0, 0])) % 180
    return Ellipse(curvatures[0] ** -0.5, curvatures[1] ** -0.5, angle)
