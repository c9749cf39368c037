"""What the models of forecasts share: how they are built, trained and scored."""

from collections.abc import Callable
from typing import Any, TypeVar

import keras
import numpy as np
import tensorflow as tf

from rainscalegan.baselines.downscaler import Downscaler
from rainscalegan.datasets import hindcasts
from rainscalegan.datasets.dataset import Dataset
from rainscalegan.fields import stacks, times
from rainscalegan.nn.calling import Condition
from rainscalegan.nn.convolutions import Conv2D
from rainscalegan.nn.learner import Learner
from rainscalegan.nn.losses import almost_fair_crps
from rainscalegan.nn.replicas import batch_mean
from rainscalegan.recipes.encoding import BatchSource, Encoding
from rainscalegan.recipes.epoch_scores import scored_cells
from rainscalegan.recipes.forecasts.batches import ForecastBatches, chosen_pairs, fit_ranges
from rainscalegan.recipes.forecasts.downscaler import ForecastNetwork
from rainscalegan.recipes.forecasts.settings import ForecastRecipe
from rainscalegan.recipes.model import Model
from rainscalegan.recipes.trained_model import Generate
from rainscalegan.utils.noise import Noise
from rainscalegan.verification import pointwise, summary

ENLARGEMENT = 4


Settings = TypeVar("Settings", bound=ForecastRecipe)


class ForecastModel(Model[Settings]):
    def paired(self, dataset: Dataset, covariates: Any) -> Dataset:
        dataset = dataset if covariates is None else dataset.with_covariates(covariates, None)
        year = self.recipe.held_out_year
        return dataset if year is None else hindcasts.leaving_out(dataset, year)

    def fit_encoding(self, dataset: Dataset) -> Encoding:
        return fit_ranges(self.recipe, dataset)

    def batches(self, dataset: Dataset, encoding: Encoding) -> BatchSource:
        return ForecastBatches(dataset, self.recipe, encoding)

    def build_learner(self, encoding: Encoding, fine_shape: tuple[int, int]) -> Learner:
        recipe = self.recipe
        network = recipe.build_generator(encoding)
        learner = Regression(network, loss=recipe.loss, is_root=recipe.square_roots)
        learner.compile(build_optimizer(recipe, recipe.learning_rate))
        return learner

    def inference(self, generator: keras.Model, encoding: Encoding) -> tuple[Callable, tuple]:
        fields = tf.TensorSpec((None, None, None, input_channels(self.recipe, encoding)))
        return lambda inputs: generator(inputs), (fields,)

    def downscaler(self, name: str, encoding: Encoding, generate: Generate) -> Downscaler:
        return ForecastNetwork(name, encoding, generate, recipe=self.recipe)

    def epoch_scores(self, dataset: Dataset, downscaler: Any) -> Callable[[], dict[str, float]]:
        return ForecastScores(dataset, self.recipe, downscaler)


class SuperResolution(keras.Model):
    """Averages the interpolated forecast over 4×4 cells, and restores the observations' grid.

    A model writes `enlarge`, which gives features on a grid four times as fine as its input.
    """

    def __init__(self, *, from_interpolation: bool, **kwargs: Any) -> None:
        super().__init__(autocast=False, **kwargs)
        self.from_interpolation = from_interpolation
        start = keras.initializers.RandomNormal(0, 0.001)
        self.exit = Conv2D(1, 3, padding="same", kernel_initializer=start)

    def enlarge(self, coarse: tf.Tensor) -> tf.Tensor:
        raise NotImplementedError

    def call(self, inputs: tf.Tensor, training: bool = False) -> tf.Tensor:
        rows, columns = tf.shape(inputs)[1], tf.shape(inputs)[2]
        margins = [(0, 0), (0, -rows % ENLARGEMENT), (0, -columns % ENLARGEMENT), (0, 0)]
        coarse = tf.nn.avg_pool2d(tf.pad(inputs, margins), ENLARGEMENT, ENLARGEMENT, "VALID")
        fine = tf.cast(self.exit(self.enlarge(coarse)), tf.float32)[:, :rows, :columns]
        return fine + inputs[..., :1] if self.from_interpolation else fine


class Regression(Learner):
    """`condition["inputs"]` is (batch, member, y, x, channel). Each member is downscaled alone."""

    def __init__(self, generator: keras.Model, *, loss: str, is_root: bool, **kwargs: Any) -> None:
        super().__init__(generator, **kwargs)
        self.loss_name, self.is_root = loss, is_root

    def _make_seeds(self) -> None:
        """This model draws no random numbers, so its checkpoints hold no random state."""

    def generator_loss(self, condition: Condition, real: tf.Tensor) -> tf.Tensor:
        inputs, valid = tf.transpose(condition["inputs"], (1, 0, 2, 3, 4)), condition["valid"]
        fine = self.generator(tf.reshape(inputs, (-1, *inputs.shape[2:])), training=True)
        if self.is_root:
            # The square keeps its sign, so that the gradient still raises a negative prediction.
            fine = fine * tf.abs(fine)
        members = tf.reshape(fine, (-1, *real.shape)) * valid
        return self._loss(members, real * valid, tf.maximum(batch_mean(valid), 1e-6))

    def _loss(self, members: tf.Tensor, observed: tf.Tensor, land_share: tf.Tensor) -> tf.Tensor:
        if self.loss_name == "l2":
            return tf.sqrt(batch_mean(tf.square(members - observed)) / land_share + 1e-12)
        if self.loss_name == "l1":
            return tf.reduce_mean(tf.abs(members - observed)) / land_share
        return almost_fair_crps(members, observed) / land_share


def with_weights(network: keras.Model, recipe: ForecastRecipe, encoding: Encoding) -> keras.Model:
    network(tf.zeros((1, 1, 1, input_channels(recipe, encoding))))
    return network


def build_optimizer(recipe: ForecastRecipe, rate: float) -> keras.Optimizer:
    decay = {"weight_decay": recipe.weight_decay or None}
    if recipe.optimizer == "sgd":
        return keras.optimizers.SGD(rate, recipe.beta_1, **decay)
    return keras.optimizers.Adam(rate, recipe.beta_1, recipe.beta_2, **decay)


def input_channels(recipe: ForecastRecipe, encoding: Encoding) -> int:
    return len(encoding.inputs) + 2 * recipe.knows_place_and_lead


class ForecastScores:
    """Scores validation forecasts at every lead. `val_score` is the CRPS of Jin et al.."""

    def __init__(self, dataset: Dataset, recipe: ForecastRecipe, method: ForecastNetwork) -> None:
        forecasts, days = chosen_pairs(dataset, "validation")
        stride = -(-days.size * method.target.size // scored_cells(recipe))
        forecasts = stacks.select(forecasts, list(method.inputs)).isel(
            time=slice(None, None, stride)
        )
        self.method, self.forecasts = method.adapted_to(forecasts), forecasts.values
        self.truth = dataset.validation[days[::stride]].values
        self.noise = Noise(0, np.zeros(1, int), times.keys(forecasts), np.zeros(0), np.zeros(0))

    def __call__(self) -> dict[str, float]:
        members = [
            self.method.sample(one, self.noise)[0, 0] for one in self.forecasts.swapaxes(0, 1)
        ]
        pair = summary.with_common_gaps(np.stack(members), self.truth)
        scores = {
            name: pointwise.mean_of(cells) for name, cells in pointwise.cell_scores(*pair).items()
        }
        return {
            "val_lsd": summary.lsd(*pair),
            "val_bias": pointwise.bias(*pair),
            "val_mae": scores["mae"],
            "val_crps": scores["fair_crps"],
            "val_score": scores["crps"],
        }
