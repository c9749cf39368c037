"""From the vdsr and vdsd recipes to their network, and from that network to a method."""

import dataclasses
from collections.abc import Callable
from typing import ClassVar, Self

import keras
import numpy as np
import tensorflow as tf
import xarray as xr

from rainscalegan.data import grids, stacks, times
from rainscalegan.data.regridding import Regridder
from rainscalegan.errors import InputError
from rainscalegan.models.vdsr import VeryDeepNetwork
from rainscalegan.noise import Noise
from rainscalegan.training.forecast_pairs import network_inputs
from rainscalegan.training.network import require_trained_units
from rainscalegan.training.precision import computing_in
from rainscalegan.training.recipes import VeryDeepRecipe
from rainscalegan.training.regression import Regression
from rainscalegan.training.run_folder import Encoding

_BATCH_CELLS = 2**18


def build_generator(recipe: VeryDeepRecipe, encoding: Encoding) -> VeryDeepNetwork:
    network = VeryDeepNetwork(width=recipe.width, depth=recipe.depth)
    network(tf.zeros((1, 1, 1, _channels(recipe, encoding))))
    return network


def build_learner(recipe: VeryDeepRecipe, encoding: Encoding) -> Regression:
    with computing_in(recipe.precision):
        network = build_generator(recipe, encoding)
    learner = Regression(network, loss=recipe.loss, is_root=recipe.square_roots)
    decay = {"weight_decay": recipe.weight_decay or None}
    if recipe.optimizer == "sgd":
        learner.compile(keras.optimizers.SGD(recipe.learning_rate, recipe.beta_1, **decay))
    else:
        learner.compile(
            keras.optimizers.Adam(recipe.learning_rate, recipe.beta_1, recipe.beta_2, **decay)
        )
    return learner


def _channels(recipe: VeryDeepRecipe, encoding: Encoding) -> int:
    return len(encoding.inputs) + 2 * recipe.knows_place_and_lead


@dataclasses.dataclass(frozen=True, eq=False)
class ForecastNetwork:
    """Any coarse grid that covers the observations' → their grid. It draws nothing at random."""

    name: str
    recipe: VeryDeepRecipe
    encoding: Encoding
    generate: Callable[[np.ndarray], tf.Tensor]
    regrid: Regridder | None = None
    series: xr.DataArray | None = None

    factor: ClassVar[int] = 1
    halo: ClassVar[int | None] = None

    @classmethod
    def of(
        cls, name: str, recipe: VeryDeepRecipe, encoding: Encoding, network: keras.Model
    ) -> Self:
        signature = [tf.TensorSpec((None, None, None, _channels(recipe, encoding)))]
        traced = tf.function(lambda inputs: network(inputs), signature, autograph=False)
        return cls(name, recipe, encoding, traced)

    @property
    def inputs(self) -> stacks.Variables:
        return self.encoding.inputs

    @property
    def outputs(self) -> stacks.Variables:
        return self.encoding.outputs

    @property
    def target(self) -> xr.DataArray:
        assert self.encoding.target is not None
        return self.encoding.target

    def adapted_to(self, coarse: xr.DataArray) -> Self:
        require_trained_units(coarse, self.inputs, self.name)
        if not times.is_forecast(coarse):
            raise InputError(
                f"{grids.name_of(coarse)} is not a forecast with start dates and leads, which "
                f"{self.name} needs."
            )
        return dataclasses.replace(
            self, regrid=Regridder.between(coarse, self.target), series=coarse
        )

    def sample(self, coarse: np.ndarray, noise: Noise) -> np.ndarray:
        assert self.regrid and self.series is not None
        leads = times.leads(self.series)[times.positions(self.series, noise.times)]
        fine = np.empty((1, len(noise.members), len(leads), *self.target.shape), np.float32)
        size = max(1, _BATCH_CELLS // self.target.size)
        for first in range(0, len(leads), size):
            part = slice(first, first + size)
            fields = self.regrid(coarse[:, part])
            scaled = self.generate(network_inputs(self.recipe, self.encoding, fields, leads[part]))
            rain = self.encoding.fine.unscale(np.moveaxis(scaled.numpy(), -1, 0))
            fine[0, :, part] = np.where(np.isnan(fields).any(axis=0), np.nan, rain)
        return fine
