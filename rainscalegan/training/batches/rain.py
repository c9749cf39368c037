"""Training batches of rain alone, whose input is its own block means."""

import itertools

import numpy as np

from rainscalegan.arrays import Array, held
from rainscalegan.data.coarsening import block_mean, coarse_means
from rainscalegan.data.datasets import Dataset
from rainscalegan.data.samples import is_wet, wet_steps
from rainscalegan.errors import InputError
from rainscalegan.training.batches.common import TRIES, Batch, turned
from rainscalegan.training.conditions import condition_for
from rainscalegan.training.encoding import Encoding
from rainscalegan.training.recipes import ConservingRecipe, Recipe


class RainBatches:
    """Whole fields in shuffled passes where a model is tied to them; otherwise random crops.

    Crops for a model that is tied to no place are also turned and mirrored.
    """

    def __init__(self, dataset: Dataset, recipe: Recipe, encoding: Encoding) -> None:
        self.recipe, self.encoding, self.name = recipe, encoding, dataset.name
        self.min_mean = dataset.rules.min_mean
        self.shape = dataset.sample_shape
        self.is_placed = encoding.grid is not None and not dataset.is_tiled
        samples = dataset.samples("training").data
        self.steps_per_epoch = recipe.steps_per_epoch or max(1, len(samples) // recipe.batch_size)
        self.typical_rain = float(np.nanmean(samples))
        series = [_with_rain(dataset.training.data) if dataset.is_tiled else samples]
        self.is_cropped, self.shifted_share, self.blended_share = not self.is_placed, 0.0, 0.0
        if isinstance(recipe, ConservingRecipe):
            self.is_cropped, self.shifted_share = True, recipe.shifted_share
            self.blended_share = recipe.blended_share
            side = recipe.patch_cells * recipe.factor
            rows, columns = (
                min(side, n // recipe.factor * recipe.factor) for n in dataset.training.shape[1:]
            )
            self.shape = rows, columns
            series += self._longer_and_coarser(dataset.training.data, recipe)
        self.series = held(*series)

    def __call__(self, step: int) -> Batch:
        size, factor = self.recipe.batch_size, self.recipe.factor
        corners = np.zeros((size, 2), int)
        if self.is_cropped:
            random = np.random.default_rng([self.recipe.seed, step])
            crops = [self._blended_crop(random) for _ in range(size)]
            fine, corners = (
                np.stack([crop for crop, _ in crops]),
                np.array([corner for _, corner in crops]),
            )
        else:
            fine = self.series[0][self._next_in_passes(step)]
        if self.encoding.units is None:
            fine = fine / self._loss_scale(fine)
        rows, columns = (
            corners[:, [axis]] + np.arange(0, self.shape[axis], factor) for axis in (0, 1)
        )
        coarse = self.encoding.coarse.scale(block_mean(fine, factor))
        real = np.nan_to_num(self.encoding.fine.scale(fine)).astype(np.float32)
        return condition_for(coarse, ~np.isnan(fine), rows, columns), real[..., None]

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

    def _blended_crop(self, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Sums of two rain systems are new fields, which a short record is in need of."""
        crop, corner = self._wet_crop(random)
        if self.blended_share and random.random() < self.blended_share:
            if self.is_placed:
                other = _window(random.choice(self.series[0]), corner, self.shape)
            else:
                other = self._wet_crop(random)[0]
            other = np.nan_to_num(other)
            if other.any():
                crop = crop + other * (random.uniform(0.2, 1) * np.nansum(crop) / other.sum())
        return crop, corner

    def _wet_crop(self, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        # Half of the crops are of the data as they are.
        series = (
            self.series[0]
            if random.random() < 0.5
            else self.series[random.integers(len(self.series))]
        )
        stride = self.recipe.factor if self.is_placed else 1
        for _ in range(TRIES):
            corner = stride * random.integers(
                np.subtract(series.shape[1:], self.shape) // stride + 1
            )
            if self.is_placed and random.random() < self.shifted_share:
                corner += random.integers(stride, size=2) - stride // 2
            crop = _window(series[random.integers(len(series))], corner, self.shape)
            if is_wet(crop, self.min_mean):
                break
        return (crop if self.is_placed else turned(crop, random)), corner

    def _loss_scale(self, fine: np.ndarray) -> np.ndarray:
        """Between a crop's own mean and the data's: heavy rain counts for more, but not for all."""
        means = np.nan_to_num(fine).mean(axis=(1, 2), keepdims=True)
        return np.sqrt(np.maximum(means, 1e-3 * self.typical_rain) * self.typical_rain)

    def _longer_and_coarser(self, rain: Array, recipe: ConservingRecipe) -> list[Array]:
        """The same rain over more steps and larger cells, to stand for other kinds of data."""
        series = []
        for steps, cells in itertools.product(recipe.accumulations, recipe.poolings):
            if (steps, cells) == (1, 1):
                continue
            rows, columns = (length // cells * cells for length in rain.shape[1:])
            if (
                steps > len(rain)
                or rows // cells < self.shape[0]
                or columns // cells < self.shape[1]
            ):
                raise InputError(
                    f"{self.name} is too short or too small for crops of {steps} steps and "
                    f"{cells}×{cells} cells. Lower `accumulations`, `poolings` or `patch_cells`."
                )
            pooled = coarse_means(rain[:, :rows, :columns], cells)
            windows = np.lib.stride_tricks.sliding_window_view(pooled, steps, axis=0)
            series.append(_with_rain(windows.mean(axis=-1)))
        return series


def _window(field: np.ndarray, corner: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """A part of `field`, missing where it reaches past the edge."""
    first, stop = np.maximum(corner, 0), np.minimum(corner + shape, field.shape)
    inside = field[first[0] : stop[0], first[1] : stop[1]]
    if inside.shape == shape:
        return inside
    return np.pad(
        inside, np.transpose([first - corner, corner + shape - stop]), constant_values=np.nan
    )


def _with_rain(series: Array) -> Array:
    return series[wet_steps(series, 0)]
