"""How the conserving model's data are scaled and drawn."""

import itertools

import numpy as np

from rainscalegan.arrays import Array
from rainscalegan.data.coarsening import coarse_means
from rainscalegan.data.datasets import Dataset
from rainscalegan.data.grids import Grid
from rainscalegan.data.scaling import RootScaling
from rainscalegan.errors import InputError
from rainscalegan.gan import requirements
from rainscalegan.gan.encoding import Encoding, ever_valid
from rainscalegan.gan.rain_batches import RainBatches, window, with_rain
from rainscalegan.models.conserving.recipe import ConservingRecipe

# With fewer steps, maps would learn the weather of the sample and not the climate of the place.
MIN_STEPS_FOR_MAPS = 365


def fit_encoding(recipe: ConservingRecipe, dataset: Dataset) -> Encoding:
    """Use plain √rain, as the generator works in any units. Record the grid if it learns maps."""
    requirements.require_rain_alone(recipe, dataset)
    plain, training, static = RootScaling.plain(), dataset.training, dataset.static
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
    return Encoding(plain, plain, None, grid, ever_valid(training.data), names)


class AugmentedBatches(RainBatches):
    """Random crops, augmented by shifting, blending, and averaging in time and space."""

    recipe: ConservingRecipe

    def __init__(self, dataset: Dataset, recipe: ConservingRecipe, encoding: Encoding) -> None:
        super().__init__(dataset, recipe, encoding, recipe.patch_cells)

    def sources(self, dataset: Dataset, samples: Array) -> list[Array]:
        self.typical_rain = float(np.nanmean(samples))
        own = super().sources(dataset, samples)
        return own + self._longer_and_coarser(dataset.training.data, self.recipe)

    def fields(self, step: int) -> tuple[np.ndarray, np.ndarray]:
        fine, corners = super().fields(step)
        return fine / self._loss_scale(fine), corners

    def corner(self, random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        corner, factor = super().corner(random, shape), self.recipe.factor
        if self.is_placed and random.random() < self.recipe.shifted_share:
            corner += random.integers(factor, size=2) - factor // 2
        return corner

    def crop(self, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Draw a crop, and sometimes add a second one, to give a short record more variety."""
        crop, corner = super().crop(random)
        if self.recipe.blended_share and random.random() < self.recipe.blended_share:
            if self.is_placed:
                other = window(random.choice(self.series[0]), corner, self.shape)
            else:
                other = super().crop(random)[0]
            other = np.nan_to_num(other)
            if other.any():
                crop = crop + other * (random.uniform(0.2, 1) * np.nansum(crop) / other.sum())
        return crop, corner

    def _loss_scale(self, fine: np.ndarray) -> np.ndarray:
        """Return the geometric mean of each crop's mean rain and the data set's.

        Dividing by it lets heavy rain count for more in the loss without dominating it.
        """
        means = np.nan_to_num(fine).mean(axis=(1, 2), keepdims=True)
        return np.sqrt(np.maximum(means, 1e-3 * self.typical_rain) * self.typical_rain)

    def _longer_and_coarser(self, rain: Array, recipe: ConservingRecipe) -> list[Array]:
        """Average the rain over longer steps and larger cells, to imitate other data sets."""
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
            series.append(with_rain(windows.mean(axis=-1)))
        return series
