"""Months and meteorological seasons, in any calendar."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from rainscalegan.fields import grids, times
from rainscalegan.utils.errors import InputError

NAMES = ("December–February", "March–May", "June–August", "September–November")
MIN_FITTING_STEPS = 30


def months_of(field: xr.DataArray) -> np.ndarray:
    """Each step's month, from 1."""
    dates, of_steps = _dates(field)
    return dates.month.values[of_steps]


def years_of(field: xr.DataArray, first_month: int = 1) -> np.ndarray:
    """Each step's year, for years that start in `first_month`."""
    dates, of_steps = _dates(field)
    return (dates.year - (dates.month < first_month)).values[of_steps]


def time_of_year(field: xr.DataArray) -> np.ndarray:
    """The months from New Year to the middle of each step's day, which any calendars can share."""
    dates, of_steps = _dates(field)
    return (dates.month - 1 + (dates.day - 0.5) / dates.days_in_month).values[of_steps]


def of_months(months: np.ndarray) -> np.ndarray:
    """The index of each month's season in `NAMES`."""
    return months % 12 // 3


def fitting_steps(season: int, *records: xr.DataArray) -> list[np.ndarray]:
    """Each record's steps in those months of a season that all of them have."""
    months = [months_of(record) for record in records]
    shared = np.flatnonzero(of_months(np.arange(1, 13)) == season) + 1
    for record, own in sorted(
        zip(records, months, strict=True), key=lambda pair: len(set(pair[1]))
    ):
        shared = np.intersect1d(shared, own)
        if (count := np.isin(own, shared).sum()) < MIN_FITTING_STEPS:
            raise InputError(
                f"{grids.name_of(record)} has {count or 'no'} steps in {NAMES[season]} to "
                f"fit on, and the input has that season. Give at least {MIN_FITTING_STEPS}, in "
                "the same months of both records, or leave the season out of the input."
            )
    return [np.flatnonzero(np.isin(own, shared)) for own in months]


def require_seasons(field: xr.DataArray, months: Iterable[int], record: str) -> None:
    """Refuse a field with a season in which a record, which has these months, has nothing."""
    if unseen := set(of_months(months_of(field))) - set(of_months(np.array(list(months)))):
        raise InputError(
            f"{grids.name_of(field)} has steps in {NAMES[min(unseen)]}, and {record} has no "
            "observations in that season. Leave it out of the input."
        )


def _dates(field: xr.DataArray) -> tuple[Any, np.ndarray]:
    """The field's distinct days as xarray's `dt`, and the index of each step's day."""
    if not times.has_dates(field.time.values):
        raise InputError(
            f"{grids.name_of(field)} has no dates, so its months are unknown. Give it a CF time "
            "axis."
        )
    days, of_steps = np.unique(times.days(field), return_inverse=True)
    return xr.DataArray(times.from_seconds(days * times.DAY, field.time.values)).dt, of_steps
