"""Fitting what a recipe's generator needs to know about its training data."""

import dataclasses

import numpy as np
import xarray as xr

from rainscalegan.arrays import Array, extreme
from rainscalegan.data import grids, stacks, times
from rainscalegan.data.coarsening import block_mean, coarse_means, repeat_cells
from rainscalegan.data.datasets import Dataset
from rainscalegan.data.grids import Grid
from rainscalegan.data.regridding import cubic_weights
from rainscalegan.data.scaling import RootScaling, StandardScaling
from rainscalegan.errors import InputError
from rainscalegan.training.encoding import Encoding
from rainscalegan.training.forecast_pairs import fit_ranges
from rainscalegan.training.recipes import (
    ConservingRecipe,
    PaperRecipe,
    Recipe,
    SpateRecipe,
    StochasticRecipe,
    VeryDeepRecipe,
)

# With fewer steps, maps would learn the weather of the sample and not the climate of the place.
MIN_STEPS_FOR_MAPS = 365
MAX_DENSE_WEIGHTS = 250_000_000


def fit_encoding(recipe: Recipe, dataset: Dataset) -> Encoding:
    if isinstance(recipe, VeryDeepRecipe):
        if dataset.static is not None:
            raise InputError(f"The {recipe.name} recipe takes no static fields.")
        return fit_ranges(recipe, dataset)
    if dataset.covariates is not None and times.is_forecast(dataset.covariates):
        raise InputError(f"The covariates of {dataset.name} are forecasts. Use --recipe vdsd.")
    if isinstance(recipe, StochasticRecipe):
        return _standardised(recipe, dataset)
    if isinstance(recipe, SpateRecipe):
        return _in_space_and_time(recipe, dataset)
    if not dataset.is_rain_alone or dataset.covariates is not None:
        raise InputError(
            f"The {recipe.name} recipe takes fine rain alone, without other variables or "
            "covariates. Use --recipe stochastic."
        )
    if isinstance(recipe, ConservingRecipe):
        return _unit_free(recipe, dataset, dataset.static)
    if dataset.static is not None:
        raise InputError(
            f"The {recipe.name} recipe takes no static fields. Use --recipe conserving."
        )
    assert isinstance(recipe, PaperRecipe)
    return _min_max(recipe, dataset)


def _min_max(recipe: PaperRecipe, dataset: Dataset) -> Encoding:
    """Coarsen first, then scale each apart: for each grid point, unless samples are tiles."""
    rows, columns = dataset.sample_shape
    inputs = rows * columns // recipe.factor**2 + recipe.noise_size
    if inputs * rows * columns * recipe.width // 256 > MAX_DENSE_WEIGHTS:
        raise InputError(
            f"{dataset.name}: on a {rows}×{columns} grid the paper's dense layer would pass the "
            f"limit of {MAX_DENSE_WEIGHTS:,} weights. Crop the domain, or use --recipe conserving."
        )
    samples = dataset.samples("training")
    fine, per_point = samples.data, not dataset.is_tiled
    coarse = coarse_means(fine, recipe.factor)
    grid = (Grid.of(samples) if per_point else Grid((rows, columns))).coarsened(recipe.factor)
    if recipe.coarse_scaling == "standard":
        coarse_scaling = RootScaling.standard(coarse)
    else:
        coarse_scaling = RootScaling.min_max(coarse, per_point=per_point)
    fine_scaling = RootScaling.min_max(fine, per_point=per_point, margin=recipe.dry_margin)
    return Encoding(
        coarse_scaling, fine_scaling, samples.units, grid, _ever_valid(fine) if per_point else None
    )


def _unit_free(recipe: ConservingRecipe, dataset: Dataset, static: xr.Dataset | None) -> Encoding:
    plain, training = RootScaling.plain(), dataset.training
    is_plain_data = not dataset.is_tiled and recipe.poolings == (1,)
    asked = recipe.position_maps == "on" or static is not None
    if asked and (not is_plain_data or recipe.position_maps == "off"):
        raise InputError(
            "Position maps and static fields need one fixed domain: no tiles, no `poolings`, and "
            "position_maps not off."
        )
    is_long = training.sizes["time"] >= MIN_STEPS_FOR_MAPS
    if not (asked or (recipe.position_maps == "auto" and is_plain_data and is_long)):
        return Encoding(plain, plain, None, None)
    grid = Grid.of(training).coarsened(recipe.factor)
    names = () if static is None else tuple(map(str, static.data_vars))
    return Encoding(plain, plain, None, grid, _ever_valid(training.data), names)


def _standardised(recipe: StochasticRecipe, dataset: Dataset) -> Encoding:
    fine = stacks.stack(dataset.training)
    coarse = dataset.inputs_for(fine, recipe.factor)
    inputs, outputs = coarse.attrs["variables"], fine.attrs["variables"]
    coarse_scaling, fine_scaling = (_fit_standard(stack, recipe) for stack in (coarse, fine))
    if recipe.from_interpolation:
        coarse_scaling = coarse_scaling.borrowing(fine_scaling, own_covariates(inputs, outputs))
    encoding = Encoding(coarse_scaling, fine_scaling, None, None, inputs=inputs, outputs=outputs)
    if dataset.static is None:
        return encoding
    if dataset.is_tiled:
        raise InputError("Static fields need one fixed domain, without tiles.")
    maps = dataset.static.to_dataarray().values
    if recipe.static_resolution != "fine":
        maps = block_mean(maps, recipe.factor)
        rows, columns = (cubic_weights(length, recipe.factor) for length in maps.shape[1:])
        is_smooth = recipe.static_resolution == "interpolated"
        maps = rows @ maps @ columns.T if is_smooth else repeat_cells(maps, recipe.factor)
    return dataclasses.replace(
        encoding,
        grid=Grid.of(coarse),
        valid=_ever_valid(fine.data.sum(axis=0)),
        static_fields=tuple(map(str, dataset.static)),
        static=maps.astype(float).round(4).astype(np.float32),
    )


def _in_space_and_time(recipe: SpateRecipe, dataset: Dataset) -> Encoding:
    if dataset.is_tiled or dataset.static is not None or not dataset.is_rain_alone:
        raise InputError(
            "The spategan recipe takes whole fields of fine rain in short steps, such as "
            "radar-sample-10min, without tiles or static fields."
        )
    fine = times.unbroken_runs(dataset.training, recipe.time_factor)[0][: recipe.time_factor]
    coarse = dataset.inputs_for(fine, recipe.factor, recipe.time_factor)
    inputs = coarse.attrs["variables"]
    kinds = sorted(attributes.get("standard_name", "") for attributes in inputs.values())
    if kinds not in ([stacks.RAIN], sorted(stacks.RAIN_PARTS)):
        raise InputError(
            "The spategan recipe's inputs are convective and large-scale rain, or one total, and "
            f"not {', '.join(inputs)}. Choose them with `rainscalegan prepare --variables`."
        )
    step = recipe.time_factor * times.require_unbroken(fine)
    if step >= times.DAY:
        raise InputError(f"{dataset.name}: the spategan recipe is for steps under four hours.")
    sizes, plain = grids.cell_kilometres(coarse), RootScaling.plain()
    outputs = stacks.stack(fine).attrs["variables"]
    scales = {"step_seconds": step, "cell_km": sizes and round(sizes[0], 3)}
    return Encoding(plain, plain, fine.units, None, inputs=inputs, outputs=outputs, **scales)  # type: ignore[arg-type]


def own_covariates(inputs: stacks.Variables, outputs: stacks.Variables) -> tuple[int | None, ...]:
    """For each target, the index of the covariate with its name and units, if there is one."""
    known = [(name, attributes["units"]) for name, attributes in inputs.items()]
    wanted = [(name, attributes["units"]) for name, attributes in outputs.items()]
    return tuple(known.index(target) if target in known else None for target in wanted)


def _fit_standard(stack: xr.DataArray, recipe: StochasticRecipe) -> StandardScaling:
    is_root, is_floored = [], []
    for values, (name, attributes) in zip(
        stack.data, stack.attrs["variables"].items(), strict=True
    ):
        lowest, highest = (extreme(end, values, None) for end in (np.fmin, np.fmax))
        if not lowest < highest:
            raise InputError(
                f"{name} of {grids.name_of(stack)} does not vary over the training split. Leave "
                "it out."
            )
        starts_at_zero = stacks.is_rain(attributes) or 0 <= lowest < 0.01 * np.nanmean(values)
        is_floored.append(bool(starts_at_zero))
        is_root.append(bool(starts_at_zero and recipe.square_roots))
    return StandardScaling.fit(stack.data, is_root, is_floored)


def _ever_valid(fine: Array) -> np.ndarray | None:
    valid = ~np.isnan(extreme(np.fmax, fine, 0))
    return None if valid.all() else valid
