"""Gives a network of forecasts its weights, its optimiser and its traced form."""

from collections.abc import Callable

import keras
import tensorflow as tf

from rainscalegan.gan.encoding import Encoding
from rainscalegan.gan.forecasts.learner import Regression
from rainscalegan.gan.forecasts.recipe import ForecastRecipe


def with_weights(network: keras.Model, recipe: ForecastRecipe, encoding: Encoding) -> keras.Model:
    network(tf.zeros((1, 1, 1, input_channels(recipe, encoding))))
    return network


def build_regression(recipe: ForecastRecipe, encoding: Encoding) -> Regression:
    network = recipe.build_generator(encoding)
    learner = Regression(network, loss=recipe.loss, is_root=recipe.square_roots)
    learner.compile(build_optimizer(recipe, recipe.learning_rate))
    return learner


def build_optimizer(recipe: ForecastRecipe, rate: float) -> keras.Optimizer:
    decay = {"weight_decay": recipe.weight_decay or None}
    if recipe.optimizer == "sgd":
        return keras.optimizers.SGD(rate, recipe.beta_1, **decay)
    return keras.optimizers.Adam(rate, recipe.beta_1, recipe.beta_2, **decay)


def inference(
    recipe: ForecastRecipe, model: keras.Model, encoding: Encoding
) -> tuple[Callable, tuple]:
    fields = tf.TensorSpec((None, None, None, input_channels(recipe, encoding)))
    return lambda inputs: model(inputs), (fields,)


def input_channels(recipe: ForecastRecipe, encoding: Encoding) -> int:
    return len(encoding.inputs) + 2 * recipe.knows_place_and_lead
