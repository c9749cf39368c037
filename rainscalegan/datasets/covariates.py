"""Coarse inputs from another source than the fine fields, matched to a data set's splits."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from rainscalegan.fields import grids, regridding, stacks, summing, templates, times
from rainscalegan.fields.coarsening import on_coarse_grid
from rainscalegan.fields.regridding import Regridder
from rainscalegan.io.multivariate import as_fields, open_fields
from rainscalegan.utils.errors import InputError
from rainscalegan.utils.files import PathLike


def open_stack(source: PathLike | list[str] | xr.Dataset) -> xr.DataArray:
    is_array = isinstance(source, xr.Dataset | xr.DataArray)
    fields = as_fields(source) if is_array else open_fields(source)  # type: ignore[arg-type]
    coarse = stacks.stack(fields)
    coarse.encoding["source"] = f"{', '.join(map(str, fields))} of {grids.name_of(coarse)}"
    return coarse


def on_cells_of(
    coarse: xr.DataArray,
    name: str,
    splits: Sequence[xr.DataArray],
    factor: int | None,
    time_factor: int,
) -> xr.DataArray:
    """Select the coarse cells that cover the fine grid, at the times of all the splits."""
    if factor is None:
        raise InputError(
            f"{grids.name_of(coarse)} is not a forecast: it needs start dates, and leads of over "
            "two days."
        )
    require_one_series(coarse)
    cells = on_coarse_grid(splits[0].isel(time=[0]), factor)
    cells = templates.frame_of(cells)
    cells.encoding["source"] = f"{name}, coarsened by {factor}"
    if not grids.has_cells_of(coarse, cells):
        regridding.require_cover(coarse, cells, "Crop the fine fields with `rainscalegan prepare`.")
        each = stacks.for_each(stacks.unstack(coarse), lambda one: regridding.regrid(one, cells))
        coarse = stacks.stack(each)
    coarse = grids.on_grid_of(coarse, cells)
    if time_factor == 1:
        name, each = grids.name_of(coarse), stacks.unstack(coarse)
        coarse = stacks.stack(
            stacks.for_each(each, lambda one: summing.on_steps_of(one, splits[0]))
        )
        coarse.encoding["source"] = name
    parts = [times.at_times_of(coarse, coarse_times(split, time_factor)) for split in splits]
    return xr.concat(parts, "time", coords="minimal", compat="override")


def as_forecasts_of(
    forecasts: xr.DataArray, name: str, splits: Sequence[xr.DataArray]
) -> xr.DataArray:
    """Give forecasts a member dimension and ascending axes.

    They need to share only some days and cells with the splits.
    """
    own_name, observed = grids.name_of(forecasts), splits[0]
    steps = {one.time.attrs.get(times.STEP) for one in (forecasts, observed)}
    if "variable" in observed.dims or steps != {times.DAY}:
        raise InputError(f"{own_name} is a forecast. It and {name} must both be daily rain.")
    if "member" not in forecasts.dims:
        forecasts = forecasts.expand_dims("member", axis=1)
    forecasts = grids.from_greenwich(grids.ascending(forecasts))[0]
    Regridder.between(forecasts, templates.template_of(observed))
    days = np.concatenate([times.days(split) for split in splits])
    calendars = {times.calendar_of(one.time.values) for one in (forecasts, observed)}
    if len(calendars) > 1 or not np.isin(times.days(forecasts), days).any():
        period = times.describe_period(forecasts)
        raise InputError(
            f"{own_name} ({period}) and {name} have no date in common, in one calendar. Give "
            "observations of the days that the forecasts are for."
        )
    return forecasts


def require_one_series(field: xr.DataArray) -> None:
    if "member" in field.dims:
        raise InputError(
            f"{grids.name_of(field)} is an ensemble, where one series is needed. Select a member; "
            "`prepare -o 'run_{member}.nc'` writes a file for each."
        )


def coarse_times(fine: xr.DataArray, time_factor: int) -> xr.DataArray:
    """Return one cell of `fine` on the coarse time axis, for its time stamps."""
    return fine if time_factor == 1 else on_coarse_grid(fine[..., :2, :2], 2, time_factor)
