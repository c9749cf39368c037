"""From a recipe to its networks, and from a run folder to a method. Imports TensorFlow."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from rainscalegan.data.scaling import StandardScaling
from rainscalegan.downscaling.protocol import Method
from rainscalegan.errors import InputError
from rainscalegan.models.conserving import ConservingGenerator
from rainscalegan.models.rainscalegan import Critic, Generator
from rainscalegan.models.stochastic import Blocks, StochasticGenerator, TwoStreamCritic
from rainscalegan.training import spate_assembly, very_deep_assembly
from rainscalegan.training.batches import Batch, BatchSource
from rainscalegan.training.encodings import own_covariates
from rainscalegan.training.losses import EnsembleLoss, StochasticLoss
from rainscalegan.training.network import JointNetwork, Network, blank_condition
from rainscalegan.training.precision import computing_in
from rainscalegan.training.recipes import (
    ConservingRecipe,
    PaperRecipe,
    Recipe,
    SpateRecipe,
    StochasticRecipe,
    VeryDeepRecipe,
)
from rainscalegan.training.run_folder import Encoding, RunFolder
from rainscalegan.training.wgan import WassersteinGan


def build_generator(recipe: Recipe, encoding: Encoding) -> keras.Model:
    if isinstance(recipe, SpateRecipe):
        return spate_assembly.build_generator(recipe, encoding)
    if isinstance(recipe, VeryDeepRecipe):
        return very_deep_assembly.build_generator(recipe, encoding)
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


def build_gan(recipe: Recipe, encoding: Encoding, fine_shape: tuple[int, int]) -> keras.Model:
    """The compiled model, with first weights that depend on the recipe's seed alone."""
    keras.utils.set_random_seed(recipe.seed)
    if isinstance(recipe, SpateRecipe):
        return spate_assembly.build_gan(recipe, encoding)
    if isinstance(recipe, VeryDeepRecipe):
        return very_deep_assembly.build_learner(recipe, encoding)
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


def as_stream(batches: BatchSource, first_step: int) -> tf.data.Dataset:
    # Not `from_generator`: it makes the process return all freed memory to the system at once,
    # and a sixth of the training time then goes to page faults.
    example = batches(0)
    arrays = tf.nest.flatten(example)

    def batch_at(step: tf.Tensor) -> Batch:
        parts = tf.numpy_function(
            lambda number: tf.nest.flatten(batches(int(number))),
            [step],
            [array.dtype for array in arrays],
        )
        shaped = [tf.ensure_shape(*pair) for pair in zip(parts, map(np.shape, arrays), strict=True)]
        return tf.nest.pack_sequence_as(example, shaped)

    # The autotuner sleeps for up to a minute at a time, and freeing the stream would wait for it.
    options = tf.data.Options()
    options.autotune.enabled = False
    return tf.data.Dataset.counter(first_step).map(batch_at).prefetch(2).with_options(options)


def load_network(run: RunFolder) -> Method:
    """The run's best generator, in float32 whatever it was trained in."""
    with computing_in("float32"):
        generator = build_generator(run.recipe, run.encoding)
    try:
        generator.load_weights(run.weights)
    except (OSError, ValueError, KeyError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(
            f"{run.weights} is damaged or is not this run's ({reason}). Restore it."
        ) from None
    return as_network(run, generator)


def as_network(run: RunFolder, generator: keras.Model) -> Method:
    if isinstance(run.recipe, VeryDeepRecipe):
        return very_deep_assembly.ForecastNetwork.of(run.name, run.recipe, run.encoding, generator)
    if isinstance(run.recipe, SpateRecipe):
        return spate_assembly.as_method(run.name, run.recipe, run.encoding, generator)
    kind = JointNetwork if run.encoding.inputs else Network
    return kind.of(run.name, run.recipe.factor, generator, run.encoding)


def _blank(encoding: Encoding, coarse_shape: tuple[int, int], factor: int) -> dict[str, tf.Tensor]:
    return tf.nest.map_structure(tf.constant, blank_condition(encoding, coarse_shape, factor))
