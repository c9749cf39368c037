"""Quantile delta mapping (Cannon et al. 2015) in a moving window, with the corrections that restore
the model's changes of the mean and of the extremes.

The arrays are the tables of `quantile_mapping`, in mm/day. docs/climate-methods.md has the
equations.
"""

import numpy as np
import scipy.special

from rainscalegan.baselines import quantile_mapping
from rainscalegan.baselines.quantile_mapping import (
    TRACE_MM,
    WET_MM,
    Sample,
    column_counts,
    column_means,
    even_quantiles,
    for_dry_values,
    map_quantiles,
    relative_errors,
)
from rainscalegan.verification.pointwise import ratio

MAX_MEAN_RATIO = 3.0
"""The model's change is multiplied up to this ratio, and what lies beyond it is added."""

_MAX_QUANTILE_RATIO = 2.0
# As the observed rain grows from the first to the second multiple of the model's, its change goes
# from multiplied to added.
_SHORTFALLS = (3.0, 9.0)
# So many of a window's heaviest steps share one change, since each one's own is mostly chance.
_TAIL_STEPS = 8
_EXTREME = 0.99
_MAX_TAIL_CORRECTION = 1.1
_SCATTER_NODES = 16
_MAX_YEAR_CORRECTION = 0.25
_ABOVE_RECORD = 1.1


def in_windows(future: Sample, historical: Sample, observed: Sample, draws: np.ndarray) -> Sample:
    """Apply `delta_mapping` in a window that moves through the year."""
    draws = quantile_mapping.stratified(draws, future.months)

    def at_knot(knot: int, rows: np.ndarray) -> np.ndarray:
        own, past, true = quantile_mapping.windows(knot, future, historical, observed)
        return delta_mapping(future.rain[rows], own, past, true, draws[rows])

    return quantile_mapping.blended(future, at_knot)


def delta_mapping(
    values: np.ndarray,
    future: np.ndarray,
    historical: np.ndarray,
    observed: np.ndarray,
    draws: np.ndarray,
) -> np.ndarray:
    """The observed quantile at each value's rank in `future`, with the model's change there.

    Ties among dry steps are broken by `draws`, which adds wet steps where the model has too few.
    """
    own, past, true = (even_quantiles(one, len(future)) for one in (future, historical, observed))
    tail = min(_TAIL_STEPS, len(own))
    change = ratio(own[-tail], past[-tail])
    own[-tail:] = np.where(
        np.minimum(own, past)[-tail] >= WET_MM, change * past[-tail:], own[-tail:]
    )
    trust = _trust_in(true, past) * trust_in_ratios(true, past)
    wanted = _with_change(true, past, own, trust, _MAX_QUANTILE_RATIO)
    # Drizzle that would have been mapped to a dry step in the past stays dry.
    drizzle = np.minimum(np.where(true == 0, past, 0).max(axis=0), WET_MM)
    wanted[(true == 0) & (own <= drizzle)] = 0
    return map_quantiles(values, own, wanted, for_dry_values(values, draws))


def _with_change(
    observed: np.ndarray,
    historical: np.ndarray,
    future: np.ndarray,
    trust: np.ndarray,
    limit: float,
) -> np.ndarray:
    """An observed statistic with the model's change, multiplied as far as it can be trusted."""
    bias = np.nan_to_num(ratio(observed, historical), nan=1)
    gain = np.where(bias > 1, 1 + trust * (bias - 1), bias)
    within = np.minimum(future, limit * historical)
    return np.maximum(observed + gain * (within - historical), 0) + (future - within)


def trust_in_ratios(
    observed: np.ndarray, historical: np.ndarray, wet_share: np.ndarray | float = 0.0
) -> np.ndarray:
    """From 1 where the model's change is multiplied, to 0 where it has too little rain for that.

    The cosine is that of ISIMIP3BASD (Lange 2019). Here it starts at a threefold shortfall, and
    spares a model that has a wet day's rain, so that an ordinary bias keeps the whole change.
    """
    shortfall = np.nan_to_num(ratio(observed, historical), nan=np.inf)
    blend = (1 + np.cos(np.interp(shortfall, _SHORTFALLS, (0, np.pi)))) / 2
    return np.maximum(
        _is_rain(historical, wet_share) * blend, np.minimum(historical / WET_MM, 1) ** 2
    )


def _trust_in(observed: np.ndarray, historical: np.ndarray) -> np.ndarray:
    return trust_in_ratios(
        column_means(observed), column_means(historical), _wet_shares(historical)
    )


def _is_rain(amounts: np.ndarray, wet_share: np.ndarray | float) -> np.ndarray:
    """From 0 for a trace of drizzle to 1 for more than that, or for the mean of rare wet steps."""
    return np.minimum(np.maximum(amounts / TRACE_MM, 2 * wet_share), 1)


def _wet_shares(rain: np.ndarray) -> np.ndarray:
    """The share of each column's rain that is more than drizzle."""
    return np.nan_to_num(ratio(rain.sum(axis=0, where=rain >= WET_MM), np.nansum(rain, axis=0)))


def with_changes_of(
    mapped: Sample, future: Sample, historical: Sample, observed: Sample, scatter: float
) -> np.ndarray:
    """Restore the model's changes of the monthly means and of the extremes.

    Outlying rain is set aside meanwhile, so that one storm does not rescale the other days.
    """
    ceilings = quantile_mapping.outlier_ceilings(historical)
    excess = np.minimum(quantile_mapping.outlying_rain(future, ceilings), mapped.rain)
    means = _changed_means(future, historical, observed, ceilings, excess)
    change = _change_of_extremes(future.rain, historical.rain, observed.rain)
    # Chance in a month's ratio must not break a record that the model itself does not break.
    highest, record = (np.fmax.reduce(one.rain) for one in (historical, observed))
    growth = np.fmax(change, ratio(column_means(means), column_means(observed.rain)))
    growth = np.fmax(growth, 1)
    limits = _ABOVE_RECORD * growth * record + np.maximum(future.rain - growth * highest, 0)

    def with_monthly_means(rain: np.ndarray) -> np.ndarray:
        sample = mapped.with_rain(rain)
        factors = quantile_mapping.monthly_factors(sample, means, observed)
        return np.minimum(quantile_mapping.scaled(sample, factors), np.maximum(limits - excess, 0))

    rain = with_monthly_means(mapped.rain - excess)
    # A fine cell has its extremes on many days that are not extreme for the coarse cell, which
    # would otherwise dilute their change.
    correction = ratio(change * _extreme(observed.rain, scatter), _extreme(rain, scatter))
    correction = np.nan_to_num(correction, nan=1).clip(
        1 / _MAX_TAIL_CORRECTION, _MAX_TAIL_CORRECTION
    )
    return with_monthly_means(_with_mean(rain * correction, column_means(rain))) + excess


def _changed_means(
    future: Sample, historical: Sample, observed: Sample, ceilings: np.ndarray, excess: np.ndarray
) -> np.ndarray:
    """The observed monthly means with the model's change, (month, column), less the `excess`.

    If the model's seasons are not the observed ones, the months' changes do not add up to the
    year's. The difference is removed as far as chance explains it. More than that is real: the
    model changes its rain most in months that in truth have more or less of it.
    """
    ordinary = future.with_rain(np.minimum(future.rain, ceilings[future.months]))
    true, past, own = (one.monthly(column_means) for one in (observed, historical, ordinary))
    wet = historical.monthly(_wet_shares)
    means = _with_change(true, past, own, trust_in_ratios(true, past, wet), MAX_MEAN_RATIO)
    days = future.monthly(column_counts) * ~np.isnan(means)

    def of_year(monthly: np.ndarray) -> np.ndarray:
        return ratio(np.nansum(days * monthly, axis=0), days.sum(axis=0))

    # A storm that is new only to its month counts in the year's change.
    highest = ceilings.max(axis=0, where=np.isfinite(ceilings), initial=0)
    future = future.with_rain(np.minimum(future.rain, highest))
    storms = column_means(np.minimum(excess, np.maximum(future.rain - ordinary.rain, 0)))
    year = of_year(true), of_year(past), of_year(future.monthly(column_means))
    wanted = _with_change(*year, _trust_in(observed.rain, historical.rain), MAX_MEAN_RATIO)
    difference = np.nan_to_num(ratio(wanted - storms, of_year(means)) - 1)
    # A month's error enters the two changes with its share of the observed and the model's rain.
    shares = ratio(days * (ratio(true, year[0]) - ratio(past, year[1])), days.sum(axis=0))
    errors = np.hypot(*(one.monthly(relative_errors) for one in (historical, future)))
    chance = 4 * np.sqrt(np.nansum((shares * errors) ** 2, axis=0)) + ratio(storms, wanted)
    removed = difference / (1 + np.nan_to_num(ratio(difference, chance)) ** 4)
    # A month in which the model has no rain to speak of gets no change that the model lacks.
    parts = means * _is_rain(past, wet)
    strength = np.nan_to_num(ratio(removed * of_year(means), of_year(parts)))
    return means + parts * strength.clip(-_MAX_YEAR_CORRECTION, _MAX_YEAR_CORRECTION)


def _change_of_extremes(
    future: np.ndarray, historical: np.ndarray, observed: np.ndarray
) -> np.ndarray:
    """The ratio by which the 99th percentile is to change, or NaN where that is no wet step."""
    true, past, own = (_extreme(rain, 0) for rain in (observed, historical, future))
    wanted = _with_change(true, past, own, _trust_in(observed, historical), _MAX_QUANTILE_RATIO)
    return np.where(np.minimum(true, past) >= WET_MM, ratio(wanted, true), np.nan)


def _extreme(values: np.ndarray, scatter: float) -> np.ndarray:
    """The 99th percentile of the values times lognormal factors. It lies in their top fifth."""
    top = np.sort(np.nan_to_num(values), axis=0)[-len(values) // 5 :]
    nodes = scipy.special.ndtri((np.arange(_SCATTER_NODES) + 0.5) / _SCATTER_NODES)
    factors = np.exp(np.sqrt(np.log1p(scatter**2)) * nodes if scatter else np.zeros(1))
    scattered = np.concatenate([factor * top for factor in factors.astype(np.float32)])
    scattered.sort(axis=0)
    above = ((1 - _EXTREME) * column_counts(values) * len(factors)).astype(int)
    return scattered[-1 - above, np.arange(values.shape[1])]


def _with_mean(values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Scale each cell's values towards a mean, by changing the lighter half of its rain alone.

    One factor for all values would undo the change of the extremes.
    """
    rain = np.nan_to_num(values)
    ordered = np.sort(rain, axis=0)
    is_heavy = ordered.cumsum(axis=0) >= ordered.sum(axis=0) / 2
    limit = np.take_along_axis(ordered, is_heavy.argmax(axis=0)[None], axis=0)
    fading = 1 - np.nan_to_num(ratio(rain, limit), nan=1).clip(0, 1)
    strength = np.nan_to_num(ratio(wanted - column_means(values), column_means(values * fading)))
    # Within ±1 the values keep their order.
    return (values * (1 + strength.clip(-0.9, 0.9) * fading)).astype(np.float32)
