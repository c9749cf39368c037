"""Adjusting a climate model's rain to observations, while keeping the change that it projects.

This is quantile delta mapping (Cannon et al. 2015) in a moving window, followed by corrections that
restore the model's changes of the mean and of the extremes. The arrays are the tables of
`seasonal_mapping`, in mm/day. docs/climate-methods.md has the equations.
"""

import dataclasses

import dask.array
import numpy as np
import scipy.special
import xarray as xr

from rainscalegan import arrays
from rainscalegan.baselines import records, seasonal_mapping
from rainscalegan.baselines.quantiles import even_quantiles, for_dry_values, map_quantiles
from rainscalegan.baselines.seasonal_mapping import (
    TRACE_MM,
    WET_MM,
    DailyCycle,
    Layout,
    Sample,
    SeasonalMapping,
    column_counts,
    column_means,
    relative_errors,
)
from rainscalegan.data import grids, history, seasons, times
from rainscalegan.noise import Noise
from rainscalegan.verification.pointwise import ratio

WINDOW_YEARS = 30
DECADE = 10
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


@dataclasses.dataclass(frozen=True)
class Period:
    """The days of the input that one mapping adjusts, and the days around them that it sees."""

    rows: np.ndarray
    window: np.ndarray


def adjusted(
    future: xr.DataArray, historical: xr.DataArray, observed: xr.DataArray, scatter: float = 0.0
) -> xr.DataArray:
    """All three are (time, y, x) on one grid, in the same units. Large ones stay on disk.

    `scatter` says how much downscaling will scatter a cell's rain, as a coefficient of variation.
    It is the scattered rain whose extremes change as the model's do.
    """
    months, own = records.shared_months(future, historical, observed), seasons.months_of(future)
    is_long = has_change(future, historical)
    if is_long and np.isin(own, months).all():
        months = own  # Otherwise the other months would pass for a change.
    fitting = records.FittingSteps.of(historical, observed, months)
    layout = Layout.of(future, fitting.per_day)
    of_tile = _OfTile(
        fitting,
        layout,
        _periods(future, historical, layout) if is_long else None,
        _draws(future, layout),
        _draws(historical[fitting.historical], fitting.layouts[0]),
        records.in_mm_per_day(future.units),
        scatter,
    )
    series = arrays.held(future.data, historical.data, observed.data)
    cells = max(1, arrays.BLOCK_VALUES // (4 * max(map(len, series))))
    tiles = (-1, max(1, cells // future.shape[2]), cells)
    lazy = dask.array.map_blocks(
        of_tile,
        *(arrays.in_blocks(values, tiles) for values in series),
        chunks=arrays.in_blocks(series[0], tiles).chunks,
        meta=np.empty((0, 0, 0), np.float32),
    )
    method = "quantile delta mapping" if is_long else "quantile mapping"
    cycles = "time of year and of day" if fitting.per_day > 1 else "time of year"
    step = (
        f"bias-adjusted by {method} for each {cycles}, from {grids.name_of(historical)} "
        f"({times.describe_period(historical)}) to {grids.name_of(observed)} "
        f"({times.describe_period(observed)})"
    )
    return history.with_step(future.copy(data=arrays.held(lazy)[0]), step)


def has_change(future: xr.DataArray, historical: xr.DataArray) -> bool:
    """Whether the input's own distribution can be compared with the past's."""
    return _is_past(future, historical) or records.years_in(future) >= records.MIN_YEARS_FOR_CHANGE


def _is_past(future: xr.DataArray, historical: xr.DataArray) -> bool:
    return times.describe_period(future) == times.describe_period(historical)


def _periods(future: xr.DataArray, historical: xr.DataArray, layout: Layout) -> list[Period]:
    """One for the past, or for up to 40 years. Otherwise one for each decade."""
    days, years = times.days(future), np.empty(len(layout.time_of_year), int)
    years[layout.rows] = (days - days.min() + 0.5) * times.DAY // times.year_seconds(future)
    distinct, order = np.unique(years, return_inverse=True)
    if (count := distinct.size) <= WINDOW_YEARS + DECADE or _is_past(future, historical):
        return [Period(np.arange(years.size), np.arange(years.size))]
    periods = []
    for first in range(0, count, DECADE):
        start = np.clip(first - (WINDOW_YEARS - DECADE) // 2, 0, count - WINDOW_YEARS)
        window = np.flatnonzero((order >= start) & (order < start + WINDOW_YEARS))
        periods.append(Period(np.flatnonzero(order // DECADE == first // DECADE), window))
    return periods


def _draws(field: xr.DataArray, layout: Layout) -> np.ndarray:
    """One for each row, which all its columns share, so that added rain falls over an area."""
    one, keys = np.zeros(1, int), times.keys(field)[layout.first_steps]
    return Noise(0, one, keys, one, one).uniform(0, (1, 1)).reshape(-1, 1)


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


def _is_rain(amounts: np.ndarray, wet_share: np.ndarray | float) -> np.ndarray:
    """From 0 for a trace of drizzle to 1 for more than that, or for the mean of rare wet steps."""
    return np.minimum(np.maximum(amounts / TRACE_MM, 2 * wet_share), 1)


def wet_shares(rain: np.ndarray) -> np.ndarray:
    """The share of each column's rain that is more than drizzle."""
    return np.nan_to_num(ratio(rain.sum(axis=0, where=rain >= WET_MM), np.nansum(rain, axis=0)))


def _trust_in(observed: np.ndarray, historical: np.ndarray) -> np.ndarray:
    return trust_in_ratios(column_means(observed), column_means(historical), wet_shares(historical))


def changed(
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
    wanted = changed(true, past, own, trust, _MAX_QUANTILE_RATIO)
    # Drizzle that would have been mapped to a dry step in the past stays dry.
    drizzle = np.minimum(np.where(true == 0, past, 0).max(axis=0), WET_MM)
    wanted[(true == 0) & (own <= drizzle)] = 0
    return map_quantiles(values, own, wanted, for_dry_values(values, draws))


def with_changes_of(
    mapped: Sample, future: Sample, historical: Sample, observed: Sample, scatter: float
) -> np.ndarray:
    """Restore the model's changes of the monthly means and of the extremes.

    Outlying rain is set aside meanwhile, so that one storm does not rescale the other days.
    """
    ceilings = seasonal_mapping.outlier_ceilings(historical)
    excess = np.minimum(seasonal_mapping.outlying_rain(future, ceilings), mapped.rain)
    means = _changed_means(future, historical, observed, ceilings, excess)
    change = _change_of_extremes(future.rain, historical.rain, observed.rain)
    # Chance in a month's ratio must not break a record that the model itself does not break.
    highest, record = (np.fmax.reduce(one.rain) for one in (historical, observed))
    growth = np.fmax(change, ratio(column_means(means), column_means(observed.rain)))
    growth = np.fmax(growth, 1)
    limits = _ABOVE_RECORD * growth * record + np.maximum(future.rain - growth * highest, 0)

    def with_monthly_means(rain: np.ndarray) -> np.ndarray:
        sample = mapped.with_rain(rain)
        factors = seasonal_mapping.monthly_factors(sample, means, observed)
        return np.minimum(seasonal_mapping.scaled(sample, factors), np.maximum(limits - excess, 0))

    rain = with_monthly_means(mapped.rain - excess)
    # A fine cell has its extremes on many days that are not extreme for the coarse cell, which
    # would otherwise dilute their change.
    correction = ratio(change * _extreme(observed.rain, scatter), _extreme(rain, scatter))
    correction = np.nan_to_num(correction, nan=1).clip(
        1 / _MAX_TAIL_CORRECTION, _MAX_TAIL_CORRECTION
    )
    return with_monthly_means(with_mean(rain * correction, column_means(rain))) + excess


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
    wet = historical.monthly(wet_shares)
    means = changed(true, past, own, trust_in_ratios(true, past, wet), MAX_MEAN_RATIO)
    days = future.monthly(column_counts) * ~np.isnan(means)

    def of_year(monthly: np.ndarray) -> np.ndarray:
        return ratio(np.nansum(days * monthly, axis=0), days.sum(axis=0))

    # A storm that is new only to its month counts in the year's change.
    highest = ceilings.max(axis=0, where=np.isfinite(ceilings), initial=0)
    future = future.with_rain(np.minimum(future.rain, highest))
    storms = column_means(np.minimum(excess, np.maximum(future.rain - ordinary.rain, 0)))
    year = of_year(true), of_year(past), of_year(future.monthly(column_means))
    wanted = changed(*year, _trust_in(observed.rain, historical.rain), MAX_MEAN_RATIO)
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
    wanted = changed(true, past, own, _trust_in(observed, historical), _MAX_QUANTILE_RATIO)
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


def with_mean(values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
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


@dataclasses.dataclass(frozen=True, eq=False)
class _OfTile:
    fitting: records.FittingSteps
    layout: Layout
    periods: list[Period] | None
    """None if the input is too short to show a change."""
    draws: np.ndarray
    past_draws: np.ndarray
    to_mm_per_day: float
    scatter: float

    def __call__(self, *tiles: np.ndarray) -> np.ndarray:
        future, past, true = (self.to_mm_per_day * tile.reshape(len(tile), -1) for tile in tiles)
        result = np.full_like(future, np.nan)
        is_known = np.all([column_counts(one) > 0 for one in (future, past, true)], axis=0)
        if is_known.any():
            samples = self.fitting.samples(past[:, is_known], true[:, is_known])
            table = self._adjusted(self.layout.sample(future[:, is_known]), *samples)
            result[:, is_known] = self.layout.series(table) / self.to_mm_per_day
        return result.reshape(tiles[0].shape)

    def _adjusted(self, future: Sample, historical: Sample, observed: Sample) -> np.ndarray:
        """Adjust each time of day, and then the daily totals that come of that."""
        per_day, raw = self.layout.per_day, (future, historical)
        if self.periods is None:
            mapping = SeasonalMapping.fit(historical, observed, per_day)
            return mapping(future, historical, observed, self.draws)
        steps = self._with_change(raw, raw, observed)
        if per_day == 1:
            return steps.rain
        past = _in_windows(historical, historical, observed, self.past_draws)
        past = past.with_rain(with_changes_of(past, historical, historical, observed, self.scatter))
        runs, raw = (
            (one.daily(per_day), other.daily(per_day)) for one, other in ((steps, past), raw)
        )
        days = self._with_change(runs, raw, observed.daily(per_day)).rain
        return DailyCycle.fit(steps.rain, days, self.draws)(steps.rain, days, self.draws)

    def _with_change(
        self, runs: tuple[Sample, Sample], raw: tuple[Sample, Sample], observed: Sample
    ) -> Sample:
        """Map the first of `runs`, a future and its past, and give it the change of `raw`."""
        future, historical = runs
        result = np.empty_like(future.rain)
        for period in self.periods or ():
            window = period.window
            mapped = _in_windows(future[window], historical, observed, self.draws[window])
            rain = with_changes_of(mapped, raw[0][window], raw[1], observed, self.scatter)
            result[period.rows] = rain[np.isin(window, period.rows)]
        return future.with_rain(result)


def _in_windows(future: Sample, historical: Sample, observed: Sample, draws: np.ndarray) -> Sample:
    draws = seasonal_mapping.stratified(draws, future.months)

    def at_knot(knot: int, rows: np.ndarray) -> np.ndarray:
        own, past, true = seasonal_mapping.windows(knot, future, historical, observed)
        return delta_mapping(future.rain[rows], own, past, true, draws[rows])

    return seasonal_mapping.blended(future, at_knot)
