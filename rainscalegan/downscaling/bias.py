"""Adjusting a climate model's rain to observations, tile by tile and period by period."""

import dataclasses

import dask.array
import numpy as np
import xarray as xr

from rainscalegan.baselines import records
from rainscalegan.baselines.quantile_mapping import (
    DailyCycle,
    Layout,
    Sample,
    SeasonalMapping,
    column_counts,
)
from rainscalegan.downscaling.delta_mapping import in_windows, with_changes_of
from rainscalegan.fields import grids, history, seasons, times
from rainscalegan.utils import arrays
from rainscalegan.utils.noise import Noise

WINDOW_YEARS = 30
DECADE = 10


@dataclasses.dataclass(frozen=True)
class Period:
    """The days of the input that one mapping adjusts, and the days around them that it sees."""

    rows: np.ndarray
    window: np.ndarray


def adjusted(
    future: xr.DataArray, historical: xr.DataArray, observed: xr.DataArray, scatter: float = 0.0
) -> xr.DataArray:
    """Adjust `future` by the bias of `historical` against `observed`.

    All three are (time, y, x) on one grid, in the same units. Large ones stay on disk.

    `scatter` says how much downscaling will scatter a cell's rain, as a coefficient of variation.
    It is the scattered rain whose extremes change as the model's do.
    """
    months, own = records.shared_months(future, historical, observed), seasons.months_of(future)
    is_long = has_change(future, historical)
    if is_long and np.isin(own, months).all():
        months = own  # Otherwise the other months would pass for a change.
    fitting = records.FittingSteps.of(historical, observed, months)
    layout = Layout.of(future, fitting.per_day)
    of_tile = _AdjustTile(
        fitting,
        layout,
        _periods(future, historical, layout) if is_long else None,
        _draws(future, layout),
        _draws(historical[fitting.historical], fitting.layouts[0]),
        records.in_mm_per_day(future.units),
        scatter,
    )
    series = arrays.load_arrays(future.data, historical.data, observed.data)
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
    return history.with_step(future.copy(data=arrays.load_arrays(lazy)[0]), step)


def has_change(future: xr.DataArray, historical: xr.DataArray) -> bool:
    """Whether the input's own distribution can be compared with the past's."""
    return _is_past(future, historical) or records.years_in(future) >= records.MIN_YEARS_FOR_CHANGE


def _is_past(future: xr.DataArray, historical: xr.DataArray) -> bool:
    return times.describe_period(future) == times.describe_period(historical)


def _periods(future: xr.DataArray, historical: xr.DataArray, layout: Layout) -> list[Period]:
    """Divide the input into decades, or keep it whole if it is the past or has up to 40 years."""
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
    """Draw a number for each row. Its columns share it, so that added rain covers an area."""
    one, keys = np.zeros(1, int), times.keys(field)[layout.first_steps]
    return Noise(0, one, keys, one, one).uniform(0, (1, 1)).reshape(-1, 1)


@dataclasses.dataclass(frozen=True, eq=False)
class _AdjustTile:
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
        past = in_windows(historical, historical, observed, self.past_draws)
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
            mapped = in_windows(future[window], historical, observed, self.draws[window])
            rain = with_changes_of(mapped, raw[0][window], raw[1], observed, self.scatter)
            result[period.rows] = rain[np.isin(window, period.rows)]
        return future.with_rain(result)
