"""The `downscale` function, which runs any method and labels its output."""

from typing import Any

import dask.array
import numpy as np
import xarray as xr

from rainscalegan.baselines.rainfarm import Conservation
from rainscalegan.data import grids, projections, stacks, times
from rainscalegan.data.coarsening import on_fine_grid, on_own_grid
from rainscalegan.data.reading.forecasts import LAYOUT, unflattened
from rainscalegan.data.reading.reader import as_field
from rainscalegan.data.reading.several import as_fields
from rainscalegan.data.units import in_units, units_for_step
from rainscalegan.downscaling.blocks import fine_blocks
from rainscalegan.errors import InputError, require_seed, require_whole_number
from rainscalegan.files import PathLike
from rainscalegan.gan.registry import DEFAULT_MODEL
from rainscalegan.protocol import Joint, Method, OntoGrid, OwnEnsemble, time_factor_of
from rainscalegan.runs.loading import load_model, require_factor, require_time_factor

MAX_MEMBERS = 10_000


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

    A member's noise depends only on the seed, the member's number and the time stamp, so it is
    the same however many members or steps are drawn. Each member of a forecast is downscaled
    once, and the forecast keeps its dimensions of start and lead time.

    Args:
        coarse: rain with a `units` attribute, such as `open_field` returns, or a Dataset such as
            `open_fields` returns. A model of several variables selects its inputs from it.
        model: a model's name, a run folder, or the result of `load_model`.
        factor: the number of fine cells along each side of a coarse cell. A baseline uses 8 by
            default. A trained model has its own factor, which this must match.
        time_factor: the number of steps into which a baseline divides each input step.
        members: how many fine fields to draw for each step.
        seed: the seed of the noise.

    Returns:
        Fine fields with dimensions (member, time, y, x). They are lazy if `coarse` is. The result
        is a Dataset if `coarse` is one or if the model has several outputs.

    Raises:
        InputError: if the model was trained for another grid or factor, or an input is absent.

    Example:
        >>> import rainscalegan as rsg
        >>> coarse = rsg.coarsen(rsg.load_dataset("radar-sample").samples("test")[:2])
        >>> fine = rsg.downscale(coarse, "rainfarm", members=3, seed=1)
        >>> coarse.shape, fine.shape
        ((2, 8, 8), (3, 2, 64, 64))
    """
    require_whole_number("The number of members", members, 1, MAX_MEMBERS)
    require_seed(seed)
    given = as_field(coarse) if not isinstance(coarse, xr.Dataset) else coarse
    if not isinstance(model, Method):
        model = load_model(model, factor=factor, time_factor=time_factor)
    require_factor(model.name, model.factor, factor)
    require_time_factor(model.name, time_factor_of(model), time_factor)
    fine: Any
    if isinstance(model, Joint):
        inputs = stacks.stack(as_fields(given, list(model.inputs)))
        fine = stacks.unstack(_downscale(inputs, model, members, seed))
        fine = fine if isinstance(coarse, xr.Dataset) or len(fine) > 1 else stacks.first(fine)
    else:
        fields: Any = as_fields(given) if isinstance(given, xr.Dataset) else given
        fine = stacks.for_each(fields, lambda field: _downscale(field, model, members, seed))
    is_flat = "time" in coarse.coords and LAYOUT in coarse.time.attrs
    return fine if is_flat else stacks.for_each(fine, unflattened)


def rainfarm(
    coarse: xr.DataArray,
    *,
    factor: int = 8,
    members: int = 1,
    seed: int = 0,
    slope: float | None = None,
    merge: bool = True,
    conservation: Conservation = "box",
    periodic: bool = True,
) -> xr.DataArray:
    """Downscale rain with RainFARM, which extends its power spectrum to the small scales.

    This is `downscale` with `load_model("rainfarm")`, which can also calibrate these settings.

    Args:
        coarse: rain with a `units` attribute, such as `open_field` returns.
        factor: the number of fine cells along each side of a coarse cell.
        members: how many fine fields to draw for each step.
        seed: it fixes the random phases.
        slope: s in the spectrum k^−s. By default it is fitted to the coarse field.
        merge: whether the large scales of the random field are the coarse field's own.
        conservation: `"box"` keeps each coarse cell's mean, `"smooth"` nearly does so without
            showing the cells' edges, and `"global"` keeps the domain's mean.
        periodic: whether merging and smoothing wrap around the edges, as published.

    Returns:
        Fine rain, (member, time, y, x).

    Raises:
        InputError: if the field is not rain, or a setting is out of range.

    Example:
        >>> import rainscalegan as rsg
        >>> truth = rsg.load_dataset("radar-sample").samples("test")[:2]
        >>> rsg.rainfarm(rsg.coarsen(truth), members=3, slope=2.0).shape
        (3, 2, 64, 64)
    """
    settings = {"slope": slope, "merge": merge, "conservation": conservation, "periodic": periodic}
    model = load_model("rainfarm", factor=factor, settings=settings)
    return downscale(coarse, model, members=members, seed=seed)


def _downscale(coarse: xr.DataArray, method: Method, members: int, seed: int) -> xr.DataArray:
    """Downscale one field, or one stack of variables."""
    flips = grids.descending_axes(coarse)
    upright = coarse.isel(flips)
    # A global grid is rolled to start at 0°, so the result does not depend on the file's layout.
    turned, turn = grids.from_greenwich(upright)
    series = _each_series(turned, members)
    if isinstance(method, OwnEnsemble):
        series = [turned if "member" in turned.dims else turned.expand_dims("member")]
    method = method.adapted_to(series[0])
    members = method.ensemble_size if isinstance(method, OwnEnsemble) else members
    blocks = dask.array.concatenate(
        [
            fine_blocks(one, method, number + np.arange(members), seed)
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
    return fine if coarse.chunks is not None else fine.load(scheduler="synchronous")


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
