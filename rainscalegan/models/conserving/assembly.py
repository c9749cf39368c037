"""Builds the conserving model's networks, loss and optimisers from its recipe."""

from rainscalegan.gan import building
from rainscalegan.gan.critic import Critic
from rainscalegan.gan.encoding import Encoding
from rainscalegan.gan.wasserstein import WassersteinGan
from rainscalegan.models.conserving.losses import EnsembleLoss
from rainscalegan.models.conserving.networks import ConservingGenerator
from rainscalegan.models.conserving.recipe import ConservingRecipe


def build_generator(recipe: ConservingRecipe, encoding: Encoding) -> ConservingGenerator:
    return ConservingGenerator(
        recipe.factor,
        width=recipe.width,
        depth=recipe.depth,
        coarse_shape=encoding.grid.shape if encoding.grid else None,
        static_fields=len(encoding.static_fields),
    )


def build_learner(
    recipe: ConservingRecipe, encoding: Encoding, fine_shape: tuple[int, int]
) -> WassersteinGan:
    generator = building.build_generator(recipe, encoding)
    critic = Critic(width=recipe.critic_width)
    building.critic_with_weights(critic, encoding, recipe.factor, fine_shape).start_local()
    loss = EnsembleLoss(
        recipe.members,
        recipe.root_weight,
        recipe.texture_weight,
        recipe.roughness_weight,
        recipe.spectrum_weight,
        recipe.peak_weight,
    )
    gan = WassersteinGan(
        generator,
        critic,
        critic_updates=recipe.critic_updates,
        penalty_weight=recipe.penalty_weight,
        content_loss=loss,
        members=recipe.members,
        adversarial_weight=recipe.adversarial_weight,
    )
    gan.compile(*building.adam_optimizers(recipe))
    return gan
