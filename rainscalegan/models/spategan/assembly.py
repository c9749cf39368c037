"""The networks and losses of the spategan recipe."""

from collections.abc import Callable

import keras
import tensorflow as tf

from rainscalegan.gan.encoding import Encoding
from rainscalegan.models.spategan.learner import CrossEntropyGan
from rainscalegan.models.spategan.losses import SpaceTimeLoss
from rainscalegan.models.spategan.networks import SpateGenerator, TwoPathDiscriminator
from rainscalegan.models.spategan.recipe import SpateRecipe

# The weights do not depend on the patch, so the networks are built on a small one.
_SMALL_PATCH = (4, 4, 4)


def build_generator(recipe: SpateRecipe, encoding: Encoding) -> SpateGenerator:
    generator = SpateGenerator(
        width=recipe.width,
        fine_width=recipe.fine_width,
        fine_blocks=recipe.fine_blocks,
        normalises=recipe.instance_norm,
        reflects=recipe.reflection,
        from_interpolation=recipe.from_interpolation,
    )
    masks = [tf.zeros((1, *shape)) for shape in generator.noise_shapes(_SMALL_PATCH[1:])]
    generator(_blank(encoding), masks)
    return generator


def build_learner(recipe: SpateRecipe, encoding: Encoding) -> CrossEntropyGan:
    generator = build_generator(recipe, encoding)
    critic = TwoPathDiscriminator(
        width=recipe.critic_width,
        normalises=recipe.instance_norm,
        sees_roots=recipe.from_interpolation,
    )
    steps, side = 2 * recipe.time_factor, 2 * recipe.factor
    critic(_blank(encoding), tf.zeros((1, steps, side, side, 1)))
    gan = CrossEntropyGan(
        generator,
        critic,
        content_loss=SpaceTimeLoss(
            recipe.members, recipe.content_loss == "crps", recipe.texture_weight
        ),
        members=recipe.members,
        adversarial_weight=recipe.adversarial_weight,
    )
    gan.compile(
        *(
            keras.optimizers.AdamW(rate, recipe.weight_decay, recipe.beta_1, beta_2)
            for rate, beta_2 in (
                (recipe.learning_rate, recipe.beta_2),
                (recipe.critic_learning_rate, recipe.critic_beta_2),
            )
        )
    )
    return gan


def inference(
    recipe: SpateRecipe, model: keras.Model, encoding: Encoding
) -> tuple[Callable, tuple]:
    side = recipe.patch_cells
    patches = tf.TensorSpec((None, recipe.window_steps, side, side, len(encoding.inputs)))
    masks = [tf.TensorSpec((None, *shape)) for shape in model.noise_shapes((side, side))]
    return lambda coarse, masks: model({"coarse": coarse}, masks), (patches, masks)


def _blank(encoding: Encoding) -> dict[str, tf.Tensor]:
    return {"coarse": tf.ones((1, *_SMALL_PATCH, len(encoding.inputs)))}
