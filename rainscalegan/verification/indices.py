"""Climate indices of daily rain, as maps. docs/climate.md defines them.

A spell, a five-day sum and a lag never reach across a gap in time or a missing day.
"""

import dataclasses
import warnings

import numpy as np
import xarray as xr

from rainscalegan.data import seasons, times
from rainscalegan.verification.pointwise import ratio

WET_MM = 1.0
UNITS = {
    "mean": "mm day-1",
    "wet_day_frequency": "1",
    "sdii": "mm day-1",
    "rx1day": "mm",
    "rx5day": "mm",
    "r95p": "mm",
    "longest_dry_spell": "days",
    "longest_wet_spell": "days",
    "lag1_autocorrelation": "1",
    "spatial_correlation": "1",
}
TITLES = dict(
    zip(
        UNITS,
        (
            *("Mean", "Wet-day frequency", "SDII", "Rx1day", "Rx5day", "R95p"),
            *("Longest dry spell", "Longest wet spell", "Lag-1 correlation", "Spatial correlation"),
        ),
        strict=True,
    )
)

# A year needs this share of the days of the longest year, to give a maximum or a total.
_COMPLETE = 0.85
# Data stored in steps of 0.1 mm must not fall below the threshold by rounding.
_WET = WET_MM * (1 - 1e-5)


@dataclasses.dataclass(frozen=True)
class Days:
    """How a series divides into years, and where it is broken."""

    years: np.ndarray
    """The first step of each year."""
    follows: np.ndarray
    """Whether each step is the day after the step before it."""

    @classmethod
    def of(cls, field: xr.DataArray, first_month: int) -> "Days":
        starts = np.unique(seasons.years_of(field, first_month), return_index=True)[1]
        return cls(starts, np.append(False, np.diff(times.days(field)) == 1))


def first_month(field: xr.DataArray) -> int:
    """January, unless the series has only part of the year and that part spans the new year."""
    held = np.isin(np.arange(1, 13), seasons.months_of(field))
    return 13 - int(held[::-1].argmin()) if held[0] and held[-1] and not held.all() else 1


def wet_day_p95(rain: np.ndarray) -> np.ndarray:
    """The threshold of R95p: the 95th percentile of each cell's wet days, (1, y, x)."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # Sea and desert have no wet day.
        return np.nanquantile(np.where(rain >= _WET, rain, np.nan), 0.95, axis=0, keepdims=True)


def index_maps(rain: np.ndarray, threshold: np.ndarray, days: Days) -> np.ndarray:
    """(index, y, x) in the order of `UNITS`, from (time, y, x) in mm/day."""
    rain = rain.astype(np.float64)
    is_valid, is_wet, follows = ~np.isnan(rain), rain >= _WET, days.follows[:, None, None]
    counts = np.add.reduceat(is_valid, days.years, dtype=np.int32)
    is_complete = (counts >= _COMPLETE * np.diff([*days.years, len(rain)]).max()) & (counts > 0)

    def of_years(reduce: np.ufunc, values: np.ndarray) -> np.ndarray:
        yearly = np.nan_to_num(reduce.reduceat(values, days.years))
        return ratio(yearly.sum(axis=0, where=is_complete), is_complete.sum(axis=0))

    # Five-day sums belong to the year of their last day, and spells start anew each year.
    in_year = follows.copy()
    in_year[days.years] = False
    sums = np.cumsum(np.nan_to_num(rain), axis=0)
    sums[5:] = sums[5:] - sums[:-5]
    has_five = _run_lengths(is_valid, follows) >= 5
    wet_days, total = is_wet.sum(axis=0), is_valid.sum(axis=0)
    maps = (
        ratio(np.nansum(rain, axis=0), total),
        ratio(wet_days, total),
        ratio(rain.sum(axis=0, where=is_wet), wet_days),
        of_years(np.fmax, rain),
        of_years(np.fmax, np.where(has_five, sums, np.nan)),
        of_years(np.add, np.where(rain > threshold, rain, 0)),
        of_years(np.maximum, _run_lengths(is_valid & ~is_wet, in_year)),
        of_years(np.maximum, _run_lengths(is_wet, in_year)),
        _correlation(np.where(follows[1:], rain[:-1], np.nan), rain[1:]),
        _with_neighbours(rain),
    )
    return np.stack(maps)


def _run_lengths(holds: np.ndarray, follows: np.ndarray) -> np.ndarray:
    """For how many steps in a row, up to and including each one, the condition has held."""
    steps = np.arange(1, len(holds) + 1, dtype=np.int32)[:, None, None]
    last_break = np.where(holds, np.where(follows, 0, steps - 1), steps)
    return steps - np.maximum.accumulate(last_break, axis=0)


def _correlation(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Pearson's, along time, over the steps at which both are valid."""
    both = ~np.isnan(one + other)
    one, other = (
        np.where(both, part - ratio(part.sum(axis=0, where=both), both.sum(axis=0)), 0)
        for part in (one, other)
    )
    return ratio((one * other).sum(0), np.sqrt(np.square(one).sum(0) * np.square(other).sum(0)))


def _with_neighbours(rain: np.ndarray) -> np.ndarray:
    """The mean of each cell's correlations with the up to four cells beside it."""
    each = np.full((4, *rain.shape[1:]), np.nan)
    each[0, 1:] = each[1, :-1] = _correlation(rain[:, 1:], rain[:, :-1])
    each[2, :, 1:] = each[3, :, :-1] = _correlation(rain[:, :, 1:], rain[:, :, :-1])
    return ratio(np.nansum(each, axis=0), (~np.isnan(each)).sum(axis=0))
