"""Time axes in any CF calendar, handled as whole seconds.

A field's time coordinate may carry two attributes, which files hold as CF bounds: `STEP`, the
seconds that each value covers, and `START`, the seconds from its stamp to the start of that span.
"""

import re

import cftime
import numpy as np
import xarray as xr

from rainscalegan.data.grids import name_of
from rainscalegan.errors import InputError

HOUR = 3600
DAY = 86400
STEP = "step_seconds"
START = "start_offset_seconds"
SPAN = (STEP, START)
EPOCH = "seconds since 1970-01-01"

_DATE = re.compile(r"\d{4}(-(0[1-9]|1[0-2])(-(0[1-9]|[12]\d|3[01]))?)?")


def has_dates(times: np.ndarray) -> bool:
    return times.dtype.kind == "M" or isinstance(times.flat[0], cftime.datetime)


def calendar_of(times: np.ndarray) -> str:
    if not has_dates(times):
        return "none"
    return "standard" if times.dtype.kind == "M" else times.flat[0].calendar


def to_seconds(times: np.ndarray) -> np.ndarray:
    """Seconds since 1970 in the axis's own calendar. An axis without dates counts its steps."""
    if times.dtype.kind == "M":
        # Rounded, because stamps stored as fractions of a day decode a little off.
        return (times.astype("datetime64[ms]").astype(np.int64) + 500) // 1000
    if has_dates(times):
        return np.rint(cftime.date2num(times, EPOCH, calendar_of(times))).astype(np.int64)
    return np.arange(times.size)


def from_seconds(seconds: np.ndarray, like: np.ndarray) -> np.ndarray:
    if like.dtype.kind == "M":
        return seconds.astype("datetime64[s]").astype(like.dtype)
    return np.asarray(cftime.num2date(seconds, EPOCH, calendar_of(like)))


def spacing(seconds: np.ndarray) -> int | None:
    """The shortest distance between two different stamps."""
    distances = np.diff(np.unique(seconds))
    return int(distances.min()) if distances.size else None


def label(time: object) -> str:
    """A stamp as `2018-05-10 14:00`."""
    if isinstance(time, np.datetime64):
        return str(time.astype("datetime64[m]")).replace("T", " ")
    return time.strftime("%Y-%m-%d %H:%M") if isinstance(time, cftime.datetime) else str(time)


def describe_duration(seconds: int) -> str:
    for unit, length in (("day", DAY), ("hour", HOUR), ("minute", 60), ("second", 1)):
        if seconds % length == 0:
            count = seconds // length
            return f"{count} {unit}{'s' * (count != 1)}"
    raise AssertionError("whole seconds divide by one")


def gaps(times: np.ndarray) -> list[tuple[str, str]]:
    """The stamps on either side of each hole in the series."""
    seconds = to_seconds(times)
    usual = spacing(seconds)
    if usual is None:
        return []
    holes = np.flatnonzero(np.diff(seconds) > 1.5 * usual)
    return [(label(times[index]), label(times[index + 1])) for index in holes]


def require_date(date: str) -> None:
    if not _DATE.fullmatch(date):
        raise InputError(f"{date!r} is not a date. Write YYYY, YYYY-MM or YYYY-MM-DD.")


def select_period(field: xr.DataArray, start: str | None, end: str | None) -> xr.DataArray:
    """The steps from `start` through `end`, each a year, a month or a day. May be empty."""
    if start is None and end is None:
        return field
    for date in (start, end):
        if date is not None:
            require_date(date)
    if not has_dates(field.time.values):
        raise InputError("The time axis has no dates, so a period cannot be selected from it.")
    # A step belongs to the day of its middle: a total stamped at midnight may be yesterday's.
    attributes = field.time.attrs
    shift = attributes[START] + attributes[STEP] // 2 if START in attributes else 0
    middles = from_seconds(to_seconds(field.time.values) + shift, field.time.values)
    days = [label(time)[:10] for time in middles]
    first, last = start or "", end or "9999"
    return field.isel(
        time=np.flatnonzero([first <= day and day[: len(last)] <= last for day in days])
    )


def at_times_of(field: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
    """The steps of `field` that have the stamps of `like`, in its order."""
    names = f"{name_of(like)} and {name_of(field)}"
    stamps = field.time.values, like.time.values
    available, wanted = map(to_seconds, stamps)
    if len(set(map(calendar_of, stamps))) > 1:
        raise InputError(f"{names} use different calendars, so they cannot be paired.")
    steps = [one.time.attrs[STEP] for one in (like, field) if START in one.time.attrs]
    if len(set(steps)) > 1:
        lengths = " and ".join(map(describe_duration, steps))
        raise InputError(f"{names} have steps of {lengths}. Sum them to one step first.")
    if np.array_equal(available, wanted):
        return field
    if (absent := ~np.isin(wanted, available)).any():
        raise InputError(
            f"{name_of(field)} lacks {absent.sum()} of the {absent.size} times of {name_of(like)}, "
            f"the first {label(stamps[1][absent][0])}. Give both for the same period."
        )
    order = np.argsort(available)
    return field.isel(time=order[np.searchsorted(available, wanted, sorter=order)])
