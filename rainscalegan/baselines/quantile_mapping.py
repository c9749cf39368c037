"""Empirical quantile mapping for many cells at once, in a window that moves through the year.

The arrays are tables of rain in mm/day, with a row for each day and a column for each time of day
and cell. docs/climate-methods.md describes the method.
"""

import dataclasses
from collections.abc import Callable
from typing import Self

import numpy as np
import xarray as xr

from rainscalegan.fields import seasons, times
from rainscalegan.verification.pointwise import ratio

WET_MM = 1.0
TRACE_MM = 0.1
MIN_DAYS_FOR_DAILY_CYCLE = 60

# A mapping is fitted every third of a month, and each day blends the two nearest.
_KNOTS = 36
_SPACING = 12 / _KNOTS
# A window reaches at least to the next knot. It widens to hold this many days, by up to so many
# months to each side, and further in a cell with a gap.
_WINDOW_DAYS, _MAX_REACH, _GAP_REACH = 300, 1.0, 1.5
# A month's observed mean counts in full once it rests on this many days.
_MONTH_DAYS = 150
_MAX_FACTOR = 3.0
_ROUNDS = 12
# Rain beyond this many times the month's past maximum is an outlier.
_OUTLIER = 1.5
# A model is rainless where the observations have this many wet steps for each of its own.
_RAINLESS = 25
_CYCLE_ROUNDS = 3


def map_quantiles(
    values: np.ndarray, forecast: np.ndarray, observed: np.ndarray, draws: np.ndarray
) -> np.ndarray:
    """Replace each value by the `observed` quantile at its probability in `forecast`.

    All arrays are (sample, cell), and missing values of the two samples are left out. Both CDFs
    are linear between their sorted values. Ties are broken by the uniform `draws`, so the result
    has the observed fraction of dry days even if the forecast has more. A value beyond the range
    of `forecast` gets the same additive correction as the nearer end of that range.
    """
    known, wanted = _SortedSamples(forecast), _SortedSamples(observed)
    own = np.ascontiguousarray(values.T)
    below, through = known.count(own, np.less), known.count(own, np.less_equal)
    left, right = known.at(below - 1), known.at(below)
    between = below - 0.5 + (own - left) / np.maximum(right - left, 1e-20)
    rank = np.where(through > below, below + draws.T * (through - below), between)
    inside = wanted.at_rank(rank * (wanted.sizes / np.maximum(known.sizes, 1)))
    beyond = own - own.clip(known.at(0 * known.sizes), known.at(known.sizes))
    return np.maximum(inside + beyond, 0).T.astype(np.float32)


def even_quantiles(sample: np.ndarray, count: int) -> np.ndarray:
    """Each cell's quantiles at the middles of `count` equal steps of probability, (count, cell)."""
    ordered = _SortedSamples(sample)
    return ordered.at_rank((np.arange(count) + 0.5) * (ordered.sizes / count)).T.astype(np.float32)


def for_dry_values(values: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Draws that leave any value but zero at the middle of its rank, so that it maps exactly."""
    return np.where(values == 0, draws, 0.5)


class _SortedSamples:
    """A sorted sample for each cell, which can be searched in all cells at once."""

    def __init__(self, sample: np.ndarray) -> None:
        # Padded with NaN to a power of two, so that a search needs no test of its bounds.
        self.width = 2 ** len(sample).bit_length()
        values = np.full((sample.shape[1], self.width), np.nan, np.float32)
        values[:, : len(sample)] = sample.T
        values[:, : len(sample)].sort(axis=1)
        self.sizes = (~np.isnan(sample)).sum(axis=0, dtype=np.int32)[:, None]
        self.values, self.firsts = values.ravel(), self.width * np.arange(len(values))[:, None]

    def at(self, index: np.ndarray) -> np.ndarray:
        return self.values.take(self.firsts + index.clip(0, np.maximum(self.sizes - 1, 0)))

    def at_rank(self, rank: np.ndarray) -> np.ndarray:
        """Linear between the sorted values, of which the first has the rank 0.5."""
        position = np.nan_to_num(rank - 0.5).clip(0, self.sizes)
        index = position.astype(np.int32)
        low = self.at(index)
        return low + (position - index) * (self.at(index + 1) - low)

    def count(self, values: np.ndarray, compare: np.ufunc) -> np.ndarray:
        """How many of each cell's sample `compare` puts before each of its values."""
        last, step = np.broadcast_to(self.firsts - 1, values.shape).copy(), self.width // 2
        while step:
            last += step * compare(self.values.take(last + step), values)
            step //= 2
        return last - self.firsts + 1


@dataclasses.dataclass(frozen=True)
class Layout:
    """Where the steps of a series lie in its table."""

    rows: np.ndarray
    slots: np.ndarray
    """Each step's time of day, counted in steps."""
    per_day: int
    time_of_year: np.ndarray
    """Of each row, in months from New Year."""

    @classmethod
    def of(cls, field: xr.DataArray, per_day: int) -> Self:
        """Lay out `per_day` steps in each row. With 1, each step is a row, whatever its length."""
        days, seconds = np.divmod(times.middles(field), times.DAY)
        labels = days if per_day > 1 else np.arange(days.size)
        _, firsts, rows = np.unique(labels, return_index=True, return_inverse=True)
        slots = seconds * per_day // times.DAY
        return cls(rows, slots, per_day, seasons.time_of_year(field)[firsts])

    @property
    def first_steps(self) -> np.ndarray:
        return np.unique(self.rows, return_index=True)[1]

    def select(self, steps: np.ndarray) -> Self:
        kept, rows = np.unique(self.rows[steps], return_inverse=True)
        return type(self)(rows, self.slots[steps], self.per_day, self.time_of_year[kept])

    def sample(self, series: np.ndarray) -> "Sample":
        """Arrange a (time, cell) series as a table. The steps that a day lacks are missing."""
        table = np.full((len(self.time_of_year), self.per_day, series.shape[1]), np.nan, np.float32)
        table[self.rows, self.slots] = series
        return Sample(table.reshape(len(table), -1), self.time_of_year)

    def series(self, table: np.ndarray) -> np.ndarray:
        return table.reshape(len(table), self.per_day, -1)[self.rows, self.slots]


@dataclasses.dataclass(frozen=True)
class Sample:
    """A table of rain, with each row's time of year."""

    rain: np.ndarray
    time_of_year: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Sample":
        return Sample(self.rain[rows], self.time_of_year[rows])

    def with_rain(self, rain: np.ndarray) -> "Sample":
        return Sample(rain, self.time_of_year)

    @property
    def months(self) -> np.ndarray:
        """Each row's month, from 0."""
        return self.time_of_year.astype(int)

    def monthly(self, reduce: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """A statistic of each month's rows, (month, column)."""
        months = self.months
        return np.stack([reduce(self.rain[months == month]) for month in range(12)])

    def daily(self, per_day: int) -> "Sample":
        """The mean of each day and cell, which is missing if any of its steps is."""
        return self.with_rain(self.rain.reshape(len(self.rain), per_day, -1).mean(axis=1))

    def months_from(self, knot: int) -> np.ndarray:
        return np.abs((self.time_of_year - knot * _SPACING + 6) % 12 - 6)


@dataclasses.dataclass(frozen=True)
class SeasonalMapping:
    """Maps a model's rain to the observed distribution and monthly means of its time of year."""

    factors: np.ndarray
    """(month, column), which restore the monthly means that the window blurs."""
    ceilings: np.ndarray
    of_days: "tuple[SeasonalMapping, Sample, DailyCycle] | None" = None
    """For shorter steps: the mapping of their daily means, and those of the mapped past."""

    @classmethod
    def fit(cls, historical: Sample, observed: Sample, per_day: int = 1) -> Self:
        draws = stratified(np.random.default_rng(0).random(len(historical.rain)), historical.months)
        past = _map_in_windows(historical, historical, observed, draws)
        factors = monthly_factors(past, observed.monthly(column_means), observed)
        if per_day == 1:
            return cls(factors, outlier_ceilings(historical))
        steps = past.with_rain(scaled(past, factors))
        days, true = steps.daily(per_day), observed.daily(per_day)
        mapping = cls.fit(days, true)
        cycle = DailyCycle.fit(steps.rain, mapping(days, days, true, draws), draws)
        return cls(factors, outlier_ceilings(historical), (mapping, days, cycle))

    def __call__(
        self, values: Sample, historical: Sample, observed: Sample, draws: np.ndarray
    ) -> np.ndarray:
        """Map `values`, given the records of the fit. Uniform `draws`, (row, 1), break dry ties."""
        mapped = _map_in_windows(values, historical, observed, draws)
        excess = np.minimum(outlying_rain(values, self.ceilings), mapped.rain)
        steps = scaled(mapped.with_rain(mapped.rain - excess), self.factors) + excess
        if self.of_days is None:
            return steps
        mapping, past, cycle = self.of_days
        own, true = (one.daily(len(cycle.means)) for one in (values.with_rain(steps), observed))
        return cycle(steps, mapping(own, past, true, draws), draws)


@dataclasses.dataclass(frozen=True)
class DailyCycle:
    """Scales adjusted hours to adjusted daily totals, and keeps their mean daily cycle.

    A model whose rain lasts too long would otherwise get too heavy days from the right hours.
    """

    means: np.ndarray
    """(time of day, cell)."""
    weights: np.ndarray

    @classmethod
    def fit(cls, steps: np.ndarray, days: np.ndarray, draws: np.ndarray) -> Self:
        means = column_means(steps).reshape(-1, days.shape[1])
        cycle = cls(means, np.ones_like(means))
        for _ in range(_CYCLE_ROUNDS):
            change = ratio(means, column_means(cycle(steps, days, draws)).reshape(means.shape))
            cycle = cls(means, cycle.weights * np.nan_to_num(change, nan=1).clip(0.1, 10))
        return cycle

    def __call__(self, steps: np.ndarray, days: np.ndarray, draws: np.ndarray) -> np.ndarray:
        """Scale each day's steps to its mean in `days`. A day without one stays as it is."""
        steps = steps.reshape(len(steps), *self.means.shape)
        # A day that becomes wet gets its rain at one time, drawn by the draw's later digits.
        passed = ratio(self.means.cumsum(axis=0), self.means.sum(axis=0))
        slots = (passed < (draws * 2**7 % 1)[:, None]).sum(axis=1, keepdims=True)
        is_drawn = np.arange(len(self.means))[:, None] == slots
        shares = self.weights * np.where(steps.sum(axis=1, keepdims=True) == 0, is_drawn, steps)
        result = shares * ratio(days[:, None], shares.mean(axis=1, keepdims=True))
        return np.where(np.isnan(result), steps, result).astype(np.float32).reshape(len(days), -1)


def _map_in_windows(
    values: Sample, historical: Sample, observed: Sample, draws: np.ndarray
) -> Sample:
    def at_knot(knot: int, rows: np.ndarray) -> np.ndarray:
        past, true = windows(knot, historical, observed)
        return _map_window(values.rain[rows], past, true, draws[rows])

    return blended(values, at_knot)


def _map_window(
    values: np.ndarray, historical: np.ndarray, observed: np.ndarray, draws: np.ndarray
) -> np.ndarray:
    """Plain quantile mapping, in which a trace of rain counts as none.

    Where the model has almost no wet steps, its drizzle must not stand for the observed storms.
    The rain that it lacks is then drawn from the observations, and added to its own.
    """
    wet = [ratio((one >= WET_MM).sum(axis=0), column_counts(one)) for one in (historical, observed)]
    is_rainless = _RAINLESS * wet[0] < wet[1]
    own, past = (
        np.where((one < TRACE_MM) | is_rainless, 0 * one, one) for one in (values, historical)
    )
    mapped = map_quantiles(own, past, observed, for_dry_values(own, draws))
    share = ratio(column_means(historical), column_means(observed))
    added = mapped * np.maximum(1 - share, 0) + values / np.maximum(share, 1)
    return np.where(is_rainless, added, mapped)


def blended(values: Sample, mapping: Callable[[int, np.ndarray], np.ndarray]) -> Sample:
    """Interpolate in time between the results of `mapping(knot, rows)` at the two nearest knots."""
    result = np.zeros_like(values.rain)
    for knot in range(_KNOTS):
        weights = 1 - values.months_from(knot) / _SPACING
        if (rows := np.flatnonzero(weights > 1e-6)).size:
            result[rows] += weights[rows, None].astype(np.float32) * mapping(knot, rows)
    return values.with_rain(np.where(np.isnan(values.rain), np.nan, result))


def windows(knot: int, *samples: Sample) -> list[np.ndarray]:
    """Each sample's rain in one window around a knot, which is wide enough for the shortest."""
    distances = [sample.months_from(knot) for sample in samples]
    enough, fewest = (
        max(np.partition(one, last := min(count, one.size) - 1)[last] for one in distances)
        for count in (_WINDOW_DAYS, seasons.MIN_FITTING_STEPS)
    )
    reach, widest = np.clip(enough, _SPACING, max(fewest, _MAX_REACH)), max(fewest, _GAP_REACH)
    narrow = [one.rain[apart <= reach] for one, apart in zip(samples, distances, strict=True)]
    # A cell with a gap at this time of year takes the widest window.
    has_gap = np.any([np.isnan(rain).mean(axis=0) > 0.5 for rain in narrow], axis=0)
    if not any((~np.isnan(one.rain[:, has_gap])).any() for one in samples):
        return narrow
    return [
        np.where(
            has_gap | (apart[apart <= widest, None] <= reach), one.rain[apart <= widest], np.nan
        )
        for one, apart in zip(samples, distances, strict=True)
    ]


def stratified(draws: np.ndarray, months: np.ndarray) -> np.ndarray:
    """Space draws evenly within each month, so that rare rain is not left out. Returns (row, 1)."""
    even, draws = np.empty(len(draws)), draws.ravel()
    for month in np.unique(months):
        rows = np.flatnonzero(months == month)
        even[rows[draws[rows].argsort()]] = (np.arange(rows.size) + 0.5) / rows.size
    return even[:, None]


def outlier_ceilings(historical: Sample) -> np.ndarray:
    """The upper limit of ordinary rain, (month, column).

    Rain beyond it takes no part in any mean, and is never scaled.
    """
    highest = historical.monthly(lambda rain: np.fmax.reduce(rain, axis=0, initial=np.nan))
    return np.nan_to_num(_OUTLIER * highest, nan=np.inf)


def outlying_rain(values: Sample, ceilings: np.ndarray) -> np.ndarray:
    return np.maximum(values.rain - ceilings[values.months], 0)


def monthly_factors(mapped: Sample, wanted: np.ndarray, observed: Sample) -> np.ndarray:
    """The factors, (month, column), with which `scaled` gives the wanted monthly means.

    The months of a short record are mostly chance, so they may be missed by a standard error.
    """
    counts, made = mapped.monthly(column_counts), mapped.monthly(column_means)
    is_known = ~np.isnan(wanted + made)
    made, wanted = (np.where(is_known, means * counts, 0) for means in (made, wanted))
    made = made * np.nan_to_num(ratio(wanted.sum(axis=0), made.sum(axis=0)), nan=1)
    doubt = np.maximum(1 - observed.monthly(column_counts) / _MONTH_DAYS, 0)
    error = wanted * np.nan_to_num(observed.monthly(relative_errors))
    kept = wanted + (doubt * (made - wanted)).clip(-error, error)
    wanted = kept * np.nan_to_num(ratio(wanted.sum(axis=0), kept.sum(axis=0)))
    # How much of each month's rain each month's factor acts on, (month, factor, column).
    weights, rain, months = _month_weights(mapped), np.nan_to_num(mapped.rain), mapped.months
    parts = np.stack([weights[months == month].T @ rain[months == month] for month in range(12)])
    factors = np.ones(wanted.shape)
    for _ in range(_ROUNDS):
        change = ratio(wanted, np.where(is_known, (parts * factors).sum(axis=1), 0))
        factors = (factors * np.nan_to_num(change, nan=1)).clip(1 / _MAX_FACTOR, _MAX_FACTOR)
    return factors.astype(np.float32)


def scaled(values: Sample, factors: np.ndarray) -> np.ndarray:
    """Multiply by factors that change linearly from the middle of one month to the next."""
    return values.rain * (_month_weights(values) @ factors)


def _month_weights(values: Sample) -> np.ndarray:
    """The weight of each month's factor in each row."""
    middles = np.arange(12) + 0.5
    weights = np.maximum(1 - np.abs((values.time_of_year[:, None] - middles + 6) % 12 - 6), 0)
    return weights.astype(np.float32)


def column_counts(rain: np.ndarray) -> np.ndarray:
    return (~np.isnan(rain)).sum(axis=0)


def column_means(rain: np.ndarray) -> np.ndarray:
    return ratio(np.nansum(rain, axis=0, dtype=np.float64), column_counts(rain))


def relative_errors(rain: np.ndarray) -> np.ndarray:
    """The standard error of each column's mean, over that mean."""
    variances = np.maximum(ratio(column_means(rain**2), column_means(rain) ** 2) - 1, 0)
    return np.sqrt(ratio(variances, column_counts(rain)))
