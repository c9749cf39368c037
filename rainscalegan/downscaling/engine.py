"""`downscale`: any method, on fields as their files store them."""

import dask.array
import xarray as xr

from rainscalegan.data import grids, stacks, times
from rainscalegan.data.coarsening import on_fine_grid
from rainscalegan.data.reading.reader import as_field
from rainscalegan.data.reading.several import as_fields
from rainscalegan.data.units import in_units, units_for_step
from rainscalegan.downscaling.blocks import fine_blocks
from rainscalegan.downscaling.loading import load_model, require_factor, require_time_factor
from rainscalegan.downscaling.protocol import Joint, Method, time_factor_of
from rainscalegan.errors import InputError, require_whole_number
from rainscalegan.files import PathLike

DEFAULT_MODEL = "radar-conserving"
MAX_MEMBERS = 10_000
MAX_SEED = 2**31 - 1


def downscale(
    coarse: stacks.Fields,
    model: PathLike | Method = DEFAULT_MODEL,
    *,
    factor: int | None = None,
    time_factor: int | None = None,
    members: int = 1,
    seed: int = 0,
) -> stacks.Fields:
    """Turn coarse rain, or a Dataset of coarse variables, into an ensemble of fine fields.

    A member depends only on the seed, its number and the time stamp, so it is the same however
    many members or steps are drawn with it.

    Args:
        coarse: rain with a `units` attribute, such as `open_field` returns; or a Dataset, such
            as `open_fields` returns. A model of several variables picks its own from it.
        model: what `load_model` returns, or a name or folder that it takes.
        factor: a baseline's factor. A network has its own.
        time_factor: the steps that a baseline interpolates into each of the input's.

    Returns:
        (member, time, y, x), on coordinates that nest in the coarse cells. Lazy if `coarse` is,
        and a Dataset if `coarse` is one or the model has several outputs.

    Raises:
        InputError: if the model is for another grid or factor, or an input is absent.
    """
    require_whole_number("The number of members", members, 1, MAX_MEMBERS)
    require_whole_number("The seed", seed, 0, MAX_SEED)
    if not isinstance(coarse, xr.Dataset):
        coarse = _one_series(as_field(coarse))
    method = (
        model
        if isinstance(model, Method)
        else load_model(model, factor=factor, time_factor=time_factor)
    )
    require_factor(method.name, method.factor, factor)
    require_time_factor(method.name, time_factor_of(method), time_factor)
    if not isinstance(method, Joint):
        given = as_fields(coarse) if isinstance(coarse, xr.Dataset) else coarse
        return stacks.for_each(given, lambda field: _downscale(field, method, members, seed))
    inputs = stacks.stack(as_fields(coarse, list(method.inputs)))
    fine = stacks.unstack(_downscale(inputs, method, members, seed))
    return fine if isinstance(coarse, xr.Dataset) or len(fine) > 1 else stacks.first(fine)  # type: ignore[return-value]


def _downscale(coarse: xr.DataArray, method: Method, members: int, seed: int) -> xr.DataArray:
    """One field, or one stack."""
    coarse = _one_series(coarse)
    flips = grids.descending_axes(coarse)
    upright = coarse.isel(flips)
    # A global grid is worked on from 0° eastwards, wherever its file starts.
    turned, turn = grids.from_greenwich(upright)
    method = method.adapted_to(turned)
    blocks = fine_blocks(turned, method, members, seed)
    if turn:
        blocks = dask.array.roll(blocks, -turn * method.factor, axis=-1)
    time_factor = time_factor_of(method)
    fine = on_fine_grid(upright, blocks, method.factor, time_factor).isel(flips)
    if time_factor > 1:
        fine.attrs["time_factor"] = time_factor
        if stacks.is_rain(fine.attrs):
            fine = in_units(fine, units_for_step(fine.time.attrs[times.STEP]))
    if isinstance(method, Joint):
        fine = stacks.labelled(fine, method.outputs)
    fine.attrs.update(model=method.name, seed=seed, factor=method.factor)
    return fine if coarse.chunks is not None else fine.load(scheduler="synchronous")


def _one_series(coarse: xr.DataArray) -> xr.DataArray:
    if coarse.sizes.get("member", 1) > 1:
        raise InputError(f"{grids.name_of(coarse)} is an ensemble. Downscale one member at a time.")
    return coarse.squeeze("member", drop=True) if "member" in coarse.dims else coarse
