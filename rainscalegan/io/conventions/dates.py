"""Finding a file's dates where CF would not look: other counts, loose variables, and its name."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

import cftime
import numpy as np
import xarray as xr

from rainscalegan.fields import times
from rainscalegan.fields.times import DAY
from rainscalegan.io import layers
from rainscalegan.io.conventions import axes
from rainscalegan.io.options import Options, parse_dates
from rainscalegan.utils.errors import InputError, notify

_BOUNDS = "time_span"
# What a count of nanoseconds since 1970 can hold.
_MAX_SECONDS = 2**63 // 10**9
_CDO_DATES = "day as %Y%m%d.%f"
_DIGITS = re.compile(r"yyyymmdd(hh(mm(ss)?)?)?")
_JULIAN_DAYS = re.compile(r"(?P<modified>modified.|m)?(julian.?(day|date)s?(.number)?|jdn?)")
_JULIAN_DAY_OF_1970, _MODIFIED_DAY_OF_1970 = 2440587.5, 40587
_STAMP_NAMES = re.compile(r"(valid|end)_?(time|date)|time_?end|times?|dates?(_?time)?")
_START_NAMES = re.compile(r"start_?time|time_?start")
_IN_NAME = re.compile(
    r"(?<!\d)(1[89]\d\d|2[0-2]\d\d)([-_.]?)(0[1-9]|1[0-2])\2(0[1-9]|[12]\d|3[01])"
    r"(?:(?:[-_.T ]|[-_.][ST]|)([01]\d|2[0-3])(?:[-_:h]?([0-5]\d)(?:[-_:]?([0-5]\d))?)?)?"
    r"(?!\d|[hH](?![a-z]{2})|min|km)"
)


def counted_as_cf(group: xr.Dataset) -> xr.Dataset:
    """Restate Julian days, dates written as digits, and a few misspellings in CF's units."""
    for name, axis in list(group.variables.items()):
        if axis.ndim > 1 or axis.dtype.kind not in "fiu":
            continue
        units = str(axis.attrs.get("units", "")).strip()
        calendar = axis.attrs.get("calendar", "standard")
        if re.fullmatch(r"\w+ since .*", units, re.IGNORECASE):
            unit, _, epoch = units.split(maxsplit=2)
            axis.attrs = axis.attrs | {"units": f"{unit.lower()} since {epoch}"}
            if zone := re.search(r" (?!UTC|GMT)([A-Z]{3,4})$", epoch):
                source = group.encoding.get("source")
                notify(f"{source}: its times are in {zone[1]}, and are not converted to UTC.")
            # IMERG calls its calendar Julian, and counts in UTC.
            if calendar == "julian" and epoch.endswith(("UTC", "Z")) and epoch[:2] in ("19", "20"):
                _relabel(group, str(name), {"calendar": "standard"})
        elif units == _CDO_DATES or _DIGITS.fullmatch(units.lower()):
            for part in _with_bounds(group, str(name)):
                _recount(group, part, _from_digits(group[part].values, calendar), calendar)
        elif not units and _STAMP_NAMES.fullmatch(str(name).lower()) and _are_dates(axis.values):
            _recount(group, str(name), _from_digits(axis.values, calendar), calendar)
        elif match := _JULIAN_DAYS.fullmatch(units.lower()):
            _count_julian_days(group, str(name), is_modified=bool(match["modified"]))
    return group


def _are_dates(numbers: np.ndarray) -> bool:
    """Whether they are all dates written as digits, such as 2021030106."""
    texts = [f"{number:.0f}" for number in numbers.ravel()]
    is_date = [len(text) % 2 == 0 and date_in_name(text) is not None for text in texts]
    return bool(is_date) and all(is_date)


def _with_bounds(group: xr.Dataset, name: str) -> set[str]:
    return {name, str(group[name].attrs.get("bounds"))} & set(map(str, group.variables))


def _relabel(group: xr.Dataset, name: str, attributes: dict[str, str]) -> None:
    for part in _with_bounds(group, name):
        group.variables[part].attrs = group.variables[part].attrs | attributes


def _recount(group: xr.Dataset, name: str, seconds: np.ndarray, calendar: str) -> None:
    stored = group.variables[name]
    attributes = stored.attrs | {"units": times.EPOCH, "calendar": calendar}
    group[name] = stored.dims, seconds, attributes


def _from_digits(numbers: np.ndarray, calendar: Any) -> np.ndarray:
    """From 20000101.5, or from 2000010112 and longer."""
    fractions, digits = np.modf(numbers.astype(np.float64).ravel())
    texts = [f"{int(number):08}".ljust(14, "0") for number in digits]
    dates = [cftime.datetime.strptime(text, "%Y%m%d%H%M%S", calendar) for text in texts]
    return (times.to_seconds(np.array(dates)) + np.rint(fractions * DAY)).reshape(numbers.shape)


def _count_julian_days(group: xr.Dataset, name: str, *, is_modified: bool) -> None:
    days = group[name].values.astype(np.float64)
    if not days.size or days.min() < (1000 if is_modified else 10**6):
        return  # Days of the year, which lack their year.
    origin = _MODIFIED_DAY_OF_1970 if is_modified else _JULIAN_DAY_OF_1970
    parts = _with_bounds(group, name)
    # A whole Julian day is noon, and names the calendar day around it.
    names_days = not is_modified and len(parts) == 1 and not (days % 1).any()
    for part in parts:
        counted = group[part].values.astype(np.float64) - origin - 0.5 * names_days
        _recount(group, part, np.rint(counted * DAY), "proleptic_gregorian")


def with_text_read(dataset: xr.Dataset) -> xr.Dataset:
    """WRF's `Times`, or a `time` axis of ISO dates."""
    for name in ("Times", "time"):
        if name in dataset.variables and dataset[name].ndim == 1:
            stamps = dataset[name].values
            if stamps.size and isinstance(stamps[0], str | bytes):
                text = np.char.rstrip(np.char.replace(stamps.astype(str), "_", "T"), "Z")
                dates = text.astype("datetime64[s]")
                dataset = dataset.assign_coords({dataset[name].dims[0]: dates})
    return dataset


def with_dates_found(
    dataset: xr.Dataset, name: str, options: Options
) -> tuple[xr.Dataset, str | None]:
    """The data with dates and bounds on the variable `name`, and what a user should be told."""
    field, remark = dataset[name], None
    if options.dates is not None:
        return _with_given_dates(dataset, field, options), None
    if not any(map(_is_dated, field.coords.values())):
        if loose := _loose_stamps(dataset, field):
            dataset = dataset.set_coords(loose)
        else:
            dataset, remark = _with_date_from_outside(dataset, field)
    return _with_span(dataset, dataset[name]), remark


def _with_given_dates(dataset: xr.Dataset, field: xr.DataArray, options: Options) -> xr.Dataset:
    if any(map(_is_dated, field.coords.values())) or _loose_stamps(dataset, field):
        raise InputError("it has dates of its own. Leave out --dates.")
    known = [axes.find_axis(field, axis)[0] for axis in ("T", "Y", "X", "member")]
    others = [str(dim) for dim in field.dims if dim not in known and field.sizes[dim] > 1]
    if (axis := known[0] or next(iter(others), None)) is None:
        dataset = dataset.drop_vars("time", errors="ignore")
        dataset = dataset.assign({field.name: dataset[field.name].expand_dims("time")})
    else:
        dataset = dataset.drop_vars([axis, "time"], errors="ignore").rename_dims(
            {} if axis == "time" else {axis: "time"}
        )
    first, step = parse_dates(str(options.dates))
    stamps = first + step * np.arange(dataset.sizes["time"])
    if np.abs(stamps).max(initial=0) + step > _MAX_SECONDS:
        raise InputError("--dates gives dates outside the years 1678 to 2261. Check its step.")
    starts = stamps - {"middle": step // 2, "end": step}.get(str(options.stamp), 0)
    steps = layers.time_axis(starts + step, starts)
    steps["time"] = steps["time"].copy(data=layers.time_axis(stamps)["time"].values)
    return dataset.assign_coords(steps)


def _is_dated(variable: xr.DataArray) -> bool:
    return variable.ndim <= 2 and variable.size > 0 and times.has_dates(variable.values)


def _loose_stamps(dataset: xr.Dataset, field: xr.DataArray) -> str | None:
    """A variable of dates that the field does not name as its coordinate."""
    for name, variable in dataset.data_vars.items():
        is_named = _STAMP_NAMES.fullmatch(str(name).lower())
        fits = variable.ndim <= 1 and set(variable.dims) <= set(field.dims)
        is_marked = variable.attrs.get("standard_name") == "time" and "start" not in str(name)
        if fits and (is_named or is_marked) and _is_dated(variable):
            return str(name)
    return None


def _with_date_from_outside(
    dataset: xr.Dataset, field: xr.DataArray
) -> tuple[xr.Dataset, str | None]:
    """For one step: the date on an axis that the field does not use, in attributes, or the name."""
    axis = axes.find_axis(field, "T")[0]
    if axis is None or field.sizes[axis] == 1:
        lone = [one for one in dataset.coords.values() if one.size == 1 and _is_dated(one)]
        if lone and axis is None:
            return dataset.squeeze(lone[0].dims), None
        coverage, named = _coverage(dataset), date_in_name(dataset.encoding.get("source", ""))
        if coverage or named is not None:
            stamp = coverage[0] if coverage else named
            dated = dataset.assign_coords({axis: [stamp]} if axis else {"time": stamp})
            from_name = (
                f"no time is stored inside, so it is taken from the name: {times.label(stamp)}"
            )
            return dated, None if coverage else from_name
    if axis in field.coords and (units := field[axis].attrs.get("units")):
        return dataset, (
            f"its time axis is in {str(units)!r}, which gives no dates, so the steps only keep "
            "their numbers. To keep dates, use --dates, or give it units such as 'days since "
            "2000-01-01'"
        )
    return dataset, None


def date_in_name(path: str) -> np.datetime64 | None:
    """The first date in a file's name, with any time of day after it."""
    # The Deutscher Wetterdienst writes the year with two digits.
    name = re.sub(r"^(raa\d\d-.*?-)(?=\d{10}-)", r"\g<1>20", Path(path).name)
    for match in _IN_NAME.finditer(name):
        year, _, month, day, hour, minute, second = match.groups("00")
        with suppress(ValueError):
            return np.datetime64(f"{year}-{month}-{day}T{hour}:{minute}:{second}", "ns")
    return None


def _coverage(dataset: xr.Dataset) -> list[np.datetime64]:
    """The start and any end of the time that the file's attributes say it covers."""
    stated = [dataset.attrs.get(f"time_coverage_{edge}", "") for edge in ("start", "end")]
    stated = re.findall(r"GranuleDateTime=([^;]+)", str(dataset.attrs.get("FileHeader"))) or stated
    found = []
    with suppress(ValueError):
        for text in filter(None, map(str, stated)):
            moment = np.datetime64(re.sub(r" ?(Z|UTC)$", "", text.strip()), "ms")
            # An end is often written as 05:59:59.
            found.append((moment + np.timedelta64(1, "s")).astype("M8[m]").astype("M8[ns]"))
    return (
        found if all(1800 < one.astype("M8[Y]").astype(int) + 1970 < 2262 for one in found) else []
    )


def _with_span(dataset: xr.Dataset, field: xr.DataArray) -> xr.Dataset:
    """Give the stamps bounds, from a start time beside them or from one step's coverage."""
    dated = {str(name): one for name, one in field.coords.items() if _is_dated(one)}
    names = [name for name in dated if not _START_NAMES.fullmatch(name.lower())]
    if len(names) != 1 or (stamps := dated[names[0]]).attrs.get("bounds") in dataset.variables:
        return dataset
    edges = None
    for name in filter(_START_NAMES.fullmatch, map(str, dataset.variables)):
        starts = dataset[name]
        # A start that several steps share is a forecast's.
        is_own = _is_dated(starts) and np.unique(starts).size == stamps.size == starts.size
        if is_own and (starts.values.ravel() < stamps.values.ravel()).all():
            edges = np.stack([starts.values.ravel(), stamps.values.ravel()], axis=1)
            dataset = dataset.drop_vars(name)
    if edges is None and stamps.size == 1 and stamps.dtype.kind == "M":
        coverage, stamp = _coverage(dataset), stamps.values.ravel()[0]
        # A step cut from a longer file keeps that file's attributes.
        if (
            len(coverage) == 2
            and coverage[0] <= stamp <= coverage[1]
            and ("FileHeader" in dataset.attrs or (stamps.ndim == 0 and not stamps.encoding))
        ):
            edges = np.array([coverage])
    if edges is None:
        return dataset
    stamps = stamps.variable.copy(deep=False)
    stamps.attrs = stamps.attrs | {"bounds": _BOUNDS}
    return dataset.assign({_BOUNDS: (("span", "edge"), edges)}).assign_coords({names[0]: stamps})
