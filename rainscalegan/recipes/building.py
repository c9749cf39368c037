"""Making a recipe's networks with their weights, and tracing a generator. Imports TensorFlow."""

import warnings
from collections.abc import Callable
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from rainscalegan.nn import calling
from rainscalegan.nn.devices import explaining_failures
from rainscalegan.nn.learner import Learner
from rainscalegan.nn.precision import computing_in
from rainscalegan.recipes.encoding import Encoding, blank_condition
from rainscalegan.recipes.model import Model
from rainscalegan.recipes.recipe import Recipe
from rainscalegan.utils.errors import InputError


def build_generator(recipe: Recipe, encoding: Encoding) -> keras.Model:
    return with_weights(recipe.build_generator(encoding), encoding, recipe.factor)


def build_learner(recipe: Recipe, encoding: Encoding, fine_shape: tuple[int, int]) -> Learner:
    """Build the compiled training model. Its initial weights depend only on the seed."""
    keras.utils.set_random_seed(recipe.seed)
    with computing_in(recipe.precision):
        learner = recipe.build_learner(encoding, fine_shape)
        if _has_default_inference(recipe):
            _require_usable(learner.generator, encoding)
        if not all(network.built for network in learner.networks):
            cells = fine_shape[0] // recipe.factor, fine_shape[1] // recipe.factor
            learner.build_on(_blank(encoding, cells, recipe.factor))
    learner.micro_batch_size, learner.recompute = recipe.micro_batch_size, recipe.recompute
    return learner


def with_weights(generator: keras.Model, encoding: Encoding, factor: int) -> keras.Model:
    """Call the generator on a dummy input, since Keras creates weights in the first call."""
    if not generator.built:
        _require_noise_shapes(generator)
        shape = encoding.grid.shape if encoding.grid else (8, 8)
        noise = [tf.zeros((1, *draws)) for draws in generator.noise_shapes(shape)]
        generator(_blank(encoding, shape, factor), noise)
    return generator


def critic_with_weights(
    critic: keras.Model, encoding: Encoding, factor: int, fine_shape: tuple[int, int]
) -> keras.Model:
    coarse_shape = fine_shape[0] // factor, fine_shape[1] // factor
    fine = tf.zeros((1, *fine_shape, len(encoding.outputs) or 1))
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "(?s).*unbuilt state")
            calling.judge(critic, _blank(encoding, coarse_shape, factor), fine)
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{type(critic).__name__} failed on a first call, as shown above. In a recipe, a "
            'critic\'s first argument is a dictionary, with the coarse field under "coarse".'
        ) from error
    return critic


def start_local(network: keras.Model) -> None:
    """A user's network may have no dense layer to start in that way."""
    if hasattr(network, "start_local"):
        network.start_local()


def adam_optimizers(recipe: Recipe) -> tuple[keras.Optimizer, keras.Optimizer]:
    """Return the generator's optimiser and the critic's."""
    betas = recipe.beta_1, recipe.beta_2
    return (
        keras.optimizers.Adam(
            recipe.learning_rate, *betas, weight_decay=recipe.weight_decay or None
        ),
        keras.optimizers.Adam(recipe.critic_learning_rate, *betas),
    )


def _has_default_inference(recipe: Recipe) -> bool:
    overridden = type(recipe).inference, type(recipe._model).inference
    return overridden == (Recipe.inference, Model.inference)


def _require_noise_shapes(generator: keras.Model) -> None:
    if not hasattr(generator, "noise_shapes"):
        raise InputError(
            f"{type(generator).__name__} needs a noise_shapes method and a call(condition, noise) "
            "to be in a recipe, so that a seed fixes its members. See docs/keras.md."
        )


def _require_usable(generator: keras.Model, encoding: Encoding) -> None:
    _require_noise_shapes(generator)
    if hasattr(generator, "coarse_shape") and encoding.grid is None:
        raise InputError(
            f"{type(generator).__name__} works on one grid, and this recipe trains on crops of "
            "any. Derive yours from the recipe that uses this generator. See docs/keras.md."
        )


def _blank(encoding: Encoding, coarse_shape: tuple[int, int], factor: int) -> dict[str, tf.Tensor]:
    return tf.nest.map_structure(tf.constant, blank_condition(encoding, coarse_shape, factor))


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
