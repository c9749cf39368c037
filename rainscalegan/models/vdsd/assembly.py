"""The network and optimiser of the vdsr and vdsd recipes."""

from collections.abc import Callable

import keras
import tensorflow as tf

from rainscalegan.gan.encoding import Encoding
from rainscalegan.models.vdsd.learner import Regression
from rainscalegan.models.vdsd.networks import VeryDeepNetwork
from rainscalegan.models.vdsd.recipe import VeryDeepRecipe


def build_generator(recipe: VeryDeepRecipe, encoding: Encoding) -> VeryDeepNetwork:
    network = VeryDeepNetwork(width=recipe.width, depth=recipe.depth)
    network(tf.zeros((1, 1, 1, input_channels(recipe, encoding))))
    return network


def build_learner(recipe: VeryDeepRecipe, encoding: Encoding) -> Regression:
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


def inference(
    recipe: VeryDeepRecipe, model: keras.Model, encoding: Encoding
) -> tuple[Callable, tuple]:
    fields = tf.TensorSpec((None, None, None, input_channels(recipe, encoding)))
    return lambda inputs: model(inputs), (fields,)


def input_channels(recipe: VeryDeepRecipe, encoding: Encoding) -> int:
    return len(encoding.inputs) + 2 * recipe.knows_place_and_lead
