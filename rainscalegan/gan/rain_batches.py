"""Scaling and batches for models of rain whose input is the coarsened target."""

import numpy as np

from rainscalegan.arrays import Array, held
from rainscalegan.data.coarsening import block_mean
from rainscalegan.data.datasets import Dataset
from rainscalegan.data.samples import is_wet, wet_steps
from rainscalegan.data.scaling import RootScaling
from rainscalegan.gan import requirements
from rainscalegan.gan.batches import TRIES, Batch, turned
from rainscalegan.gan.conditions import condition_for
from rainscalegan.gan.encoding import Encoding
from rainscalegan.gan.recipe import Recipe


def fit_root_scaling(recipe: Recipe, dataset: Dataset) -> Encoding:
    """Divide √rain by its standard deviation on both grids. Dry cells stay at zero."""
    requirements.require_rain_alone(recipe, dataset)
    requirements.require_no_static_fields(recipe, dataset)
    samples = dataset.samples("training")
    scaling = RootScaling(RootScaling.plain().centre, RootScaling.standard(samples.data).width)
    return Encoding(scaling, scaling, samples.units, None)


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
        self.series = held(*self.sources(dataset, samples))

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
        return condition_for(coarse, ~np.isnan(fine), rows, columns), real[..., None]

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
