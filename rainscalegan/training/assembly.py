"""From a recipe to its networks, and from a run folder to a method. Imports TensorFlow."""

import keras
import numpy as np
import tensorflow as tf

from rainscalegan.errors import InputError
from rainscalegan.models.conserving import ConservingGenerator
from rainscalegan.models.rainscalegan import Critic, Generator
from rainscalegan.training.batches import Batch, Batches, condition_for
from rainscalegan.training.losses import EnsembleLoss
from rainscalegan.training.network import Network
from rainscalegan.training.precision import computing_in
from rainscalegan.training.recipes import ConservingRecipe, PaperRecipe, Recipe
from rainscalegan.training.run_folder import Encoding, RunFolder
from rainscalegan.training.wgan import WassersteinGan


def build_generator(recipe: Recipe, encoding: Encoding) -> keras.Model:
    coarse_shape = encoding.grid.shape if encoding.grid else None
    if isinstance(recipe, ConservingRecipe):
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
    generator(_blank_condition(shape, recipe.factor), noise)
    return generator


def build_critic(recipe: Recipe, fine_shape: tuple[int, int]) -> Critic:
    critic = Critic(recipe.factor, width=recipe.critic_width)
    coarse_shape = (fine_shape[0] // recipe.factor, fine_shape[1] // recipe.factor)
    critic(_blank_condition(coarse_shape, recipe.factor), tf.zeros((1, *fine_shape, 1)))
    return critic


def build_gan(recipe: Recipe, encoding: Encoding, fine_shape: tuple[int, int]) -> WassersteinGan:
    """The compiled model, with first weights that depend on the recipe's seed alone."""
    keras.utils.set_random_seed(recipe.seed)
    with computing_in(recipe.precision):
        generator, critic = build_generator(recipe, encoding), build_critic(recipe, fine_shape)
    content = {}
    if isinstance(recipe, ConservingRecipe):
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
        **content,  # type: ignore[arg-type]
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


def as_stream(batches: Batches, first_step: int) -> tf.data.Dataset:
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

    return tf.data.Dataset.counter(first_step).map(batch_at).prefetch(2)


def load_network(run: RunFolder) -> Network:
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
    return Network.of(run.name, run.recipe.factor, generator, run.encoding)


def _blank_condition(coarse_shape: tuple[int, int], factor: int) -> dict[str, tf.Tensor]:
    rows, columns = coarse_shape
    valid = np.ones((1, rows * factor, columns * factor))
    condition = condition_for(
        np.ones((1, rows, columns)), valid, np.zeros((1, rows)), np.zeros((1, columns))
    )
    return {name: tf.constant(values) for name, values in condition.items()}
