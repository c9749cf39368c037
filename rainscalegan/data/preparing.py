"""Cropping a field and summing it over longer steps."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from rainscalegan.data import grids, projections, remapping, stacks, times, units
from rainscalegan.data.reading.several import as_read
from rainscalegan.data.static import open_grid
from rainscalegan.errors import InputError, notify, require_whole_number
from rainscalegan.files import PathLike

Box = Sequence[float]

# This tolerance keeps a cell whose centre is on the edge of the box, despite rounding.
_EDGE_DEGREES = 1e-4


def prepare(
    fields: stacks.Fields,
    *,
    bbox: Box | None = None,
    start: str | None = None,
    end: str | None = None,
    daily: bool = False,
    multiple_of: int | None = None,
    like: PathLike | xr.DataArray | xr.Dataset | None = None,
) -> stacks.Fields:
    """Crop fields in space and time, and optionally aggregate them to days.

    Args:
        fields: what `open_field` or `open_fields` returns, or any rain with a `units` attribute.
        bbox: south, north, west and east, in degrees.
        start: the first year, month or day to keep, as `"2020"`, `"2020-06"` or `"2020-06-01"`.
        end: the last year, month or day to keep.
        daily: whether to sum to days. Incomplete days are dropped, with a warning.
        multiple_of: trim the grid so that this number divides it.
        like: a field or a file whose grid the result takes, before any cropping. Rain is
            regridded conservatively and other variables bilinearly.

    Returns:
        The same kind of object, lazy if `fields` is.

    Raises:
        InputError: if nothing lies in the box, the period or the grid of `like`, or no day is
            complete.

    Example:
        >>> import rainscalegan as rsg
        >>> hours = rsg.load_dataset("radar-sample").test
        >>> day = rsg.prepare(hours, end="2018-05-17", daily=True, multiple_of=16)
        >>> day.shape, day.units
        ((1, 176, 176), 'mm day-1')
    """

    def cut(field: xr.DataArray) -> xr.DataArray:
        field = field if bbox is None else crop(field, bbox)
        return field if multiple_of is None else trim(field, multiple_of)

    grid = None if like is None else cut(open_grid(like))

    def prepared(field: xr.DataArray) -> xr.DataArray:
        field = cut(field) if grid is None else field
        field = projections.with_current_attributes(_in_period(field, start, end))
        field = field if grid is None else remapping.regrid(field, grid)
        return sum_over(field, times.DAY) if daily else field

    return stacks.for_each(as_read(fields), prepared)


def _in_period(field: xr.DataArray, start: str | None, end: str | None) -> xr.DataArray:
    name = grids.name_of(field)
    selected = times.select_period(field, start, end)
    if not selected.sizes["time"]:
        first, last = (times.label(stamp) for stamp in field.time.values[[0, -1]])
        raise InputError(
            f"{name}: no time step lies from {start or 'the start'} to {end or 'the end'}. "
            f"The data run from {first} to {last}."
        )
    if not times.is_forecast(field) and (holes := times.gaps(selected.time.values)):
        notify(
            f"{name}: {len(holes)} gap(s) in time, the first from {holes[0][0]} to {holes[0][1]}."
        )
    return selected


def crop(field: xr.DataArray, bbox: Box) -> xr.DataArray:
    """The cells whose centres lie in the box, which runs east from its western edge.

    On a rotated or projected grid, the result is the smallest rectangle that holds them all.
    """
    south, north, west, east = bbox if len(bbox) == 4 else [np.nan] * 4
    if not -90 <= south <= north <= 90 or not np.isfinite([west, east]).all():
        raise InputError(f"The box {bbox} is not south, north, west, east in degrees.")
    if not (pair := grids.latitude_and_longitude(projections.with_degrees(field))):
        raise InputError(
            f"{grids.name_of(field)} has no latitudes and longitudes, so a box cannot be cut from "
            "it. Leave out --bbox."
        )
    latitude, longitude = pair
    eastward = (longitude.variable.astype(np.float64) - west + _EDGE_DEGREES) % 360
    width = 360 if east - west >= 360 else (east - west) % 360
    inside = (
        (latitude.variable >= south - _EDGE_DEGREES)
        & (latitude.variable <= north + _EDGE_DEGREES)
        & (eastward <= width + 2 * _EDGE_DEGREES)
    ).compute()
    if not inside.any():
        raise InputError(
            f"{grids.name_of(field)} ({grids.describe_grid(field)}) has no cell in the box {bbox}. "
            "The order is south, north, west, east."
        )
    y, x = grids.spatial_dims(field)
    rows, columns = np.flatnonzero(inside.any(x)), np.flatnonzero(inside.any(y))
    field = field.isel({y: slice(rows[0], rows[-1] + 1)})
    if longitude.name != x:
        return field.isel({x: slice(columns[0], columns[-1] + 1)})
    columns = columns[np.argsort(eastward.values[columns])]
    if x in grids.descending_axes(field):
        columns = columns[::-1]
    values = longitude.values[columns]
    turns = np.round((west + eastward.values[columns] - values) / 360)
    return field.isel({x: columns}).assign_coords({x: (x, values + 360 * turns, longitude.attrs)})


def trim(field: xr.DataArray, multiple: int) -> xr.DataArray:
    """Drop the cells at the high end of each axis that do not fill a block."""
    require_whole_number("The block size", multiple, 1, min(field.shape[-2:]))
    flips = grids.descending_axes(field)
    kept = {
        dim: slice(field.sizes[dim] // multiple * multiple) for dim in grids.spatial_dims(field)
    }
    return field.isel(flips).isel(kept).isel(flips)


def sum_over(field: xr.DataArray, seconds: int) -> xr.DataArray:
    """Means over complete periods of `seconds`, counted from midnight, stamped at their start."""
    name, period = grids.name_of(field), times.describe_duration(seconds)
    step = field.time.attrs.get(times.STEP)
    if step is None:
        raise InputError(
            f"{name} has one step or no dates, so it cannot be summed to {period}. Name the whole "
            "series, with a CF time axis."
        )
    if seconds % step:
        raise InputError(
            f"{name}: steps of {times.describe_duration(step)} cannot be summed to {period}. Use "
            "data whose step divides that."
        )
    starts = times.to_seconds(field.time.values) + times.start_offset(
        field, f"the sums over {period}"
    )
    if step == seconds and ((starts % step).any() or field.time.attrs.get(times.START) == 0):
        return field
    if times.is_forecast(field):
        return _for_each_start(field, seconds)
    if (starts % step).any():
        raise InputError(
            f"{name}: its steps straddle the boundaries of {period}, so they cannot be summed. "
            "Check --stamp."
        )
    periods, counts = np.unique(starts // seconds, return_counts=True)
    per_period = seconds // step
    complete = counts == per_period
    stamps = times.from_seconds(periods * seconds, field.time.values)
    if not complete.any():
        raise InputError(
            f"{name}: no complete period of {period}: the fullest has {counts.max()} of its "
            f"{per_period} steps. Add the neighbouring files; a total stamped 00:00 at its end "
            "belongs to the day before."
        )
    if not complete.all():
        dropped = [times.label(stamp) for stamp in stamps[~complete]]
        listed = ", ".join(dropped[:4]) + (", …" if len(dropped) > 4 else "")
        notify(f"{name}: dropped {len(dropped)} incomplete period(s) of {period}: {listed}.")
    steps = field.isel(time=np.flatnonzero(complete.repeat(counts)))
    if steps.chunks is not None:
        steps = steps.chunk(time=max(1, max(steps.chunksizes["time"]) // per_period) * per_period)
    # xarray's mean would skip NaN, but a period with a missing step must be missing too.
    means = steps.drop_vars("time").coarsen(time=per_period).reduce(np.mean, keep_attrs=True)
    attributes = field.time.attrs | {times.STEP: seconds, times.START: 0}
    means = means.assign_coords(time=("time", stamps[complete], attributes))
    means.encoding["source"] = name
    if not stacks.is_rain(field.attrs):
        return means
    return units.in_units(means, units.units_for_step(seconds))


def _for_each_start(forecast: xr.DataArray, seconds: int) -> xr.DataArray:
    sums = []
    for start in np.unique(forecast[times.INIT].values):
        own = forecast.isel(time=np.flatnonzero(forecast[times.INIT].values == start))
        summed = sum_over(own.drop_vars(times.INIT), seconds)
        sums.append(summed.assign_coords({times.INIT: ("time", [start] * summed.sizes["time"])}))
    return xr.concat(sums, "time", coords="minimal", compat="override", join="override")
