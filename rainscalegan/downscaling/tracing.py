"""A Keras generator, traced once for blocks of every shape. Imports TensorFlow."""

from collections.abc import Callable
from typing import Any, Self

import keras
import numpy as np
import tensorflow as tf

from rainscalegan.errors import InputError
from rainscalegan.training.assembly import build_generator
from rainscalegan.training.assembly.very_deep import input_channels
from rainscalegan.training.conditions import blank_condition
from rainscalegan.training.encoding import Encoding
from rainscalegan.training.precision import computing_in
from rainscalegan.training.recipes import Recipe, SpateRecipe, VeryDeepRecipe
from rainscalegan.training.run_folder import RunFolder
from rainscalegan.training.weights import load_weights


class TracedGenerator:
    def __init__(
        self, model: keras.Model, recipe: Recipe, encoding: Encoding, *, is_final: bool = False
    ) -> None:
        """`is_final` promises that the weights will not change any more."""
        self.model = model
        call, signature = _call_and_signature(model, recipe, encoding)
        if is_final:
            call = _with_constant_kernels(call, model)
        self._call = tf.function(call, signature, autograph=False)

    @classmethod
    def from_weights(cls, run: RunFolder, weights: bytes) -> Self:
        """In float32, whatever it was trained in."""
        try:
            with computing_in("float32"):
                model = build_generator(run.recipe, run.encoding)
            load_weights(model, weights)
        except (OSError, ValueError, KeyError, TypeError, AssertionError) as error:
            reason = str(error).strip().partition("\n")[0] or type(error).__name__
            raise InputError(
                f"{run.path} is damaged: its weights, recipe and scaling do not belong together "
                f"({reason}). Restore it."
            ) from None
        return cls(model, run.recipe, run.encoding, is_final=True)

    @property
    def halo(self) -> int | None:
        return self.model.halo

    def noise_shapes(self, coarse_shape: tuple[int, int]) -> list[tuple[int, int, int]]:
        return self.model.noise_shapes(coarse_shape)

    def __call__(self, *inputs: Any) -> np.ndarray:
        return self._call(*inputs).numpy()


def _with_constant_kernels(
    call: Callable[..., tf.Tensor], model: keras.Model
) -> Callable[..., tf.Tensor]:
    """oneDNN lays a constant kernel out once, and as its fast routines need it at any batch size.

    Dense layers gain nothing, and on a large grid they would pass the 2 GB that a graph may hold.
    """
    kernels = [(weight, weight.numpy()) for weight in model.weights if weight.ndim >= 4]

    def with_constants(*inputs: Any) -> tf.Tensor:
        with keras.StatelessScope([(weight, tf.constant(values)) for weight, values in kernels]):
            return call(*inputs)

    return with_constants


def _call_and_signature(
    model: keras.Model, recipe: Recipe, encoding: Encoding
) -> tuple[Callable[..., tf.Tensor], tuple]:
    if isinstance(recipe, VeryDeepRecipe):
        fields = tf.TensorSpec((None, None, None, input_channels(recipe, encoding)))
        return lambda inputs: model(inputs), (fields,)
    if isinstance(recipe, SpateRecipe):
        side = recipe.patch_cells
        patches = tf.TensorSpec((None, recipe.window_steps, side, side, len(encoding.inputs)))
        masks = [tf.TensorSpec((None, *shape)) for shape in model.noise_shapes((side, side))]
        return lambda coarse, masks: model({"coarse": coarse}, masks), (patches, masks)
    cells = encoding.grid.shape if encoding.grid and model.halo is None else (None, None)
    condition = {
        name: tf.TensorSpec(
            (None, *(cells if values.shape[1] == 1 else (None, None)), values.shape[3]),
            values.dtype,
        )
        for name, values in blank_condition(encoding, (1, 1), recipe.factor).items()
    }
    noise = [tf.TensorSpec((None, None, None, shape[2])) for shape in model.noise_shapes((1, 1))]
    return lambda *inputs: model(*inputs), (condition, noise)
