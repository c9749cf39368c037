"""The network and optimiser of the vdsr and vdsd recipes."""

import keras
import tensorflow as tf

from rainscalegan.models.vdsr import VeryDeepNetwork
from rainscalegan.training.encoding import Encoding
from rainscalegan.training.precision import computing_in
from rainscalegan.training.recipes import VeryDeepRecipe
from rainscalegan.training.regression import Regression


def build_generator(recipe: VeryDeepRecipe, encoding: Encoding) -> VeryDeepNetwork:
    network = VeryDeepNetwork(width=recipe.width, depth=recipe.depth)
    network(tf.zeros((1, 1, 1, input_channels(recipe, encoding))))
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


def input_channels(recipe: VeryDeepRecipe, encoding: Encoding) -> int:
    return len(encoding.inputs) + 2 * recipe.knows_place_and_lead
