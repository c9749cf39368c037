"""Joining the files of one series along time."""

import numpy as np
import xarray as xr

from rainscalegan.data import grids, times
from rainscalegan.errors import InputError

# Two copies of a step may have been packed differently.
_PACKING_SHARE = 1e-3


def join(parts: list[xr.DataArray]) -> xr.DataArray:
    """One series in order of time, on the grid of the earliest part, each step once."""
    if len({times.calendar_of(part.time.values) for part in parts}) > 1:
        raise InputError("the files use different calendars. Name the files of one series.")
    if not times.has_dates(parts[0].time.values):
        if len(parts) > 1:
            raise InputError("the files have no dates, so they cannot be put in order.")
        return parts[0]
    if len(set(map(times.is_forecast, parts))) > 1:
        raise InputError("only some of the files are forecasts. Name the files of one series.")
    numbers = sorted({p.member.item() for p in parts}) if all(map(_is_one_member, parts)) else []
    if len(numbers) > 1:
        return _as_ensemble([join([p for p in parts if p.member.item() == n]) for n in numbers])
    parts = sorted(parts, key=lambda part: times.to_seconds(part.time.values).min())
    first = parts[0]
    for part in parts[1:]:
        if part.shape[:-3] + part.shape[-2:] != first.shape[:-3] + first.shape[-2:]:
            raise InputError(
                f"{grids.name_of(part)} has the shape {part.shape} and {grids.name_of(first)} has "
                f"{first.shape}. Name files that differ only in time."
            )
    variables = [first.variable, *(grids.on_grid_of(part, first).variable for part in parts[1:])]
    stamps = np.concatenate([part.time.values for part in parts])
    coordinates = {name: value.variable for name, value in first.coords.items()}
    coordinates["time"] = xr.Variable("time", stamps, first.time.attrs)
    if times.is_forecast(first):
        starts = np.concatenate([part[times.INIT].values for part in parts])
        coordinates[times.INIT] = xr.Variable("time", starts)
    joined = xr.DataArray(xr.Variable.concat(variables, "time"), coordinates, name=first.name)
    return _each_step_once(joined)


def _is_one_member(part: xr.DataArray) -> bool:
    return times.is_forecast(part) and "member" in part.coords and part.sizes.get("member") == 1


def _as_ensemble(members: list[xr.DataArray]) -> xr.DataArray:
    for member in members[1:]:
        if member.shape != members[0].shape or not member.time.equals(members[0].time):
            raise InputError(
                f"members {members[0].member.item()} and {member.member.item()} have different "
                "starts, leads or grids. Name the same files for each."
            )
    return xr.concat(members, "member", coords="minimal", compat="override", join="override")


def _each_step_once(rain: xr.DataArray) -> xr.DataArray:
    seconds = times.to_seconds(rain.time.values)
    if times.is_forecast(rain):
        # By start, then by lead.
        starts = times.to_seconds(rain[times.INIT].values)
        seconds = (np.unique(starts, return_inverse=True)[1] << 32) + seconds - starts
    if (np.diff(seconds) > 0).all():
        return rain
    _, kept, twin = np.unique(seconds, return_index=True, return_inverse=True)
    repeats = np.setdiff1d(np.arange(seconds.size), kept)
    if repeats.size:
        again, original = (
            rain.variable.isel(time=index) for index in (repeats, kept[twin[repeats]])
        )
        space = [dim for dim in rain.dims if dim != "time"]
        tolerance = _PACKING_SHARE * abs(original).fillna(0).max() + 1e-12
        differs = (abs(again - original) > tolerance) | (again.isnull() != original.isnull())
        if (clashes := repeats[differs.any(space).values]).size:
            raise InputError(
                f"{times.label(rain.time.values[clashes[0]])} occurs twice with different values "
                f"({clashes.size} such step(s)). Remove the file or version that you do not want."
            )
    return rain.isel(time=kept)
