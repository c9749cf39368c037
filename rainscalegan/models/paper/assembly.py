"""Builds RainScaleGAN's networks and optimisers from its recipe."""

import dataclasses

import tensorflow as tf

from rainscalegan.gan import building
from rainscalegan.gan.critic import Critic
from rainscalegan.gan.encoding import Encoding
from rainscalegan.gan.losses import almost_fair_crps
from rainscalegan.gan.wasserstein import WassersteinGan
from rainscalegan.models.paper.networks import Generator
from rainscalegan.models.paper.recipe import PaperRecipe


def build_generator(recipe: PaperRecipe, encoding: Encoding) -> Generator:
    assert encoding.grid
    return Generator(
        encoding.grid.shape,
        recipe.factor,
        width=recipe.width,
        noise_size=recipe.noise_size,
        noise_scale=recipe.noise_scale,
        dropout=recipe.dropout,
    )


def build_critic(recipe: PaperRecipe, encoding: Encoding, fine_shape: tuple[int, int]) -> Critic:
    critic = Critic(width=recipe.critic_width)
    return building.critic_with_weights(critic, encoding, recipe.factor, fine_shape)


def build_learner(
    recipe: PaperRecipe, encoding: Encoding, fine_shape: tuple[int, int]
) -> WassersteinGan:
    generator = building.build_generator(recipe, encoding)
    critic = build_critic(recipe, encoding, fine_shape)
    if recipe.local_start:
        generator.start_local()
        critic.start_local()
    gan = WassersteinGan(
        generator,
        critic,
        critic_updates=recipe.critic_updates,
        penalty_weight=recipe.penalty_weight,
        content_loss=_CrpsOfTwo(recipe.crps_weight) if recipe.crps_weight else None,
        members=2 if recipe.crps_weight else 1,
        judged_members=1,
    )
    gan.compile(*building.adam_optimizers(recipe))
    return gan


@dataclasses.dataclass(frozen=True)
class _CrpsOfTwo:
    weight: float

    def __call__(self, real: tf.Tensor, fake: tf.Tensor) -> tf.Tensor:
        return self.weight * almost_fair_crps(tf.stack(tf.split(fake, 2)), real)
