"""The networks and losses of the paper, conserving and stochastic recipes."""

from typing import Any

import keras
import tensorflow as tf

from rainscalegan.data.scaling import StandardScaling
from rainscalegan.models.conserving import ConservingGenerator
from rainscalegan.models.rainscalegan import Critic, Generator
from rainscalegan.models.stochastic import Blocks, StochasticGenerator, TwoStreamCritic
from rainscalegan.training.conditions import blank_condition
from rainscalegan.training.encoding import Encoding
from rainscalegan.training.encoding_fitting import own_covariates
from rainscalegan.training.losses import EnsembleLoss, StochasticLoss
from rainscalegan.training.precision import computing_in
from rainscalegan.training.recipes import (
    ConservingRecipe,
    PaperRecipe,
    Recipe,
    StochasticRecipe,
)
from rainscalegan.training.wgan import WassersteinGan


def build_generator(recipe: Recipe, encoding: Encoding) -> keras.Model:
    coarse_shape = encoding.grid.shape if encoding.grid else None
    if isinstance(recipe, StochasticRecipe):
        assert isinstance(encoding.fine, StandardScaling)
        generator = StochasticGenerator(
            recipe.factor,
            floors=tuple(encoding.fine.floors),
            noise=recipe.parts[1],
            width=recipe.width,
            fine_width=recipe.fine_width,
            depth=recipe.depth,
            static_depth=recipe.static_depth,
            static_resolution=recipe.static_resolution if encoding.static_fields else None,
            blocks=Blocks(recipe.dense_blocks, recipe.dense_layers, recipe.residual_scale),
            sources=_interpolated_covariates(recipe, encoding),
        )
    elif isinstance(recipe, ConservingRecipe):
        generator = ConservingGenerator(
            recipe.factor,
            width=recipe.width,
            depth=recipe.depth,
            coarse_shape=coarse_shape,
            static_fields=len(encoding.static_fields),
        )
    else:
        assert isinstance(recipe, PaperRecipe) and coarse_shape
        generator = Generator(
            (coarse_shape[0] * recipe.factor, coarse_shape[1] * recipe.factor),
            width=recipe.width,
            noise_size=recipe.noise_size,
            noise_scale=recipe.noise_scale,
            dropout=recipe.dropout,
        )
    shape = coarse_shape or (2, 2)
    noise = [tf.zeros((1, *draws)) for draws in generator.noise_shapes(shape)]
    generator(_blank(encoding, shape, recipe.factor), noise)
    return generator


def build_critic(recipe: Recipe, encoding: Encoding, fine_shape: tuple[int, int]) -> keras.Model:
    if isinstance(recipe, StochasticRecipe):
        critic = TwoStreamCritic(
            recipe.factor,
            width=recipe.critic_width,
            sees_coarse=recipe.critic_sees_coarse,
            sources=_interpolated_covariates(recipe, encoding),
        )
    else:
        critic = Critic(recipe.factor, width=recipe.critic_width)
    coarse_shape = (fine_shape[0] // recipe.factor, fine_shape[1] // recipe.factor)
    fine = tf.zeros((1, *fine_shape, len(encoding.outputs) or 1))
    critic(_blank(encoding, coarse_shape, recipe.factor), fine)
    return critic


def build_learner(recipe: Recipe, encoding: Encoding, fine_shape: tuple[int, int]) -> keras.Model:
    with computing_in(recipe.precision):
        generator = build_generator(recipe, encoding)
        critic = build_critic(recipe, encoding, fine_shape)
    content = {}
    if isinstance(recipe, StochasticRecipe):
        content = _stochastic_content(recipe)
    elif isinstance(recipe, ConservingRecipe):
        critic.start_local()
        loss = EnsembleLoss(
            recipe.members,
            recipe.root_weight,
            recipe.texture_weight,
            recipe.roughness_weight,
            recipe.spectrum_weight,
            recipe.peak_weight,
        )
        content = {
            "content_loss": loss,
            "members": recipe.members,
            "adversarial_weight": recipe.adversarial_weight,
        }
    elif isinstance(recipe, PaperRecipe) and recipe.local_start and encoding.grid:
        generator.start_local(encoding.grid.shape)
        critic.start_local()
    gan = WassersteinGan(
        generator,
        critic,
        critic_updates=recipe.critic_updates,
        penalty_weight=recipe.penalty_weight,
        **content,
    )
    gan.compile(
        keras.optimizers.Adam(
            recipe.learning_rate,
            recipe.beta_1,
            recipe.beta_2,
            weight_decay=recipe.weight_decay or None,
        ),
        keras.optimizers.Adam(recipe.critic_learning_rate, recipe.beta_1, recipe.beta_2),
    )
    return gan


def _stochastic_content(recipe: StochasticRecipe) -> dict[str, Any]:
    training, _, loss = recipe.parts
    members = recipe.realisations if training == "S" else 1
    return {
        "content_loss": StochasticLoss(
            recipe.content_weight,
            members,
            is_crps=loss == "CRPS",
            is_fair=recipe.fair_crps,
            separation_cells=recipe.factor if training == "F" else 1,
        ),
        "members": members,
        "judged_members": 1,
        "adversarial_weight": recipe.adversarial_weight,
    }


def _interpolated_covariates(
    recipe: StochasticRecipe, encoding: Encoding
) -> tuple[int | None, ...]:
    return own_covariates(encoding.inputs, encoding.outputs) if recipe.from_interpolation else ()


def _blank(encoding: Encoding, coarse_shape: tuple[int, int], factor: int) -> dict[str, tf.Tensor]:
    return tf.nest.map_structure(tf.constant, blank_condition(encoding, coarse_shape, factor))
