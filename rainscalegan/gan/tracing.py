"""A Keras generator, traced once for blocks of every shape. Imports TensorFlow."""

from collections.abc import Callable
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from rainscalegan.devices import explaining_failures
from rainscalegan.gan import calling
from rainscalegan.gan.conditions import blank_condition
from rainscalegan.gan.encoding import Encoding
from rainscalegan.gan.recipe import Recipe


class TracedGenerator:
    def __init__(
        self, model: keras.Model, recipe: Recipe, encoding: Encoding, *, is_final: bool = False
    ) -> None:
        """Set `is_final` only if the weights will not change again."""
        self.model = model
        call, signature = recipe.inference(model, encoding)
        if is_final:
            call = _with_constant_kernels(call, model)
        self._call = tf.function(call, signature, autograph=False)

    @property
    def halo(self) -> int | None:
        return getattr(self.model, "halo", None)

    def noise_shapes(self, coarse_shape: tuple[int, int]) -> list[tuple[int, int, int]]:
        return self.model.noise_shapes(coarse_shape)

    def __call__(self, *inputs: Any) -> np.ndarray:
        with explaining_failures():
            return self._call(*inputs).numpy()


def _with_constant_kernels(
    call: Callable[..., tf.Tensor], model: keras.Model
) -> Callable[..., tf.Tensor]:
    """Treat convolution kernels as constants, which oneDNN runs fast at any batch size.

    Dense layers are left out. They gain nothing, and could exceed a graph's limit of 2 GB.
    """
    kernels = [(weight, weight.numpy()) for weight in model.weights if weight.ndim >= 4]

    def with_constants(*inputs: Any) -> tf.Tensor:
        with keras.StatelessScope([(weight, tf.constant(values)) for weight, values in kernels]):
            return call(*inputs)

    return with_constants


def of_condition_and_noise(
    model: keras.Model, encoding: Encoding, factor: int
) -> tuple[Callable[..., tf.Tensor], tuple]:
    """`Recipe.inference` for a generator of one step at a time."""
    is_whole = encoding.grid and getattr(model, "halo", None) is None
    cells = encoding.grid.shape if encoding.grid and is_whole else (None, None)
    condition = {
        name: tf.TensorSpec(
            (None, *(cells if values.shape[1] == 1 else (None, None)), values.shape[3]),
            values.dtype,
        )
        for name, values in blank_condition(encoding, (1, 1), factor).items()
    }
    noise = [tf.TensorSpec((None, None, None, shape[2])) for shape in model.noise_shapes((1, 1))]
    return lambda *inputs: calling.generate(model, *inputs), (condition, noise)
