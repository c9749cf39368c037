"""Annual maxima of a record, and the return levels and changes that follow from them."""

import calendar
from collections.abc import Sequence

import dask.array
import numpy as np
import xarray as xr

from rainscalegan.fields import grids, seasons, times
from rainscalegan.products import durations, gev
from rainscalegan.products.reductions import maxima_of_periods
from rainscalegan.utils.errors import InputError, notify

# A year counts if it has this share of the steps of a usual one.
_COMPLETE = 0.9
_MOST_EXTRAPOLATED = 3


def months_of_season(field: xr.DataArray) -> np.ndarray:
    """The months that the record usually has, in order from the end of its longest break."""
    counts = np.bincount(seasons.months_of(field))
    months = np.flatnonzero(counts > counts.max() / 4)
    return np.roll(months, -np.diff(months, prepend=months[-1] - 12).argmax())


def years_of(field: xr.DataArray) -> np.ndarray:
    """Number each step's year from 0, keeping a season whole. Refuse a record that is too short."""
    if times.is_forecast(field):
        raise InputError(
            f"{grids.name_of(field)} is a forecast, and has no annual maxima. Give one series."
        )
    first_month = int(months_of_season(field)[0])
    years = np.unique(seasons.years_of(field, first_month), return_inverse=True)[1]
    _require_years(field, years.max() + 1, "year(s)")
    return years


def fits(
    field: xr.DataArray, rain: dask.array.Array, lengths: Sequence[int], periods: np.ndarray
) -> list[gev.Fit]:
    """A fit for each duration, of rates, (member, time, …), on the steps of `field`."""
    name, years, months = grids.name_of(field), years_of(field), months_of_season(field)
    sums = durations.running_sums(rain, field, lengths)
    found = []
    for seconds, annual in zip(lengths, maxima_of_periods(sums, years), strict=True):
        usual = np.median(np.bincount(years, durations.ends_a_sum(field, seconds)))
        maxima = annual.maxima.reshape(*annual.maxima.shape[:2], -1)
        has_data = ~np.isnan(maxima).all(axis=(0, 1))
        maxima[annual.valid.reshape(maxima.shape) < _COMPLETE * usual] = np.nan
        is_kept = ~np.isnan(maxima)
        _require_years(field, is_kept.any(axis=0).sum(axis=0).max(), "complete year(s)")
        if dropped := int((~is_kept.any(axis=(0, 2))).sum()):
            notify(f"{name}: left out {dropped} year(s) with under {_COMPLETE:.0%} of their steps.")
        found.append(gev.fit(maxima[:, is_kept.any(axis=(0, 2))], periods))
        if lacking := int((has_data & np.isnan(found[-1].levels[0])).sum()):
            notify(
                f"{name}: {lacking} place(s) have no return level, since they have fewer than "
                f"{gev.MIN_YEARS} complete years, or than {gev.MIN_WET_YEARS} with rain."
            )
    if months.size < 12:
        listed = ", ".join(calendar.month_abbr[month] for month in months)
        notify(f"{name} has only {listed}, so its return levels are those of that season.")
    if periods.max() > _MOST_EXTRAPOLATED * (count := found[0].years.max()):
        notify(f"{name}: a {periods.max():g}-year level lies far beyond its {count} years.")
    return found


def _require_years(field: xr.DataArray, count: int, what: str) -> None:
    if count < gev.MIN_YEARS:
        raise InputError(
            f"{grids.name_of(field)} has {count} {what}, and return levels need at least "
            f"{gev.MIN_YEARS}, however many members there are. Give a longer record, or use "
            "--maximum --over time."
        )


def variables(
    fit: gev.Fit, past: gev.Fit | None, seed: int
) -> dict[str, tuple[np.ndarray, str, str]]:
    """The values, (period, site), units and description of each variable of the result."""
    lower, upper = np.where(fit.levels == 0, 0, gev.interval(fit, seed))
    found = {
        "return_level": (fit.levels, "mm", "return level"),
        "lower": (lower, "mm", "lower end of the return level's 95% interval"),
        "upper": (upper, "mm", "upper end of the return level's 95% interval"),
    }
    if past is None:
        return found
    ratio = fit.levels / np.where(past.levels > 0, past.levels, np.nan)
    lower, upper = 100 * (gev.interval(fit, seed, past) - 1)
    return found | {
        "past_level": (past.levels, "mm", "return level of the past"),
        "change": (100 * (ratio - 1), "%", "change of the return level"),
        "change_lower": (lower, "%", "lower end of the change's 95% interval"),
        "change_upper": (upper, "%", "upper end of the change's 95% interval"),
    }
