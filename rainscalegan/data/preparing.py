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
    day_starts: str | None = None,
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
        day_starts: the time at which those days start, such as `"09:00"` for a gauge's days. It is
            in the time of the data, which is usually UTC. By default it is midnight.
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
    if day_starts is not None and not daily:
        raise InputError("--day-starts says when the days of --daily start. Give both.")
    day_start = 0 if day_starts is None else times.seconds_of_clock(day_starts)

    def cut(field: xr.DataArray) -> xr.DataArray:
        field = field if bbox is None else crop(field, bbox)
        return field if multiple_of is None else trim(field, multiple_of)

    grid = None if like is None else cut(open_grid(like))

    def prepared(field: xr.DataArray) -> xr.DataArray:
        field = cut(field) if grid is None else field
        field = projections.with_current_attributes(_in_period(field, start, end, day_start))
        field = field if grid is None else remapping.regrid(field, grid)
        field = sum_over(field, times.DAY, day_start) if daily else field
        if day_starts is not None and (own := times.step_start(field)) != day_start:
            raise InputError(
                f"{grids.name_of(field)} has days from {times.clock(own)}, which cannot be made to "
                f"start at {times.clock(day_start)}. Give shorter steps, or leave out --day-starts."
            )
        return field

    return stacks.for_each(as_read(fields), prepared)


def _in_period(
    field: xr.DataArray, start: str | None, end: str | None, day_start: int
) -> xr.DataArray:
    name = grids.name_of(field)
    selected = times.select_period(field, start, end, day_start)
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


def at_step(field: xr.DataArray, wanted: int | None, start: int = 0) -> xr.DataArray:
    """Averaged over steps of `wanted` seconds that begin at `start`, if its own are shorter."""
    own = field.time.attrs.get(times.STEP)
    if wanted and not own and stacks.is_rain(field.attrs):
        return units.in_units(field, units.units_for_step(wanted))  # One step, of unknown length.
    if not (own and wanted and own < wanted):
        return field
    span = times.describe_duration(wanted) + (f" from {times.clock(start)}" if start else "")
    notify(f"{grids.name_of(field)} was averaged over steps of {span}.")
    if not stacks.is_rain(field.attrs):
        field = field.assign_coords(time=field.time.assign_attrs({times.START: 0}))
    summed = sum_over(field, wanted, start)
    summed.attrs.pop("time_factor", None)
    return summed


def at_longest_step(*fields: xr.DataArray) -> list[xr.DataArray]:
    """Each averaged over the steps of the one with the longest, by that one's own bounds."""
    longest = max(reversed(fields), key=lambda field: field.time.attrs.get(times.STEP, 0))
    step, start = longest.time.attrs.get(times.STEP), times.step_start(longest)
    return [at_step(field, step, start) for field in fields]


def on_steps_of(field: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
    """Ready to pair with `like`: summed over its steps, or counted as its days of the same date."""
    step, start = like.time.attrs.get(times.STEP), times.step_start(like)
    field = at_step(field, step, start)
    own = times.step_start(field)
    has_bounds = all(times.START in one.time.attrs for one in (field, like))
    if own == start or not has_bounds or not field.time.attrs[times.STEP] == step == times.DAY:
        return field
    notify(
        f"The days of {grids.name_of(field)} start at {times.clock(own)}, and those of "
        f"{grids.name_of(like)} at {times.clock(start)}. They are paired by date; shorter steps "
        "would be summed to the same hours."
    )
    shift = times.from_nearest_midnight(start) - times.from_nearest_midnight(own)
    moved = {times.START: field.time.attrs[times.START] + shift}
    return field.assign_coords(time=field.time.assign_attrs(moved).variable)


def sum_over(field: xr.DataArray, seconds: int, start: int = 0) -> xr.DataArray:
    """Means over complete periods of `seconds`, stamped at their start.

    The periods are counted from `start` seconds after midnight.
    """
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
        return _for_each_start(field, seconds, start)
    if step < seconds and start and (overhang := int(starts[0] - start) % step):
        field, starts = _moved_back(field, starts, overhang)
    if ((starts - start) % step).any():
        raise InputError(
            f"{name}: its steps straddle the boundaries of {period}, so they cannot be summed. "
            "Check --stamp."
        )
    periods, counts = np.unique((starts - start) // seconds, return_counts=True)
    per_period = seconds // step
    complete = counts == per_period
    stamps = times.from_seconds(periods * seconds + start, field.time.values)
    if not complete.any():
        raise InputError(
            f"{name}: no complete period of {period}: the fullest has {counts.max(initial=0)} of "
            f"its {per_period} steps. Add the neighbouring files; a total stamped 00:00 at its end "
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


def _moved_back(
    field: xr.DataArray, starts: np.ndarray, seconds: int
) -> tuple[xr.DataArray, np.ndarray]:
    """The means over steps that start `seconds` earlier, with their starts."""
    step = field.time.attrs[times.STEP]
    notify(
        f"{grids.name_of(field)}: a step of {times.describe_duration(step)} that straddles two "
        "periods is shared between them, as if its rain were even."
    )
    later = np.flatnonzero(np.diff(starts) == step) + 1
    share, own = np.float32(seconds / step), field.isel(time=later)
    means = share * field.isel(time=later - 1).data + (1 - share) * own.data
    return own.copy(data=means), starts[later] - seconds


def _for_each_start(forecast: xr.DataArray, seconds: int, start: int) -> xr.DataArray:
    sums = []
    for date in np.unique(forecast[times.INIT].values):
        own = forecast.isel(time=np.flatnonzero(forecast[times.INIT].values == date))
        summed = sum_over(own.drop_vars(times.INIT), seconds, start)
        sums.append(summed.assign_coords({times.INIT: ("time", [date] * summed.sizes["time"])}))
    return xr.concat(sums, "time", coords="minimal", compat="override", join="override")
