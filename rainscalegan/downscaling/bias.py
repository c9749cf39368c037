"""Adjusting a climate model's rain to observations, while keeping the change that it projects.

This is quantile delta mapping (Cannon et al. 2015), followed by a correction that restores the
model's changes of the mean and of the extremes. docs/climate-methods.md has the equations.
"""

import dataclasses
from collections.abc import Mapping

import dask.array
import numpy as np
import scipy.special
import xarray as xr

from rainscalegan import arrays
from rainscalegan.baselines.quantiles import for_dry_values, map_quantiles
from rainscalegan.data import grids, history, seasons, times
from rainscalegan.data.units import PER_DAY, SECONDS
from rainscalegan.noise import Noise
from rainscalegan.verification.pointwise import ratio

# A shorter future is mapped as the past is: its own distribution would be mostly chance.
MIN_YEARS_FOR_CHANGE = 5
WINDOW_YEARS = 30
DECADE = 10
# Added to both sides of a ratio, so that ratios of drizzle cannot become floods.
TRACE_MM_PER_DAY = 0.1
MAX_CHANGE = 5.0

_EXTREME = 0.99
_MAX_TAIL_CORRECTION = 1.1
_SCATTER_NODES = 16


@dataclasses.dataclass(frozen=True)
class Period:
    """The steps of the future that one mapping adjusts, and the steps that it is fitted on."""

    season: int
    steps: np.ndarray
    window: np.ndarray | None
    """The future's steps around them; none if they are too few to show a change."""
    historical: np.ndarray
    observed: np.ndarray


def adjusted(
    future: xr.DataArray,
    historical: xr.DataArray,
    observed: xr.DataArray,
    scatter: Mapping[int, float] | None = None,
) -> xr.DataArray:
    """All three are (time, y, x) on one grid, in the same units. Large ones stay on disk.

    `scatter` says for each season how much downscaling will scatter a cell's rain, as a
    coefficient of variation. It is the scattered rain whose extremes change as the model's do.
    """
    periods = periods_of(future, historical, observed)
    trace = TRACE_MM_PER_DAY * SECONDS[future.units] / SECONDS[PER_DAY]
    # One draw for all cells of a step, so that added rain falls over an area.
    one = np.zeros(1, int)
    draws = Noise(0, one, times.keys(future), one, one).uniform(0, (1, 1)).reshape(-1, 1)
    series = arrays.held(future.data, historical.data, observed.data)
    cells = max(1, arrays.BLOCK_VALUES // (8 * max(map(len, series))))
    tiles = (-1, max(1, cells // future.shape[2]), cells)
    lazy = dask.array.map_blocks(
        _OfTile(periods, draws, trace, scatter or {}),
        *(arrays.in_blocks(values, tiles) for values in series),
        chunks=arrays.in_blocks(series[0], tiles).chunks,
        meta=np.empty((0, 0, 0), np.float32),
    )
    method = "quantile delta" if any(one.window is not None for one in periods) else "quantile"
    step = (
        f"bias-adjusted by {method} mapping in each season, from {grids.name_of(historical)} "
        f"({times.describe_period(historical)}) to {grids.name_of(observed)} "
        f"({times.describe_period(observed)})"
    )
    return history.with_step(future.copy(data=arrays.held(lazy)[0]), step)


def periods_of(
    future: xr.DataArray, historical: xr.DataArray, observed: xr.DataArray
) -> list[Period]:
    """One for each season. Past 30 years, one for each decade too, fitted on the 30 around it."""
    of_future, years = seasons.of_months(seasons.months_of(future)), seasons.years_of(future, 12)
    periods = []
    for season in np.unique(of_future):
        fitted = seasons.fitting_steps(season, historical, observed)
        steps = np.flatnonzero(of_future == season)
        distinct, order = np.unique(years[steps], return_inverse=True)
        if (count := distinct.size) <= WINDOW_YEARS:
            periods.append(
                Period(season, steps, steps if count >= MIN_YEARS_FOR_CHANGE else None, *fitted)
            )
            continue
        for first in range(0, count, DECADE):
            start = np.clip(first - (WINDOW_YEARS - DECADE) // 2, 0, count - WINDOW_YEARS)
            window = steps[(order >= start) & (order < start + WINDOW_YEARS)]
            periods.append(
                Period(season, steps[order // DECADE == first // DECADE], window, *fitted)
            )
    return periods


def delta_mapping(
    values: np.ndarray,
    future: np.ndarray,
    historical: np.ndarray,
    observed: np.ndarray,
    draws: np.ndarray,
    trace: float,
) -> np.ndarray:
    """The observed quantile at each value's rank in `future`, times the model's change there.

    All are (step, cell). Ties among dry steps are broken by `draws`, which adds wet steps where
    the model has too few.
    """
    draws = for_dry_values(values, draws)
    modelled, true = (map_quantiles(values, future, one, draws) for one in (historical, observed))
    change = np.minimum((values + trace) / (modelled + trace), MAX_CHANGE)
    result = np.maximum((true + trace) * change - trace, 0)
    # Drizzle that would have been mapped to a dry step in the past stays dry.
    is_dry = (true == 0) & (map_quantiles(values, historical, observed, draws) == 0)
    return np.where(is_dry, 0, result)


def with_changes_of(
    mapped: np.ndarray,
    future: np.ndarray,
    historical: np.ndarray,
    observed: np.ndarray,
    scatter: float,
) -> np.ndarray:
    """Restore the model's changes of the mean and, after scattering, of the 99th percentile.

    A fine cell has its extremes on many days that are not extreme for the coarse cell, which
    would otherwise dilute their change.
    """
    mean = _mean(observed) * np.minimum(ratio(_mean(future), _mean(historical)), MAX_CHANGE)
    mapped = with_mean(mapped, mean)
    if not scatter:
        return mapped
    wanted = _extreme(observed, scatter) * ratio(_extreme(future, 0), _extreme(historical, 0))
    correction = np.nan_to_num(ratio(wanted, _extreme(mapped, scatter)), nan=1.0)
    return with_mean(mapped * correction.clip(1 / _MAX_TAIL_CORRECTION, _MAX_TAIL_CORRECTION), mean)


def _extreme(values: np.ndarray, scatter: float) -> np.ndarray:
    """The 99th percentile of the values times lognormal factors. It lies in their top fifth."""
    top = np.sort(np.nan_to_num(values), axis=0)[-len(values) // 5 :]
    nodes = scipy.special.ndtri((np.arange(_SCATTER_NODES) + 0.5) / _SCATTER_NODES)
    factors = np.exp(np.sqrt(np.log1p(scatter**2)) * nodes if scatter else np.zeros(1))
    scattered = np.concatenate([factor * top for factor in factors.astype(np.float32)])
    return np.quantile(scattered, 1 - (1 - _EXTREME) * len(values) / len(top), axis=0)


def with_mean(values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Scale each cell's values to a mean, by changing the lighter half of its rain alone.

    One factor for all values would undo the change of the extremes.
    """
    rain = np.nan_to_num(values)
    ordered = np.sort(rain, axis=0)
    is_heavy = ordered.cumsum(axis=0) >= ordered.sum(axis=0) / 2
    limit = np.take_along_axis(ordered, is_heavy.argmax(axis=0)[None], axis=0)
    fading = 1 - np.nan_to_num(ratio(rain, limit), nan=1).clip(0, 1)
    strength = np.nan_to_num(ratio(wanted - _mean(values), _mean(values * fading)))
    # Within ±1 the values keep their order. Whatever that leaves is spread over all of them.
    scaled = values * (1 + strength.clip(-0.9, 0.9) * fading)
    return scaled * np.nan_to_num(ratio(wanted, _mean(scaled)), nan=1.0)


@dataclasses.dataclass(frozen=True, eq=False)
class _OfTile:
    periods: list[Period]
    draws: np.ndarray
    trace: float
    scatter: Mapping[int, float]

    def __call__(self, *tiles: np.ndarray) -> np.ndarray:
        future, historical, observed = (tile.reshape(len(tile), -1) for tile in tiles)
        result = np.empty_like(future)
        for period in self.periods:
            past, true = historical[period.historical], observed[period.observed]
            if (window := period.window) is None:
                own = future[period.steps]
                own = map_quantiles(own, past, true, for_dry_values(own, self.draws[period.steps]))
            else:
                around = future[window]
                own = delta_mapping(around, around, past, true, self.draws[window], self.trace)
                own = with_changes_of(own, around, past, true, self.scatter.get(period.season, 0))
                own = own[np.isin(window, period.steps)]
            is_unknown = np.isnan(_mean(past) + _mean(true) + future[period.steps])
            result[period.steps] = np.where(is_unknown, np.nan, own)
        return result.reshape(tiles[0].shape)


def _mean(values: np.ndarray) -> np.ndarray:
    return ratio(np.nansum(values, axis=0, dtype=np.float64), (~np.isnan(values)).sum(axis=0))
