"""How a model is built, fed and applied, unless it says otherwise. Imports TensorFlow."""

from collections.abc import Callable, Mapping
from typing import Any, Generic, TypeVar

import keras
import numpy as np
import tensorflow as tf

from rainscalegan.baselines.downscaler import Downscaler
from rainscalegan.datasets.dataset import Dataset
from rainscalegan.nn import calling
from rainscalegan.nn.learner import Learner
from rainscalegan.recipes.batches import (
    RainBatches,
    on_nested_grids,
    require_no_static_fields,
    require_rain_alone,
)
from rainscalegan.recipes.encoding import BatchSource, Encoding, blank_condition
from rainscalegan.recipes.epoch_scores import EpochScores
from rainscalegan.recipes.recipe import Recipe
from rainscalegan.recipes.scaling import RootScaling
from rainscalegan.recipes.trained_model import Generate, JointNetwork, Network

Settings = TypeVar("Settings", bound=Recipe)


class Model(Generic[Settings]):
    """The code behind a recipe's methods, which `Recipe` documents. These suit a model of rain.

    One method reaches another through `self.recipe`, since a user's recipe may override it.
    """

    def __init__(self, recipe: Settings) -> None:
        self.recipe = recipe

    def paired(self, dataset: Dataset, covariates: Any) -> Dataset:
        return on_nested_grids(self.recipe, dataset, covariates)

    def fit_encoding(self, dataset: Dataset) -> Encoding:
        """Divide √rain by its standard deviation on both grids. Dry cells stay at zero."""
        require_rain_alone(self.recipe, dataset)
        require_no_static_fields(self.recipe, dataset)
        samples = dataset.samples("training")
        scaling = RootScaling(RootScaling.plain().centre, RootScaling.standard(samples.data).width)
        return Encoding(scaling, scaling, samples.units, None)

    def batches(self, dataset: Dataset, encoding: Encoding) -> BatchSource:
        return RainBatches(dataset, self.recipe, encoding, patch_cells=8)

    def build_generator(self, encoding: Encoding) -> keras.Model:
        raise self._missing("build_generator")

    def build_learner(self, encoding: Encoding, fine_shape: tuple[int, int]) -> Learner:
        raise self._missing("build_learner")

    def start_training(self, learner: Learner, dataset: Dataset) -> None:
        pass

    def before_step(self, learner: Learner, step: int) -> bool:
        return False

    def inference(self, generator: keras.Model, encoding: Encoding) -> tuple[Callable, tuple]:
        grid = encoding.grid if getattr(generator, "halo", None) is None else None
        blank = blank_condition(encoding, grid.shape if grid else (1, 1), self.recipe.factor)
        condition = {
            name: tf.TensorSpec(
                (None, *(values.shape[1:3] if grid else (None, None)), values.shape[3]),
                values.dtype,
            )
            for name, values in blank.items()
        }
        shapes = generator.noise_shapes((1, 1))
        noise = [tf.TensorSpec((None, None, None, shape[2])) for shape in shapes]
        return lambda *inputs: calling.generate(generator, *inputs), (condition, noise)

    def downscaler(self, name: str, encoding: Encoding, generate: Generate) -> Downscaler:
        kind = JointNetwork if encoding.inputs else Network
        return kind(name, encoding, generate, factor=self.recipe.factor)

    def fit_record(self, dataset: Dataset) -> dict[str, np.ndarray]:
        return {}

    def with_record(self, downscaler: Any, record: Mapping[str, np.ndarray]) -> Downscaler:
        return downscaler

    def at_factor(self, downscaler: Any, factor: int) -> Downscaler | None:
        return None

    def epoch_scores(self, dataset: Dataset, downscaler: Any) -> Callable[[], dict[str, float]]:
        return EpochScores(dataset, self.recipe, downscaler)

    def _missing(self, method: str) -> Exception:
        return NotImplementedError(f"{type(self.recipe).__name__} must have a {method} method.")
