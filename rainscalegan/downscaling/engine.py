"""The `downscale` function, which brings the input to any method, runs it and labels its output."""

import numbers
from typing import TYPE_CHECKING, Any

import xarray as xr

from rainscalegan.baselines.downscaler import Downscaler, as_downscaler
from rainscalegan.baselines.rainfarm import Conservation
from rainscalegan.datasets import paired_days
from rainscalegan.datasets.factor import choose_factor
from rainscalegan.datasets.sources import Source, rain_from, variables_from
from rainscalegan.downscaling.at_gauges import adjusted_at_gauges
from rainscalegan.downscaling.blocks import downscaled
from rainscalegan.downscaling.climate_projection import ClimateProjection
from rainscalegan.downscaling.climatology import open_climatology, with_climatology
from rainscalegan.downscaling.time_steps import Division
from rainscalegan.fields import grids, history, regridding, stacks, summing
from rainscalegan.io import arguments
from rainscalegan.io.conventions.forecasts import LAYOUT, unflattened
from rainscalegan.io.gauges import is_gauges
from rainscalegan.io.multivariate import as_fields, together
from rainscalegan.io.reader import as_field
from rainscalegan.nn import devices
from rainscalegan.recipes.registry import DEFAULT_MODEL
from rainscalegan.runs import loading
from rainscalegan.runs.loading import load_model
from rainscalegan.utils import computing
from rainscalegan.utils.errors import InputError, require_seed, require_whole_number
from rainscalegan.utils.files import PathLike
from rainscalegan.utils.noise import MAX_PERSISTENCE

if TYPE_CHECKING:
    import keras

MAX_MEMBERS = 10_000

Coarse = xr.DataArray | xr.Dataset | dict[str, xr.DataArray]


def downscale(
    coarse: Coarse,
    model: "PathLike | Downscaler | keras.Model" = DEFAULT_MODEL,
    *,
    factor: int | None = None,
    time_factor: int | None = None,
    members: int = 1,
    seed: int = 0,
    historical: Source | None = None,
    observed: Source | None = None,
    climatology: Source | None = None,
    persistence: float = 0.0,
    calibrate: Any = None,
    settings: dict[str, Any] | None = None,
    scaling: Any = None,
    static: Any = None,
    timing: Source | None = None,
    time_method: str | None = None,
) -> Any:
    """Turn coarse rain, or a Dataset of coarse variables, into an ensemble of fine fields.

    A member's noise depends only on the seed, the member's number and the time stamp, so it is
    the same however many members or steps are drawn. A forecast keeps its dimensions of start
    and lead time.

    Args:
        coarse: rain with a `units` attribute, such as `open_field` returns, or a Dataset such as
            `open_fields` returns. A model of several variables selects its inputs from it.
            Variables on different grids can be given as a dictionary. A model that was trained
            for one grid regrids its input.
        model: a model's name, a run folder, the result of `load_model`, or a Keras model that
            you trained with `fit`.
        factor: the number of fine cells along each side of a coarse cell. A baseline uses 8 by
            default. A trained model has its own factor, which this must match.
        time_factor: the number of steps into which each input step is divided, such as 24 for
            hours from days.
        members: how many fine fields to draw for each step, and for each member that the input
            has. If both are several, the coordinate `source_member` says which gave which.
        seed: the seed of the noise.
        historical: the past run of the climate model that `coarse` comes from, as a field, files
            or a data set's name. The bias of that run against `observed` is removed. The
            baselines `"analogues"` and `"quantile-mapping"` learn from the two instead.
        observed: fine rain of about the same years. The result gets its grid, mask, mean pattern
            and texture. It needs no day in common with `historical`, except for `"analogues"`.
            With gauges, the result is one adjusted series at each station, (time, station),
            which `time_factor` divides into `members` versions.
        climatology: one map of mean rain, twelve monthly maps or a fine series. The rain follows
            its pattern within each coarse cell, which keeps its water.
        persistence: the correlation of the noise from one step to the next, from 0 to 0.9.
        calibrate: as for `load_model`, if `model` is a name.
        settings: as for `load_model`, if `model` is a name.
        scaling: as for `load_model`. A Keras model needs it.
        static: as for `load_model`, if `model` is a Keras model with static fields.
        timing: a record of rain in finer steps, as a grid or gauges, from which `time_factor`
            learns when in a step the rain falls.
        time_method: `"stochastic"` or `"fragments"`, which keep every cell's total of each step,
            or `"interpolation"`, which does not. The default is the first, except for RainFARM
            and the interpolating baselines without `timing`.

    Returns:
        Fine fields with dimensions (member, time, y, x). They are lazy if `coarse` is. The result
        is a Dataset if `coarse` is one or if the model has several outputs.

    Raises:
        InputError: if the model was trained for another grid or factor, an input is absent,
            or the other files do not cover the domain or the seasons.

    Example:
        >>> import rainscalegan as rsg
        >>> coarse = rsg.coarsen(rsg.load_dataset("radar-sample").samples("test")[:2])
        >>> fine = rsg.downscale(coarse, "rainfarm", members=3, seed=1)
        >>> coarse.shape, fine.shape
        ((2, 8, 8), (3, 2, 64, 64))
    """
    arguments.require_fields("coarse", coarse, takes_dict=True)
    loading.require_factors(factor, time_factor)
    factory = loading.factory_for(model)
    historical, observed = factory.checked_past(historical, observed)
    climatology = arguments.as_optional_source("climatology", climatology)
    require_whole_number("The number of members", members, 1, MAX_MEMBERS)
    require_seed(seed)
    if not (isinstance(persistence, numbers.Real) and 0 <= persistence <= MAX_PERSISTENCE):
        raise InputError(f"The persistence lies from 0 to {MAX_PERSISTENCE}, not {persistence!r}.")
    _require_both_or_neither(historical, observed, climatology)
    timing = arguments.as_optional_source("timing", timing)
    if historical is not None and is_gauges(observed):
        division = Division.asked_for(None, time_factor, time_method, timing)
        is_given = {"model": model != DEFAULT_MODEL, "factor": factor, "persistence": persistence}
        is_given |= {"calibrate": calibrate is not None, "set": settings}
        is_given |= {} if division else {"members": members > 1, "seed": seed}
        series = adjusted_at_gauges(coarse, historical, observed, is_given)
        return division.at_stations(series, members, seed) if division else series
    given = list(coarse.values()) if isinstance(coarse, dict) else [coarse]
    division = Division.asked_for(factory, time_factor, time_method, timing)
    if division:
        time_factor = 1 if factory.interpolates else None
    options = {"time_factor": time_factor, "calibrate": calibrate, "settings": settings}
    options |= {"scaling": scaling, "static": static}
    projection = None
    if "historical" in factory.options:
        options |= {"historical": historical, "observed": observed}
    elif historical is not None and observed is not None:
        projection = ClimateProjection.of(*map(rain_from, (coarse, historical, observed)))
        if factory.has_free_factor:
            factor = choose_factor(factor, grids=projection.grid_pair)
    pattern = None if climatology is None else open_climatology(climatology)
    method = as_downscaler(factory.load(factor=factor, **options))
    whole_factor = division and division.factor
    division = division and division.left_by(method)
    # A projection's statistics are adjusted at its own step, so its result is divided.
    first = division if division and not projection and division.comes_first(method) else None

    def run(fields: Any, count: int) -> Any:
        prepared = for_method(fields, method)
        if first:
            prepared, count = first.applied(prepared, count, seed), 1
        fine = _of_fields(prepared, method, count, seed, persistence)
        if pattern:
            fine = with_climatology(fine, stacks.first(prepared), method, pattern)
        return fine if isinstance(fields, xr.Dataset) else _alone(fine)

    if projection:
        fine = projection.downscaled(run, projection.factor_for(method), members)
        fine = fine.to_dataset(name="pr") if isinstance(coarse, xr.Dataset) else fine
    else:
        fine = run(coarse, members)
    if division and not first:
        fine = division.applied(fine, 1, seed)
    if division:
        fine = stacks.for_each(fine, lambda one: one.assign_attrs(time_factor=whole_factor))
    computed_on = {"device": _device_of(method), "precision": "float32"}
    fine = stacks.for_each(fine, lambda field: field.assign_attrs(computed_on))
    if not any(one.chunks for one in given):
        fine = fine.load(scheduler="synchronous")
    is_flat = "time" in given[0].coords and LAYOUT in given[0].time.attrs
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


def _require_both_or_neither(historical: Any, observed: Any, climatology: Any) -> None:
    if (historical is None) != (observed is None):
        raise InputError(
            "--historical and --observed go together: the model's past, and the observed past. "
            "To adjust the past itself, give the input as --historical too."
        )
    if observed is not None and climatology is not None:
        raise InputError("--observed already gives the climatology. Leave out --climatology.")


def _device_of(method: Downscaler) -> str:
    if client := computing.cluster():
        # Workers can join or leave, and asking one for its device would start its TensorFlow.
        return f"{len(client.nthreads())} Dask worker(s)"
    if not method.is_network:
        return devices.processor()
    devices.warn_without_gpu()
    return devices.device_name()


def _of_fields(coarse: Any, method: Downscaler, members: int, seed: int, persistence: float) -> Any:
    step = f"downscaled by {method.name}, with seed {seed}"
    if persistence and method.time_factor == 1:
        step += f" and noise of persistence {persistence:g}"

    def one(field: xr.DataArray) -> xr.DataArray:
        return history.with_step(downscaled(field, method, members, seed, persistence), step)

    if method.inputs:
        return stacks.unstack(one(stacks.stack(coarse)))
    return stacks.for_each(coarse, one)


def _alone(fine: Any) -> Any:
    return stacks.first(fine) if isinstance(fine, xr.Dataset) and len(fine) == 1 else fine


def for_method(coarse: Coarse, method: Downscaler) -> xr.DataArray | xr.Dataset:
    """One field, or a Dataset on one grid. It holds a method's own inputs, if that names any."""
    names = list(method.inputs) or None
    cells = method.cells
    fields = {} if cells is None else variables_from(coarse, names)
    if cells is None or all(grids.are_the_same(field, cells) for field in fields.values()):
        given: Any = _as_given(coarse, names)
        return stacks.for_each(
            given, lambda one: summing.at_step(one, method.step, method.step_start)
        )
    for field in fields.values():
        _require_regriddable(field, cells, method)
    fields = {
        name: summing.at_step(one, method.step, method.step_start) for name, one in fields.items()
    }
    first = max(fields.values(), key=lambda field: stacks.is_rain(field.attrs))
    regridded = stacks.unstack(paired_days.stacked_on(cells, fields, first))
    is_one = isinstance(coarse, xr.DataArray) and names is None
    return stacks.named(regridded, "pr") if is_one else regridded


def _require_regriddable(field: xr.DataArray, cells: xr.DataArray, method: Downscaler) -> None:
    refusal = f"The input is not on the coarse grid that {method.name} is made for"
    if method.factor > 1 and field.shape[-2:] == tuple(method.factor * n for n in cells.shape):
        raise InputError(f"{refusal}: {grids.name_of(field)} has its fine grid. Coarsen it first.")
    try:
        regridding.require_cover(field, cells, "Use a model that takes any grid, such as rainfarm.")
    except InputError as error:
        raise InputError(f"{refusal}, and cannot be regridded: {error}") from None


def _as_given(coarse: Coarse, names: list[str] | None) -> xr.DataArray | xr.Dataset:
    if isinstance(coarse, dict):
        return together(variables_from(coarse, names), grids.name_of(next(iter(coarse.values()))))
    given = coarse if isinstance(coarse, xr.Dataset) else as_field(coarse)
    return as_fields(given, names) if names or isinstance(given, xr.Dataset) else given
