"""Builds ESRGAN's networks and optimisers from its recipe."""

import keras
import tensorflow as tf

from rainscalegan.gan.dense_blocks import Blocks
from rainscalegan.gan.encoding import Encoding
from rainscalegan.gan.forecasts.assembly import build_optimizer, with_weights
from rainscalegan.models.esrgan.learner import RelativisticGan
from rainscalegan.models.esrgan.networks import DenseBlockNetwork, build_discriminator
from rainscalegan.models.esrgan.recipe import EsrganRecipe


def build_generator(recipe: EsrganRecipe, encoding: Encoding) -> keras.Model:
    network = DenseBlockNetwork(
        width=recipe.width,
        depth=recipe.depth,
        blocks=Blocks(recipe.dense_blocks, recipe.dense_layers),
        from_interpolation=recipe.from_interpolation,
    )
    return with_weights(network, recipe, encoding)


def build_learner(recipe: EsrganRecipe, encoding: Encoding) -> RelativisticGan:
    generator = build_generator(recipe, encoding)
    critic = build_discriminator(recipe.critic_width)
    critic(tf.zeros((1, 16, 16, 1)))
    gan = RelativisticGan(generator, critic, adversarial_weight=recipe.adversarial_weight)
    rates = recipe.learning_rate, recipe.critic_learning_rate
    gan.compile(*(build_optimizer(recipe, rate) for rate in rates))
    return gan
