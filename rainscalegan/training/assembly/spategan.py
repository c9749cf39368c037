"""The networks and losses of the spategan recipe."""

import keras
import tensorflow as tf

from rainscalegan.models.spategan import SpateGenerator, TwoPathDiscriminator
from rainscalegan.training.cross_entropy_gan import CrossEntropyGan
from rainscalegan.training.encoding import Encoding
from rainscalegan.training.losses import SpaceTimeLoss
from rainscalegan.training.precision import computing_in
from rainscalegan.training.recipes import SpateRecipe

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
    with computing_in(recipe.precision):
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


def _blank(encoding: Encoding) -> dict[str, tf.Tensor]:
    return {"coarse": tf.ones((1, *_SMALL_PATCH, len(encoding.inputs)))}
