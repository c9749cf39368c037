"""One method on one field or stack, whichever way its file orders the axes."""

import dask.array
import numpy as np
import xarray as xr

from rainscalegan.data import grids, projections, stacks, times
from rainscalegan.data.coarsening import on_fine_grid, on_own_grid
from rainscalegan.data.units import in_units, units_for_step
from rainscalegan.downscaling.blocks import fine_blocks
from rainscalegan.errors import InputError, notify
from rainscalegan.protocol import Joint, Method, OntoGrid, OwnEnsemble, time_factor_of


def downscaled(
    coarse: xr.DataArray, method: Method, members: int, seed: int, persistence: float = 0.0
) -> xr.DataArray:
    """The result is lazy."""
    flips = grids.descending_axes(coarse)
    upright = coarse.isel(flips)
    # A global grid is rolled to start at 0°, so the result does not depend on the file's layout.
    turned, turn = grids.from_greenwich(upright)
    series = _each_series(turned, members)
    if isinstance(method, OwnEnsemble):
        series = [turned if "member" in turned.dims else turned.expand_dims("member")]
    method = method.adapted_to(series[0])
    if persistence and time_factor_of(method) > 1:
        notify(f"{method.name} keeps a member's noise through time, so --persistence is not used.")
        persistence = 0.0
    members = method.ensemble_size if isinstance(method, OwnEnsemble) else members
    blocks = dask.array.concatenate(
        [
            fine_blocks(one, method, number + np.arange(members), seed, persistence)
            for number, one in enumerate(series)
        ],
        axis=-4,
    )
    if turn and not isinstance(method, OntoGrid):
        blocks = dask.array.roll(blocks, -turn * method.factor, axis=-1)
    frame = upright.isel(member=0, drop=True) if "member" in upright.dims else upright
    fine = _labelled(frame, blocks, method)
    fine = fine if isinstance(method, OntoGrid) else fine.isel(flips)
    fine = projections.with_current_attributes(fine)
    fine.attrs.update(model=method.name, seed=seed)
    return fine


def _each_series(coarse: xr.DataArray, members: int) -> list[xr.DataArray]:
    """Split a forecast into its members. Any other input is a single series."""
    if "member" not in coarse.dims:
        return [coarse]
    count, name = coarse.sizes["member"], grids.name_of(coarse)
    if count > 1 and not times.is_forecast(coarse):
        raise InputError(
            f"{name} is an ensemble. Downscale one member at a time: select it with "
            "field.isel(member=N) in Python, or from GRIB with `grib_copy -w number=N`."
        )
    if count > 1 and members > 1:
        raise InputError(f"{name} is a forecast, whose members are kept. Leave out --members.")
    return [coarse.isel(member=number, drop=True) for number in range(count)]


def _labelled(coarse: xr.DataArray, blocks: dask.array.Array, method: Method) -> xr.DataArray:
    time_factor = time_factor_of(method)
    if isinstance(method, OntoGrid):
        fine = on_own_grid(coarse, blocks, method.target)
    else:
        fine = on_fine_grid(coarse, blocks, method.factor, time_factor)
        fine.attrs["factor"] = method.factor
    if isinstance(method, Joint):
        fine = stacks.labelled(fine, method.outputs)
    if time_factor > 1:
        fine.attrs["time_factor"] = time_factor
        if stacks.is_rain(fine.attrs):
            fine = in_units(fine, units_for_step(fine.time.attrs[times.STEP]))
    return fine
