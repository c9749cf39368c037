"""Return levels from annual maxima, by a GEV whose shape is pooled over all sites.

Each site has its own location and scale, from its L-moments. The shape comes from the sites' mean
L-skewness (Hosking and Wallis 1997), since one site's few decades say little about it. Years
without rain are counted apart, and the GEV describes the others.

The intervals resample whole years, the same ones at all sites and in all members, because those
share their weather. Each year's influence on the logarithm of a level is found by leaving it out.
The influences are then bootstrapped, and studentised, which allows for their skew. Each end is
kept between one and two times as far away as Student's t would put it.
"""

import dataclasses

import numpy as np
import scipy.special

MIN_YEARS = 10
MIN_WET_YEARS = 5
RESAMPLES = 999

_VALUES_AT_ONCE = 2**16
_SITES_AT_ONCE = 256
# The 2.5% and 97.5% points among the sorted resamples.
_ENDS = [(RESAMPLES + 1) // 40 - 1, RESAMPLES - (RESAMPLES + 1) // 40]
# The table leaves out a shape of exactly 0, where the formulas are 0/0.
_SHAPES = np.linspace(-3, 0.99, 4000)
_SKEWNESSES = 2 * (1 - 3**_SHAPES) / (1 - 2**_SHAPES) - 3


@dataclasses.dataclass(frozen=True)
class Fit:
    levels: np.ndarray
    """(period, site)"""
    influences: np.ndarray
    """The jackknife's centred pseudo-values of the levels' logarithms, (period, site, year)."""
    shape: float
    """ξ, which is positive for a heavy tail. SciPy's `c` is −ξ."""
    years: np.ndarray
    """The years that each site has."""


def fit(maxima: np.ndarray, periods: np.ndarray) -> Fit:
    """Fit (member, year, site), with NaN for missing years. A site with too few has no levels."""
    width = max(1, _VALUES_AT_ONCE // (maxima.shape[0] * maxima.shape[1]))
    batches = [slice(first, first + width) for first in range(0, maxima.shape[2], width)]
    levels = np.empty((len(periods), maxima.shape[2]))
    influences = np.empty((*levels.shape, maxima.shape[1]), np.float32)
    with np.errstate(invalid="ignore", divide="ignore"):
        moments = [_Moments.of(maxima[..., batch]) for batch in batches]
        total, weight = np.sum([one.skewness for one in moments], axis=0)
        # If no site varies, any shape gives the same levels.
        shapes = np.interp(np.nan_to_num(total / weight), _SKEWNESSES, _SHAPES)
        for batch, own in zip(batches, moments, strict=True):
            each = np.stack([own.level(shapes, period) for period in periods])
            levels[:, batch], logs = each[..., 0], np.log(each[..., 1:])
            influences[:, batch] = (logs.mean(-1, keepdims=True) - logs) * (maxima.shape[1] - 1)
    years = np.concatenate([one.years for one in moments])
    return Fit(levels, influences, float(shapes[0]) if weight[0] else np.nan, years)


def interval(fit: Fit, seed: int, past: Fit | None = None) -> np.ndarray:
    """The 95% interval of the levels, or of their ratio to the past's, (2, period, site)."""
    generator = np.random.default_rng(seed)
    records = [fit.influences, *([-past.influences] if past else [])]
    records = [one.reshape(-1, one.shape[-1]) for one in records]
    draws = [
        generator.multinomial(years, [1 / years] * years, RESAMPLES).T.astype(np.float32) / years
        for years in (one.shape[1] for one in records)
    ]
    reach = np.full((len(records[0]), 2), np.nan)
    known = np.flatnonzero(np.isfinite(np.hstack(records)).all(axis=1))
    for first in range(0, known.size, _SITES_AT_ONCE):
        sites = known[first : first + _SITES_AT_ONCE]
        reach[sites] = _studentised([one[sites] for one in records], draws)
    with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
        estimate = fit.levels / past.levels if past else fit.levels
        return estimate * np.exp(reach.T.reshape(2, *estimate.shape))


def _studentised(records: list[np.ndarray], draws: list[np.ndarray]) -> np.ndarray:
    """How far the interval's ends lie from the estimate, (site, 2), for a sum of means."""
    errors, variances, own = np.float32(0), np.float32(1e-20), np.float32(0)
    for values, shares in zip(records, draws, strict=True):
        means, squares = values @ shares, values**2 / (len(shares) - 1)
        errors = errors + means
        variances = variances + np.abs(squares @ shares - means**2 / (len(shares) - 1))
        own = own + squares.mean(axis=1, keepdims=True)
    critical = np.abs(np.sort(errors / np.sqrt(variances))[:, _ENDS[::-1]])
    # In a short record, resamples that miss its one great storm would stretch the interval a
    # hundredfold, and a record without such a storm would seem surer than it is.
    student = scipy.special.stdtrit(min(map(len, draws)) - 1, 0.975)
    return critical.clip(student, 2 * student) * np.sqrt(own) * [-1, 1]


@dataclasses.dataclass(frozen=True)
class _Moments:
    """Of some sites, averaged over the members.

    Along the last axis is the value for the whole record, and then without each year in turn.
    """

    mean: np.ndarray
    scale: np.ndarray
    wet_share: np.ndarray
    skewness: np.ndarray
    """The sum of the sites' L-skewness, weighted by their wet years, and the sum of those."""
    years: np.ndarray

    @classmethod
    def of(cls, maxima: np.ndarray) -> "_Moments":
        values = maxima.transpose(0, 2, 1).astype(float, order="C")
        years = (~np.isnan(values)).any(axis=0).sum(axis=-1)
        wet, valid = _without_each(values > 0), _without_each(~np.isnan(values))
        weights = np.where(wet > 2, wet, 0)
        moments = weights * _l_moments(np.where(values > 0, values, np.nan), wet)
        mean, scale, third = moments.sum(axis=1) / weights.sum(axis=0).clip(1)
        wet_share = wet.sum(axis=0) / valid.sum(axis=0)
        wet_years = (wet_share[:, 0] * years).round(6)
        wet_share[(years < MIN_YEARS) | ((wet_years > 0) & (wet_years < MIN_WET_YEARS))] = np.nan
        pooled = (wet_share > 0) & (scale > 1e-6 * mean)
        sums = [np.sum(one * wet.sum(axis=0), 0, where=pooled) for one in (third / scale, 1)]
        kept = (one.astype(np.float32) for one in (mean, scale, wet_share))
        return cls(*kept, skewness=np.array(sums), years=years)  # type: ignore[misc]

    def level(self, shape: np.ndarray, period: float) -> np.ndarray:
        """The GEV's quantile that is exceeded once in the wet years of a period."""
        wet_years, gamma = period * self.wet_share.astype(float), scipy.special.gamma(1 - shape)
        growth = ((-np.log1p(-1 / wet_years)) ** -shape - gamma) / (gamma * (2**shape - 1))
        return np.where(wet_years <= 1, 0, np.maximum(self.mean + self.scale * growth, 0))


def _l_moments(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    order = np.argsort(values)
    x, rank = np.nan_to_num(np.take_along_axis(values, order, -1)), np.arange(values.shape[-1])
    back = np.argsort(order)

    def summed(terms: np.ndarray, drops: np.ndarray) -> np.ndarray:
        # Without one value, each larger one moves down a rank, and its term drops by `drops`.
        lost = terms + drops.sum(-1, keepdims=True) - drops.cumsum(-1)
        return _without_each(terms, np.take_along_axis(lost, back, -1))

    n = counts.clip(3)
    b0 = _without_each(np.nan_to_num(values)) / n
    b1 = summed(rank * x, x) / (n * (n - 1))
    b2 = summed(rank * (rank - 1) * x, 2 * (rank - 1) * x) / (n * (n - 1) * (n - 2))
    return np.stack([b0, 2 * b1 - b0, 6 * b2 - 6 * b1 + b0])


def _without_each(terms: np.ndarray, lost: np.ndarray | None = None) -> np.ndarray:
    """The sum along the last axis, followed by what is left of it without each term."""
    total = terms.sum(-1, keepdims=True)
    return np.concatenate([total, total - (terms if lost is None else lost)], axis=-1)
