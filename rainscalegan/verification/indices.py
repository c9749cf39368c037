"""Climate indices of daily rain, as maps. docs/climate.md defines them.

A spell, a five-day sum and a lag never reach across a gap in time or a missing day. They do reach
across the new year, and belong to the year in which they end, as in climdex and CDO.
"""

import dataclasses
import warnings

import numpy as np
import xarray as xr

from rainscalegan.fields import seasons, times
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
    is_all_year: bool
    """Whether it has every month, and not only a season whose ends bound its spells."""

    @classmethod
    def of(cls, field: xr.DataArray, first_month: int) -> "Days":
        starts = np.unique(seasons.years_of(field, first_month), return_index=True)[1]
        follows = np.append(False, np.diff(times.days(field)) == 1)
        return cls(starts, follows, np.unique(seasons.months_of(field)).size == 12)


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

    sums = np.cumsum(np.nan_to_num(rain), axis=0)
    sums[5:] = sums[5:] - sums[:-5]
    unbroken = _run_lengths(is_valid, follows)
    spells, is_whole = _spells(is_wet, unbroken, days)
    wet_days, total = is_wet.sum(axis=0), is_valid.sum(axis=0)
    maps = (
        ratio(np.nansum(rain, axis=0), total),
        ratio(wet_days, total),
        ratio(rain.sum(axis=0, where=is_wet), wet_days),
        of_years(np.fmax, rain),
        of_years(np.fmax, np.where(unbroken >= 5, sums, np.nan)),
        of_years(np.add, np.where(rain > threshold, rain, 0)),
        _longest_spell(is_valid & ~is_wet, spells, is_whole, is_complete, days),
        _longest_spell(is_wet, spells, is_whole, is_complete, days),
        _correlation(np.where(follows[1:], rain[:-1], np.nan), rain[1:]),
        _with_neighbours(rain),
    )
    return np.stack(maps)


def _spells(is_wet: np.ndarray, unbroken: np.ndarray, days: Days) -> tuple[np.ndarray, np.ndarray]:
    """Each dry or wet spell's length on its last day, and whether both its ends are known."""
    goes_on = unbroken > 1
    goes_on[1:] &= is_wet[1:] == is_wet[:-1]
    lengths = _run_lengths(unbroken > 0, goes_on)
    lengths[:-1] *= ~goes_on[1:]
    has_start, has_end = unbroken > lengths, np.roll(unbroken > 1, -1, axis=0)
    if not days.is_all_year:
        steps = np.arange(len(lengths))
        since = steps + 1 - days.years.repeat(np.diff([*days.years, steps.size]))
        has_start |= lengths == since[:, None, None]
        has_end[days.years - 1] = True
    return lengths, has_start & has_end


def _longest_spell(
    holds: np.ndarray, spells: np.ndarray, is_whole: np.ndarray, is_complete: np.ndarray, days: Days
) -> np.ndarray:
    """The mean over the years of the longest spell that ends in each."""
    lengths = spells * holds
    longest = np.maximum.reduceat(lengths, days.years)
    # A year that lies wholly inside one spell has none of its own.
    counts = is_complete & ((longest > 0) | ~np.logical_and.reduceat(holds, days.years))
    # A spell that a gap or an end of the record cuts off was at least that long. Such a year
    # would pull the mean down, so it counts only if it lies above the mean of the others.
    whole = np.maximum.reduceat(lengths * is_whole, days.years)
    is_exact = counts & (whole == longest)
    counts &= is_exact | ~(longest < ratio(longest.sum(axis=0, where=is_exact), is_exact.sum(0)))
    mean = ratio(longest.sum(axis=0, where=counts), counts.sum(axis=0))
    # The only spell of a desert may end in a year that is incomplete.
    return np.where(np.isnan(mean) & is_complete.any(axis=0), longest.max(axis=0), mean)


def _run_lengths(holds: np.ndarray, follows: np.ndarray) -> np.ndarray:
    """For how many steps in a row, up to and including each one, the condition has held."""
    steps = np.arange(1, len(holds) + 1, dtype=np.int32)[:, None, None]
    last_break = (steps - holds) * ~(holds & follows)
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
