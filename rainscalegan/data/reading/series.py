"""Joining the files of one series along time."""

import numpy as np
import xarray as xr

from rainscalegan.data import grids, members, projections, times
from rainscalegan.data.reading import spans, stamps
from rainscalegan.data.reading.options import Options
from rainscalegan.errors import InputError

# Two copies of a step may have been packed differently.
_PACKING_SHARE = 1e-3


def join(parts: list[xr.DataArray], options: Options = Options()) -> xr.DataArray:  # noqa: B008
    """One series in order of time, on the grid of the earliest part, each step once."""
    undated = [part for part in parts if not times.has_dates(part.time.values)]
    if 0 < len(undated) < len(parts):
        raise InputError(f"{grids.name_of(undated[0])} has no date, inside or in its name.")
    if len({times.calendar_of(part.time.values) for part in parts}) > 1:
        raise InputError("the files use different calendars. Name the files of one series.")
    numbers = [_member_number(part) for part in parts]
    if None not in numbers and len(set(numbers)) > 1:
        return _as_ensemble(parts, numbers, options)
    if not times.has_dates(parts[0].time.values):
        if len(parts) > 1:
            raise InputError(
                "the files have no dates, inside or in their names, so they cannot be put in "
                "order. Name them like rain_20210301T0600."
            )
        return parts[0]
    if len(set(map(times.is_forecast, parts))) > 1:
        raise InputError("only some of the files are forecasts. Name the files of one series.")
    parts = sorted(parts, key=lambda part: times.to_seconds(part.time.values).min())
    parts = stamps.aligned(parts, options)
    first = parts[0]
    for part in parts[1:]:
        if part.shape[:-3] + part.shape[-2:] != first.shape[:-3] + first.shape[-2:]:
            raise InputError(
                f"{grids.name_of(part)} has the shape {part.shape} and {grids.name_of(first)} has "
                f"{first.shape}. Name files that differ only in time."
            )
        _require_one_place(part, first)
    variables = [first.variable, *(grids.on_grid_of(part, first).variable for part in parts[1:])]
    dates = np.concatenate([part.time.values for part in parts])
    coordinates = {name: value.variable for name, value in first.coords.items()}
    coordinates["time"] = xr.Variable("time", dates, first.time.attrs)
    for name in (times.INIT, *spans.COORDINATES):
        if all(name in part.coords for part in parts):
            coordinates[name] = xr.Variable.concat([part[name].variable for part in parts], "time")
        elif coordinates.pop(name, None) is not None and name == spans.START:
            # The first file's span stands for the files that state none.
            coordinates["time"].attrs = spans.as_attributes(first).time.attrs
    joined = xr.DataArray(xr.Variable.concat(variables, "time"), coordinates, name=first.name)
    return each_step_once(joined)


def _require_one_place(part: xr.DataArray, first: xr.DataArray) -> None:
    """Equal axes may belong to different projections, so compare the places of the corners."""
    mappings = [
        [str(one.attrs) for one in field.coords.values() if grids.is_mapping(one)]
        for field in (part, first)
    ]
    if (mappings[0] and mappings[0] == mappings[1]) or grids.is_latitude(first[first.dims[-2]]):
        return
    corners = [
        projections.with_degrees(field[..., [0, -1], :][..., [0, -1]]) for field in (part, first)
    ]
    if not all(map(grids.latitude_and_longitude, corners)):
        return
    own, wanted = (grids.unit_vectors(*grids.degrees_at_cells(one)) for one in corners)
    cell = np.linalg.norm(wanted[0, 0] - wanted[1, 1]) / np.linalg.norm(first.shape[-2:])
    if np.linalg.norm((own - wanted).mean(axis=(0, 1))) > cell > 0:
        raise InputError(
            f"{grids.name_of(part)} and {grids.name_of(first)} lie in different places. "
            "Check their projections, or regrid one with `prepare --like`."
        )


def _member_number(part: xr.DataArray) -> int | None:
    """Of a file that holds one member of a forecast, or of an ensemble of ours."""
    if times.is_forecast(part) and "member" in part.coords and part.sizes.get("member") == 1:
        return part.member.item()
    return None if "member" in part.dims else part.attrs.get(members.NUMBER)


def _as_ensemble(parts: list[xr.DataArray], numbers: list, options: Options) -> xr.DataArray:
    members.require_one_ensemble(parts)
    each = []
    for number in sorted(set(numbers)):
        files = [part for part, own in zip(parts, numbers, strict=True) if own == number]
        one = join(files, options)
        each.append(one if "member" in one.dims else one.expand_dims(member=[number]))
    for member in each[1:]:
        if member.shape != each[0].shape or not member.time.equals(each[0].time):
            raise InputError(
                f"members {each[0].member.item()} and {member.member.item()} have different "
                "starts, leads or grids. Name the same files for each."
            )
    return xr.concat(each, "member", coords="minimal", compat="override", join="override")


def each_step_once(rain: xr.DataArray) -> xr.DataArray:
    """In order of start, if it is a forecast, and of time. Repeated steps must agree."""
    keys = [times.to_seconds(rain.time.values)]
    if times.is_forecast(rain):
        keys.insert(0, times.to_seconds(rain[times.INIT].values))
    elif (np.diff(keys[0]) > 0).all():
        return rain
    if spans.share_starts(rain):
        # Until they are taken apart, totals with one stamp may cover different spans.
        keys += [spans.totals_of(rain), rain[spans.END].values]
    _, kept, twin = np.unique(
        np.stack(keys, axis=1), axis=0, return_index=True, return_inverse=True
    )
    if np.array_equal(kept, np.arange(rain.sizes["time"])):
        return rain
    repeats = np.setdiff1d(np.arange(twin.size), kept)
    if repeats.size:
        again, original = (
            rain.variable.isel(time=index) for index in (repeats, kept[twin.ravel()[repeats]])
        )
        space = [dim for dim in rain.dims if dim != "time"]
        if (clashes := repeats[differences(original, again).any(space).values]).size:
            raise InputError(
                f"{times.label(rain.time.values[clashes[0]])} occurs twice with different values "
                f"({clashes.size} such step(s)). Remove the file or version that you do not want."
            )
    return rain.isel(time=kept)


def differences(original: xr.Variable, again: xr.Variable) -> xr.Variable:
    """Where two copies of the same values differ by more than packing explains."""
    tolerance = _PACKING_SHARE * abs(original).fillna(0).max() + 1e-12
    return (abs(again - original) > tolerance) | (again.isnull() != original.isnull())
