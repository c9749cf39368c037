"""How the conserving model is built and fed, and its content loss."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from rainscalegan.baselines.downscaler import Downscaler
from rainscalegan.datasets.dataset import Dataset
from rainscalegan.fields.coarsening import coarse_means
from rainscalegan.fields.grids import Grid
from rainscalegan.gan.critic import Critic
from rainscalegan.gan.wasserstein import WassersteinGan
from rainscalegan.models.conserving.downscaler import AtFactor, factors_of
from rainscalegan.models.conserving.networks import ConservingGenerator
from rainscalegan.models.conserving.settings import ConservingRecipe
from rainscalegan.nn.learner import Learner
from rainscalegan.nn.losses import almost_fair_crps, differences
from rainscalegan.recipes import batches, building, swapping
from rainscalegan.recipes.batches import RainBatches, window, with_rain
from rainscalegan.recipes.encoding import BatchSource, Encoding, ever_valid
from rainscalegan.recipes.model import Model
from rainscalegan.recipes.scaling import RootScaling
from rainscalegan.utils.arrays import Array
from rainscalegan.utils.errors import InputError
from rainscalegan.verification.spectra import ring_averager

# With fewer steps, maps would learn the weather of the sample and not the climate of the place.
MIN_STEPS_FOR_MAPS = 365


class ConservingModel(Model[ConservingRecipe]):
    def fit_encoding(self, dataset: Dataset) -> Encoding:
        """Use plain √rain, which suits any units. Record the grid if the model learns maps."""
        recipe = self.recipe
        batches.require_rain_alone(recipe, dataset)
        plain, training, static = RootScaling.plain(), dataset.training, dataset.static
        is_plain_data = not dataset.is_tiled and recipe.poolings == (1,)
        asked = recipe.position_maps == "on" or static is not None
        if asked and (not is_plain_data or recipe.position_maps == "off"):
            raise InputError(
                "Position maps and static fields need one fixed domain: no tiles, no `poolings`, "
                "and position_maps not off."
            )
        is_long = training.sizes["time"] >= MIN_STEPS_FOR_MAPS
        if not (asked or (recipe.position_maps == "auto" and is_plain_data and is_long)):
            return Encoding(plain, plain, None, None)
        grid = Grid.of(training).coarsened(recipe.factor)
        names = () if static is None else tuple(map(str, static.data_vars))
        return Encoding(plain, plain, None, grid, ever_valid(training.data), names)

    def batches(self, dataset: Dataset, encoding: Encoding) -> BatchSource:
        return AugmentedBatches(dataset, self.recipe, encoding)

    def build_generator(self, encoding: Encoding) -> keras.Model:
        recipe = self.recipe
        return swapping.make(
            recipe.generator_class,
            ConservingGenerator,
            factor=recipe.factor,
            width=recipe.width,
            depth=recipe.depth,
            coarse_shape=encoding.grid.shape if encoding.grid else None,
            static_fields=len(encoding.static_fields),
        )

    def build_learner(self, encoding: Encoding, fine_shape: tuple[int, int]) -> Learner:
        recipe = self.recipe
        generator = building.build_generator(recipe, encoding)
        critic = swapping.make(recipe.critic_class, Critic, width=recipe.critic_width)
        building.critic_with_weights(critic, encoding, recipe.factor, fine_shape)
        building.start_local(critic)
        loss = EnsembleLoss(
            recipe.members,
            recipe.root_weight,
            recipe.texture_weight,
            recipe.roughness_weight,
            recipe.spectrum_weight,
            recipe.peak_weight,
        )
        gan = swapping.make(
            recipe.gan_class,
            WassersteinGan,
            generator,
            critic,
            critic_updates=recipe.critic_updates,
            penalty_weight=recipe.penalty_weight,
            content_loss=loss,
            members=recipe.members,
            adversarial_weight=recipe.adversarial_weight,
        )
        gan.compile(*building.adam_optimizers(recipe))
        return gan

    def start_training(self, learner: Learner, dataset: Dataset) -> None:
        """Store the static fields among the generator's weights."""
        if dataset.static is not None:
            maps = dataset.static.to_dataarray().transpose(..., "variable")
            learner.generator.domain.static.assign(maps.values)

    def at_factor(self, downscaler: Any, factor: int) -> Downscaler | None:
        is_possible = downscaler.encoding.grid is None and factor in factors_of(self.recipe.factor)
        return AtFactor(downscaler, factor) if is_possible else None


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


@dataclasses.dataclass(frozen=True)
class EnsembleLoss:
    """The CRPS of the rain, and of its root, texture, roughness, spectrum and peak."""

    members: int
    root_weight: float
    texture_weight: float
    roughness_weight: float
    spectrum_weight: float
    peak_weight: float

    def __call__(self, real: tf.Tensor, fake: tf.Tensor) -> tf.Tensor:
        """Compute the loss of √rain, (batch, y, x, 1). `fake` holds one batch for each member."""

        def score(view: Callable[[tf.Tensor], tf.Tensor]) -> tf.Tensor:
            members = tf.stack(tf.split(view(tf.squeeze(fake, -1)), self.members))
            return almost_fair_crps(members, view(tf.squeeze(real, -1)))

        return (
            score(tf.square)
            + self.root_weight * score(tf.identity)
            + self.texture_weight * (score(_row_steps) + score(_column_steps))
            + self.roughness_weight * score(_line_roughness)
            + self.spectrum_weight * score(_log_spectrum)
            + self.peak_weight * score(_peak)
        )


def _row_steps(root: tf.Tensor) -> tf.Tensor:
    return differences(root, 1)


def _column_steps(root: tf.Tensor) -> tf.Tensor:
    return differences(root, 2)


def _line_roughness(root: tf.Tensor) -> tf.Tensor:
    """The mean jump in rain across each row and column boundary, where grid lines would show."""
    rain = tf.square(root)
    rows, columns = tf.abs(_row_steps(rain)), tf.abs(_column_steps(rain))
    return tf.concat([tf.reduce_mean(rows, axis=2), tf.reduce_mean(columns, axis=1)], axis=1)


def _log_spectrum(root: tf.Tensor) -> tf.Tensor:
    transform = tf.signal.rfft2d(tf.square(root))
    power = tf.square(tf.math.real(transform)) + tf.square(tf.math.imag(transform))
    averager = ring_averager(tuple(root.shape[1:])).toarray().astype("float32")
    rings = tf.matmul(tf.reshape(power, (-1, averager.shape[1])), averager, transpose_b=True)
    return tf.math.log(rings + 1e-3)


def _peak(root: tf.Tensor) -> tf.Tensor:
    return tf.square(tf.reduce_max(root, axis=(1, 2)))
