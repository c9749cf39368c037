"""`prepare` and `coarsen`: cropping, regridding and averaging a user's fields."""

import xarray as xr

from rainscalegan.datasets.sources import opened_if_data_set
from rainscalegan.fields import (
    grids,
    map_projections,
    points,
    regridding,
    stacks,
    times,
)
from rainscalegan.fields.coarsening import on_coarse_grid
from rainscalegan.fields.cropping import Box, crop, trim
from rainscalegan.fields.summing import sum_over
from rainscalegan.io import arguments
from rainscalegan.io.gauges import is_gauges, open_gauges
from rainscalegan.io.multivariate import as_read
from rainscalegan.io.static import open_grid
from rainscalegan.utils.errors import InputError, notify, require_flags, require_whole_number


def prepare(
    fields: stacks.Fields,
    *,
    bbox: Box | None = None,
    start: times.Date | None = None,
    end: times.Date | None = None,
    daily: bool = False,
    day_starts: str | None = None,
    multiple_of: int | None = None,
    like: arguments.Files | xr.DataArray | xr.Dataset | None = None,
) -> stacks.Fields:
    """Crop fields in space and time, and optionally aggregate them to days.

    Args:
        fields: what `open_field` or `open_fields` returns, or any rain with a `units` attribute.
            Gauges from `open_gauges` take the options that concern time.
        bbox: south, north, west and east, in degrees.
        start: the first year, month or day to keep, as `"2020"`, `"2020-06"` or `"2020-06-01"`.
            It may also be a year as a number, a `date`, a `Timestamp` or a `datetime64`.
        end: the last year, month or day to keep.
        daily: whether to sum to days. Incomplete days are dropped, with a warning.
        day_starts: the time at which those days start, such as `"09:00"` for a gauge's days. It is
            in the time of the data, which is usually UTC. By default it is midnight.
        multiple_of: trim the grid so that this number divides it.
        like: a field, a file or a data set's name, whose grid the result takes before any
            cropping. Rain is regridded conservatively and other variables bilinearly.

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
    arguments.require_fields("fields", fields)
    require_flags(daily=daily)
    bbox = None if bbox is None else arguments.as_box(bbox)
    first, last = times.date_text("start", start), times.date_text("end", end)
    like = arguments.as_optional_source("like", like, takes_dict=False)
    if day_starts is not None and not daily:
        raise InputError("--day-starts says when the days of --daily start. Give both.")
    day_start = 0 if day_starts is None else times.seconds_of_clock("day_starts", day_starts)

    if isinstance(fields, xr.DataArray) and is_gauges(fields):
        gauges = open_gauges(fields)
        if not (bbox is None and like is None and multiple_of is None):
            raise InputError(
                f"{grids.name_of(gauges)} holds gauges, and --bbox, --like and --multiple-of are "
                "for grids. Leave them out."
            )
        row = prepare(
            points.as_row(gauges), start=first, end=last, daily=daily, day_starts=day_starts
        )
        return points.from_row(row, gauges)

    def cut(field: xr.DataArray) -> xr.DataArray:
        field = field if bbox is None else crop(field, bbox)
        if multiple_of is None:
            return field
        require_whole_number("multiple_of", multiple_of, 1, min(field.shape[-2:]))
        return trim(field, multiple_of)

    grid = None if like is None else cut(open_grid(opened_if_data_set(like)))

    def prepared(field: xr.DataArray) -> xr.DataArray:
        field = cut(field) if grid is None else field
        field = map_projections.with_current_attributes(_in_period(field, first, last, day_start))
        field = field if grid is None else regridding.regrid(field, grid)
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


def coarsen(fine: stacks.Fields, *, factor: int = 8, time_factor: int = 1) -> stacks.Fields:
    """Average rain, or each variable of a Dataset, over blocks of `factor`×`factor` cells.

    A block's mean is taken over its valid cells, and is missing only if all of them are.

    Args:
        fine: rain with a `units` attribute, such as `open_field` returns, or a Dataset such as
            `open_fields` returns.
        factor: the number of fine cells along each side of a coarse cell.
        time_factor: the number of steps to average in time. Periods are counted from midnight,
            and incomplete ones are dropped.

    Returns:
        The same kind of object on the coarse grid. It is lazy if `fine` is.

    Raises:
        InputError: if a factor is out of range, or `factor` does not divide the grid.

    Example:
        >>> import rainscalegan as rsg
        >>> fine = rsg.load_dataset("radar-sample").samples("test")[:2]
        >>> fine.shape, rsg.coarsen(fine, factor=4).shape
        ((2, 64, 64), (2, 16, 16))
    """
    arguments.require_fields("fine", fine)
    return stacks.for_each(as_read(fine), lambda field: on_coarse_grid(field, factor, time_factor))
