"""Time axes in any CF calendar, handled as whole seconds.

A field's time coordinate may carry two attributes, which files hold as CF bounds: `STEP`, the
seconds that each value covers, and `START`, the seconds from its stamp to the start of that span.
"""

import datetime
import numbers
import re

import cftime
import numpy as np
import xarray as xr

from rainscalegan.fields.grids import name_of
from rainscalegan.utils.arrays import indices_in
from rainscalegan.utils.errors import InputError, notify, wrong_type

HOUR = 3600
DAY = 86400
SHORTEST_MONTH = 28 * DAY
STEP = "step_seconds"
START = "start_offset_seconds"
INIT = "init_time"
"""The coordinate along `time` with each step's start date, which marks a forecast."""
SPAN = (STEP, START)
TILES = "tiles_of_each_step"
"""The attribute of a time axis that repeats its stamps, since tiles lie along it."""
EPOCH = "seconds since 1970-01-01"

Date = str | int | datetime.date | np.datetime64 | cftime.datetime

_DATE = re.compile(r"\d{4}(-(0[1-9]|1[0-2])(-(0[1-9]|[12]\d|3[01]))?)?")
_CLOCK = re.compile(r"([01]?\d|2[0-3])(?::([0-5]\d)(?::00)?)?")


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
        # Several times as fast as `cftime.date2num`, which matters for decades of hours.
        epoch = cftime.datetime(1970, 1, 1, calendar=calendar_of(times)).toordinal()
        seconds = (
            (one.toordinal() - epoch) * DAY
            + (one.hour * HOUR + one.minute * 60 + one.second + round(one.microsecond / 1e6))
            for one in times.flat
        )
        return np.fromiter(seconds, np.int64, times.size).reshape(times.shape)
    return np.arange(times.size)


def from_seconds(seconds: np.ndarray, like: np.ndarray) -> np.ndarray:
    if like.dtype.kind == "M":
        return seconds.astype("datetime64[s]").astype(like.dtype)
    return np.asarray(cftime.num2date(seconds, EPOCH, calendar_of(like)))


def is_modern(seconds: np.ndarray) -> bool:
    """Whether all lie in 1901–2099, when the Julian calendar has the standard one's leap years."""
    return bool((seconds > -69 * 365 * DAY).all() and (seconds < 130 * 365 * DAY).all())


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
            return f"1 {unit}" if count == 1 else f"{count} {unit}s"
    raise AssertionError("whole seconds divide by one")


def describe_period(field: xr.DataArray) -> str:
    return " to ".join(label(end(field.time.values))[:10] for end in (min, max))


def require_step(field: xr.DataArray, step: int | None, other: str) -> None:
    own = field.time.attrs.get(STEP)
    if own and step and own != step:
        raise InputError(
            f"{name_of(field)} has steps of {describe_duration(own)}, and {other} has steps of "
            f"{describe_duration(step)}. Give it at that step; `prepare --daily` sums to days."
        )


def neighbouring_steps(seconds: np.ndarray, step: int) -> np.ndarray:
    """The index of the step before each step, its own and the next, (3, time).

    At a gap or an end of the series, a step stands in for its missing neighbour.
    """
    own, follows = np.arange(seconds.size), np.diff(seconds) == step
    return np.stack([own - np.append(False, follows), own, own + np.append(follows, False)])


def year_seconds(field: xr.DataArray) -> float:
    """The mean length of a year in the field's calendar."""
    days = {"360_day": 360, "noleap": 365, "all_leap": 366}
    return DAY * days.get(calendar_of(field.time.values), 365.2425)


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
        raise InputError(_not_a_date(date))


def _not_a_date(text: str) -> str:
    return f"{text!r} is not a date. Write YYYY, YYYY-MM or YYYY-MM-DD."


def date_text(name: str, date: object) -> str | None:
    """The argument `name` as the year, month or day that `select_period` takes."""
    if date is None:
        return None
    date = date.values[()] if isinstance(date, xr.DataArray) and not date.ndim else date
    text, time_of_day = date if isinstance(date, str) else "", ""
    if isinstance(date, numbers.Integral) and not isinstance(date, bool):
        text = f"{date:04}"
    elif isinstance(date, np.datetime64 | datetime.date | cftime.datetime):
        iso = str(date) if isinstance(date, np.datetime64) else date.isoformat()
        text, _, time_of_day = iso.partition("T")
    if not _DATE.fullmatch(text):
        if isinstance(date, str):
            raise InputError(f"{name}: {_not_a_date(date)}")
        raise wrong_type(name, date, "a year, a date, or text such as '2020-06-01'")
    if time_of_day[:8].strip("0:"):
        notify(f"{name} selects whole days, so all of {text} is kept.")
    return text


def select_period(
    field: xr.DataArray, start: str | None, end: str | None, day_start: int = 0
) -> xr.DataArray:
    """The steps from `start` through `end`, each a year, a month or a day. May be empty."""
    if start is None and end is None:
        return field
    for date in (start, end):
        if date is not None:
            require_date(date)
    if not has_dates(field.time.values):
        raise InputError("The time axis has no dates, so a period cannot be selected from it.")
    seconds = middles(field) - from_nearest_midnight(day_start)
    dates = [label(time)[:10] for time in from_seconds(seconds, field.time.values)]
    first, last = start or "", end or "9999"
    return field.isel(
        time=np.flatnonzero([first <= day and day[: len(last)] <= last for day in dates])
    )


def labelled_by_span(field: xr.DataArray) -> xr.DataArray:
    """Move the stamp of a day or longer step from its end, on the next day, to its start."""
    step, start = (field.time.attrs.get(key) for key in SPAN)
    if step is None or step < DAY or start != -step:
        return field
    stamps = from_seconds(to_seconds(field.time.values) - step, field.time.values)
    return field.assign_coords(time=("time", stamps, field.time.attrs | {START: 0}))


def start_offset(field: xr.DataArray, purpose: str) -> int:
    """Return the `START` attribute. If it is missing, warn and assume zero."""
    if START in field.time.attrs:
        return int(field.time.attrs[START])
    notify(
        f"{name_of(field)} does not say which end of a step its stamps mark, so {purpose} assume "
        "the start. If it is the end, use --stamp end."
    )
    return 0


def step_start(field: xr.DataArray) -> int:
    """The seconds by which the steps begin after midnight: nine hours for days from 09:00."""
    step, start = (field.time.attrs.get(key) for key in SPAN)
    if step is None or start is None:
        return 0
    return int(to_seconds(field.time.values[:1])[0] + start) % step


def seconds_of_clock(name: str, clock: object) -> int:
    """The seconds from midnight to a time of day such as `09:00`."""
    if not (match := _CLOCK.fullmatch(str(clock).strip())):
        raise InputError(f"{name}: {clock!r} is not a time of day. Write HH:MM, such as 09:00.")
    return int(match[1]) * HOUR + int(match[2] or 0) * 60


def clock(seconds: int) -> str:
    return f"{seconds % DAY // HOUR:02}:{seconds % HOUR // 60:02}"


def from_nearest_midnight(start: int) -> int:
    """Turn the time at which days start into an offset from the midnight of their date.

    A day has the date of its middle, so one that starts at noon or later starts the day before.
    """
    return (start + DAY // 2) % DAY - DAY // 2


def require_unbroken(field: xr.DataArray) -> int:
    """The step in seconds. Raises `InputError` unless each step follows on the one before."""
    name, stamps = name_of(field), field.time.values
    step = field.time.attrs.get(STEP)
    if step is None or not has_dates(stamps):
        raise InputError(f"{name} has one step or no dates. Give a series with a CF time axis.")
    if (holes := np.flatnonzero(np.diff(to_seconds(stamps)) != step)).size:
        raise InputError(
            f"{name} has {holes.size} gap(s) in time, the first from {label(stamps[holes[0]])} to "
            f"{label(stamps[holes[0] + 1])}. Fill them, or take each unbroken period on its own."
        )
    return int(step)


def unbroken_runs(field: xr.DataArray, multiple: int) -> list[xr.DataArray]:
    """The stretches without gaps, each trimmed to whole periods of `multiple` steps."""
    step = field.time.attrs.get(STEP) or require_unbroken(field)
    numbers = starts(field) // step
    runs = []
    for steps in np.split(np.arange(numbers.size), np.flatnonzero(np.diff(numbers) != 1) + 1):
        first = steps[0] + -numbers[steps[0]] % multiple
        if (count := (steps[-1] + 1 - first) // multiple * multiple) > 0:
            runs.append(field.isel(time=slice(first, first + count)))
    if not runs:
        raise InputError(
            f"{name_of(field)} has no {multiple} steps in a row. Give a longer series."
        )
    return runs


def subdivided(field: xr.DataArray, factor: int) -> xr.Variable:
    """The time axis with `factor` steps in each of its own, stamped at their starts."""
    step, stamps = field.time.attrs.get(STEP) or require_unbroken(field), field.time.values
    if step % factor:
        raise InputError(f"{name_of(field)}: {factor} does not divide its {step}-second steps.")
    firsts = to_seconds(stamps) + start_offset(field, "the shorter steps")
    seconds = (firsts[:, None] + np.arange(0, step, step // factor)).ravel()
    attributes = field.time.attrs | {STEP: step // factor, START: 0}
    return xr.Variable("time", from_seconds(seconds, stamps), attributes)


def is_forecast(field: xr.DataArray) -> bool:
    return INIT in field.coords and field[INIT].dims == ("time",)


def leads(field: xr.DataArray) -> np.ndarray:
    """The days from each step's start date to its stamp."""
    return (to_seconds(field.time.values) - to_seconds(field[INIT].values)) / DAY


def starts(field: xr.DataArray) -> np.ndarray:
    """The start of each step in seconds, or its stamp if the field has no bounds."""
    return to_seconds(field.time.values) + field.time.attrs.get(START, 0)


def middles(field: xr.DataArray) -> np.ndarray:
    """The middle of each step in seconds, or its stamp if the field has no bounds.

    A step belongs to the day of its middle, since a total stamped at midnight may be yesterday's.
    """
    attributes = field.time.attrs
    shift = attributes[START] + attributes[STEP] // 2 if START in attributes else 0
    return to_seconds(field.time.values) + shift


def days(field: xr.DataArray) -> np.ndarray:
    """The day of each step, counted from 1970."""
    return middles(field) // DAY


def days_of_year(field: xr.DataArray) -> np.ndarray:
    """Each step's day of the year, from 1 to 365. 29 February counts as the 28th."""
    dates = xr.DataArray(from_seconds(middles(field), field.time.values)).dt
    return (dates.dayofyear - ((dates.days_in_year == 366) & (dates.dayofyear > 59))).values


def keys(field: xr.DataArray) -> np.ndarray:
    """Return a key for each step: its time in seconds, made unique where stamps repeat."""
    seconds = to_seconds(field.time.values)
    order = np.argsort(seconds, kind="stable")
    turn = np.empty_like(seconds)
    turn[order] = np.arange(seconds.size) - np.searchsorted(seconds[order], seconds[order])
    return seconds + (turn << 40)


def positions(field: xr.DataArray, wanted: np.ndarray) -> np.ndarray:
    """The indices of the steps that have these `keys`."""
    return indices_in(keys(field), wanted)


def at_times_of(field: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
    """Select the steps of `field` that cover exactly those of `like`, in its order."""
    names = f"{name_of(like)} and {name_of(field)}"
    stamps = field.time.values, like.time.values
    available, wanted = map(to_seconds, stamps)
    calendars = set(map(calendar_of, stamps))
    if len(calendars) > 1 and not (calendars == {"julian", "standard"} and is_modern(wanted)):
        raise InputError(f"{names} use different calendars, so they cannot be paired.")
    steps = [one.time.attrs[STEP] for one in (like, field) if START in one.time.attrs]
    if len(set(steps)) > 1:
        lengths = " and ".join(map(describe_duration, steps))
        raise InputError(f"{names} have steps of {lengths}. Sum them to one step first.")
    if len(steps) == 2:
        # One file may stamp a step at its end, and the other at its start.
        available, wanted = available + field.time.attrs[START], wanted + like.time.attrs[START]
    return _select_steps(field, available, like, wanted)


def at_step_numbers_of(field: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
    """As `at_times_of`, but pair by `step_numbers`, so that the bounds need not be the same."""
    if field.time.equals(like.time):
        return field
    return _select_steps(field, step_numbers(field), like, step_numbers(like))


def step_numbers(field: xr.DataArray) -> np.ndarray:
    """Count the steps from 1970 by their middles: a day has one number however it is stamped."""
    return middles(field) // field.time.attrs.get(STEP, 1)


def _select_steps(
    field: xr.DataArray, available: np.ndarray, like: xr.DataArray, wanted: np.ndarray
) -> xr.DataArray:
    """Select the steps of `like` from `field`, given a key for each step of both."""
    if np.array_equal(available, wanted):
        return field
    if (absent := ~np.isin(wanted, available)).any():
        raise InputError(
            f"{name_of(field)} lacks {absent.sum()} of the {absent.size} times of {name_of(like)}, "
            f"the first {label(like.time.values[absent][0])}. Give both for the same period."
        )
    return field.isel(time=indices_in(available, wanted))
