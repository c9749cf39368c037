"""Converting forecasts between starts and leads, and one axis of valid times that may repeat."""

import math
import re
from pathlib import Path

import numpy as np
import xarray as xr

from rainscalegan.fields import times
from rainscalegan.fields.times import DAY, HOUR, INIT
from rainscalegan.utils.errors import InputError

LAYOUT = "forecast_dimensions"
"""The attribute of `time` that names the file's own dimensions of start and lead."""

_START_NAMES = re.compile(
    r"forecast_reference_time|init(ial)?(_?(time|date))?|reftime|start_?(date|time)|indexing_time|s"
)
_LEAD_NAMES = re.compile(r"forecast_period|step|lead(_?(time|day)s?)?|l")
_LEAD_UNITS = {"day": DAY, "hour": HOUR, "minute": 60, "second": 1}
# Shorter "forecasts" are the cycles of a reanalysis, and longer ones are climate runs.
_LEADS = (2 * DAY, 400 * DAY)
_ACCESS_S_NAME = re.compile(r"_(\d{4})(\d\d)(\d\d)_e(\d\d)\.nc$")


def is_forecast_range(longest_lead: int) -> bool:
    return _LEADS[0] < longest_lead <= _LEADS[1]


def are_short_forecasts(valid: np.ndarray, longest_lead: int) -> bool:
    """Whether an ensemble's starts overlap, so that they cannot be joined into one series."""
    return DAY <= longest_lead <= _LEADS[0] and np.unique(valid).size < valid.size


def flattened(field: xr.DataArray, source: str) -> xr.DataArray | None:
    """A forecast along its valid times, or none if `field` is no forecast."""
    field = _with_start_and_member_from_name(field, source)
    start = _coordinate(field, "forecast_reference_time", _START_NAMES, is_dated=True)
    lead = _coordinate(field, "forecast_period", _LEAD_NAMES, is_dated=False)
    if lead is not None and lead.name in field.dims:
        start = (
            start
            if start is not None
            else _coordinate(field, "time", re.compile("time"), is_dated=True)
        )
        if start is None or lead.dims == start.dims:
            return None
        layout = {LAYOUT: f"{start.name} {lead.name}"} if start.ndim else {}
        return _along_leads(field, start, str(lead.name), _lead_seconds(lead), layout)
    valid = _coordinate(
        field.drop_vars([start.name] if start is not None else []),
        "time",
        re.compile("(valid_)?time"),
        is_dated=True,
    )
    if start is None or valid is None or valid.ndim != 1 or start.dims not in ((), valid.dims):
        return None
    leads = times.to_seconds(valid.values) - times.to_seconds(np.atleast_1d(start.values))
    if not start.ndim:
        return _along_leads(field, start, str(valid.dims[0]), leads, {})
    if not is_forecast_range(leads.max()):
        return None
    return field.drop_vars([start.name]).assign_coords({INIT: (valid.dims, start.values)})


def unflattened(field: xr.DataArray) -> xr.DataArray:
    """With the dimensions of start and lead that its file had, if every start has every lead."""
    if LAYOUT not in field.time.attrs or not times.is_forecast(field):
        return field
    starts, leads = np.unique(field[INIT].values), times.leads(field)
    if leads.size % starts.size or np.ptp(leads.reshape(starts.size, -1), axis=0).any():
        return field
    start, lead = field.time.attrs[LAYOUT].split()
    shape, axis = (starts.size, leads.size // starts.size), field.ndim - 3
    coordinates = {name: c.variable for name, c in field.coords.items() if "time" not in c.dims}
    coordinates |= {
        start: xr.Variable(start, starts, {"standard_name": "forecast_reference_time"}),
        lead: xr.Variable(
            lead, leads[: shape[1]], {"standard_name": "forecast_period", "units": "days"}
        ),
        "valid_time": xr.Variable((start, lead), field.time.values.reshape(shape)),
    }
    if field.chunks is not None:
        field = field.chunk(time=shape[1])
    data = field.data.reshape(*field.shape[:axis], *shape, *field.shape[-2:])
    dims = (*field.dims[:axis], start, lead, *field.dims[-2:])
    return xr.DataArray(data, coordinates, dims, field.name, field.attrs)


def _with_start_and_member_from_name(field: xr.DataArray, source: str) -> xr.DataArray:
    """Add the start and the member that ACCESS-S states only in a file's name."""
    named = _ACCESS_S_NAME.search(Path(source).name)
    if not named or "member" in field.dims:
        return field
    start = np.datetime64("-".join(named.groups()[:3]), "ns")
    return field.assign_coords({INIT: start}).expand_dims(member=[int(named[4])])


def _coordinate(
    field: xr.DataArray, standard_name: str, names: re.Pattern, *, is_dated: bool
) -> xr.DataArray | None:
    for name, coordinate in field.coords.items():
        is_it = coordinate.attrs.get("standard_name") == standard_name or names.fullmatch(
            str(name).lower()
        )
        if (
            is_it
            and coordinate.ndim <= 1
            and coordinate.size
            and times.has_dates(np.atleast_1d(coordinate.values)) == is_dated
        ):
            return coordinate
    return None


def _lead_seconds(lead: xr.DataArray) -> np.ndarray:
    if lead.dtype.kind == "m":
        return lead.values.astype("timedelta64[s]").astype(np.int64)
    units = str(lead.attrs.get("units", "day" if "day" in str(lead.name) else "")).lower()
    for name, seconds in _LEAD_UNITS.items():
        if units in (name, f"{name}s", name[0]) and units != "m":
            return np.rint(lead.values.astype(float) * seconds).astype(np.int64)
    raise InputError(
        f"its lead, {lead.name}, has the units {units!r}. Give it the units days or hours; monthly "
        "forecasts cannot be downscaled."
    )


def _along_leads(
    field: xr.DataArray,
    start: xr.DataArray,
    dim: str,
    leads: np.ndarray,
    attributes: dict,
) -> xr.DataArray | None:
    dims, starts = (*start.dims, dim), np.atleast_1d(start.values)
    seconds = times.to_seconds(starts)[:, None] + leads
    is_ensemble = field.ndim - len(dims) > 2 and math.prod(field.shape[:-2]) > seconds.size
    # Without valid times, its starts and leads could not be laid along one axis in any other way.
    is_apart = are_short_forecasts(seconds, leads.max()) or (
        start.ndim and "valid_time" not in field.coords
    )
    if not is_forecast_range(leads.max()) and not (
        is_ensemble and is_apart and leads.max() <= _LEADS[0]
    ):
        return None
    stale = [
        name
        for name, coordinate in field.coords.items()
        if set(coordinate.dims) & set(dims) or name in (start.name, "time", "valid_time")
    ]
    bounds = field[dim].attrs.get("bounds") if not start.ndim else None
    field = field.drop_vars(stale)
    flat = field.stack(valid=dims, create_index=False).rename(valid="time")
    attributes = attributes | ({"bounds": bounds} if bounds else {})
    return flat.assign_coords(
        {
            "time": ("time", times.from_seconds(seconds.ravel(), starts), attributes),
            INIT: ("time", starts.repeat(leads.size)),
        }
    )
