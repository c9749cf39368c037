"""Fitting what a recipe's generator needs to know about its training data."""

import numpy as np
import xarray as xr

from rainscalegan.data.coarsening import block_mean
from rainscalegan.data.datasets import Dataset
from rainscalegan.data.grids import Grid
from rainscalegan.data.scaling import RootScaling
from rainscalegan.errors import InputError
from rainscalegan.training.recipes import ConservingRecipe, PaperRecipe, Recipe
from rainscalegan.training.run_folder import Encoding

# With fewer steps, maps would learn the weather of the sample and not the climate of the place.
MIN_STEPS_FOR_MAPS = 365
MAX_DENSE_WEIGHTS = 250_000_000


def fit_encoding(recipe: Recipe, dataset: Dataset, static: xr.Dataset | None) -> Encoding:
    if isinstance(recipe, ConservingRecipe):
        return _unit_free(recipe, dataset, static)
    if static is not None:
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
    fine, per_point = samples.values, not dataset.is_tiled
    coarse = block_mean(fine, recipe.factor)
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
    return Encoding(plain, plain, None, grid, _ever_valid(training.values), names)


def _ever_valid(fine: np.ndarray) -> np.ndarray | None:
    valid = ~np.isnan(np.fmax.reduce(fine, axis=0))
    return None if valid.all() else valid
