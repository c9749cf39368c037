"""What most recipes require of their training data, and their batches of crops of rain."""

from typing import Any

import numpy as np

from rainscalegan.datasets.dataset import Dataset, is_wet, wet_steps
from rainscalegan.fields import times
from rainscalegan.fields.coarsening import block_mean, require_divisible
from rainscalegan.recipes.encoding import Batch, Encoding, condition_for, with_static
from rainscalegan.recipes.recipe import Recipe
from rainscalegan.recipes.registry import DEFAULT_WITH_COVARIATES, RECIPE_FOR
from rainscalegan.utils.arrays import Array, load_arrays
from rainscalegan.utils.errors import InputError

TRIES = 200


def turned(crop: np.ndarray, random: np.random.Generator) -> np.ndarray:
    """Rotate and reflect the last two axes at random, without changing their shape."""
    crop = crop[..., :: random.choice((1, -1)), :: random.choice((1, -1))]
    is_square = crop.shape[-2] == crop.shape[-1]
    return crop.swapaxes(-2, -1) if is_square and random.random() < 0.5 else crop


class RainBatches:
    """Batches of random crops, `patch_cells` coarse cells wide, or else as large as a sample.

    Crops are rotated and reflected, unless the model is tied to one place. Without `patch_cells`,
    such a model gets whole fields in shuffled passes.
    """

    def __init__(
        self, dataset: Dataset, recipe: Recipe, encoding: Encoding, patch_cells: int | None = None
    ) -> None:
        self.recipe, self.encoding, self.name = recipe, encoding, dataset.name
        self.min_mean = dataset.rules.min_mean
        self.shape = dataset.sample_shape
        self.is_placed = encoding.grid is not None and not dataset.is_tiled
        self.is_cropped = patch_cells is not None or not self.is_placed
        if patch_cells is not None:
            cells = (min(patch_cells, n // recipe.factor) for n in dataset.training.shape[1:])
            self.shape = next(cells) * recipe.factor, next(cells) * recipe.factor
        samples = dataset.samples("training").data
        self.steps_per_epoch = recipe.steps_per_epoch or max(1, len(samples) // recipe.batch_size)
        self.series = load_arrays(*self.sources(dataset, samples))

    def sources(self, dataset: Dataset, samples: Array) -> list[Array]:
        """The (time, y, x) series that crops are cut from."""
        return [with_rain(dataset.training.data) if dataset.is_tiled else samples]

    def __call__(self, step: int) -> Batch:
        fine, corners = self.fields(step)
        factor = self.recipe.factor
        rows, columns = (
            corners[:, [axis]] + np.arange(0, self.shape[axis], factor) for axis in (0, 1)
        )
        coarse = self.encoding.coarse.scale(block_mean(fine, factor))
        real = np.nan_to_num(self.encoding.fine.scale(fine)).astype(np.float32)
        condition = condition_for(coarse, ~np.isnan(fine), rows, columns)
        maps = None if self.is_cropped else self.encoding.static
        return with_static(condition, maps), real[..., None]

    def fields(self, step: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the fine rain for a training step, and the grid index of each field's corner."""
        size = self.recipe.batch_size
        if not self.is_cropped:
            return self.series[0][self._next_in_passes(step)], np.zeros((size, 2), int)
        random = np.random.default_rng([self.recipe.seed, step])
        crops, corners = zip(*(self.crop(random) for _ in range(size)), strict=True)
        return np.stack(crops), np.array(corners)

    def _next_in_passes(self, step: int) -> np.ndarray:
        count = len(self.series[0])
        passes, places = np.divmod(
            step * self.recipe.batch_size + np.arange(self.recipe.batch_size), count
        )
        orders = {
            turn: np.random.default_rng([self.recipe.seed, turn]).permutation(count)
            for turn in set(passes)
        }
        return np.array([orders[turn][place] for turn, place in zip(passes, places, strict=True)])

    def crop(self, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        # At least half of the crops come from the original series, not from augmented ones.
        series = (
            self.series[0]
            if random.random() < 0.5
            else self.series[random.integers(len(self.series))]
        )
        for _ in range(TRIES):
            corner = self.corner(random, series.shape[1:])
            crop = window(series[random.integers(len(series))], corner, self.shape)
            if is_wet(crop, self.min_mean):
                break
        return (crop if self.is_placed else turned(crop, random)), corner

    def corner(self, random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        stride = self.recipe.factor if self.is_placed else 1
        return stride * random.integers(np.subtract(shape, self.shape) // stride + 1)


def window(field: np.ndarray, corner: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Cut a window from `field`, with NaN where it extends past the edge."""
    first, stop = np.maximum(corner, 0), np.minimum(corner + shape, field.shape)
    inside = field[first[0] : stop[0], first[1] : stop[1]]
    if inside.shape == shape:
        return inside
    return np.pad(
        inside, np.transpose([first - corner, corner + shape - stop]), constant_values=np.nan
    )


def with_rain(series: Array) -> Array:
    return series[wet_steps(series, 0)]


def on_nested_grids(recipe: Recipe, dataset: Dataset, covariates: Any) -> Dataset:
    """Attach any covariates to the data set. The fine grid must subdivide their grid."""
    factors = recipe.factor, recipe.time_factor
    own = dataset.rules.factor, dataset.rules.time_factor
    require_no_forecasts(dataset)
    require_divisible(dataset.samples("validation"), recipe.factor)
    if covariates is not None:
        dataset = dataset.with_covariates(covariates, *factors)
        require_no_forecasts(dataset)
    elif dataset.covariates is not None and factors != own:
        raise InputError(
            f"The covariates of {dataset.name} are for a factor of {own[0]}, and of {own[1]} in "
            "time. Leave out --factor, or choose another recipe."
        )
    return dataset


def require_no_forecasts(dataset: Dataset) -> None:
    if dataset.covariates is not None and times.is_forecast(dataset.covariates):
        raise InputError(
            f"The covariates of {dataset.name} are forecasts. Use --recipe "
            f"{RECIPE_FOR['forecasts']}."
        )


def require_rain_alone(recipe: Recipe, dataset: Dataset) -> None:
    if not dataset.is_rain_alone or dataset.covariates is not None:
        for_rain = f", or {DEFAULT_WITH_COVARIATES} for a reanalysis"
        or_default = for_rain if dataset.is_rain_alone else ""
        raise InputError(
            f"The {recipe.name} recipe takes fine rain alone, without other variables or "
            f"covariates. Use --recipe {RECIPE_FOR['any variables']}{or_default}."
        )


def require_no_static_fields(recipe: Recipe, dataset: Dataset) -> None:
    if dataset.static is not None:
        raise InputError(
            f"The {recipe.name} recipe takes no static fields. Use --recipe "
            f"{RECIPE_FOR['static fields']}."
        )
