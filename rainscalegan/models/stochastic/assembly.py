"""Builds the stochastic GAN's networks, loss and optimisers from its recipe."""

from typing import Any

from rainscalegan.data.scaling import StandardScaling
from rainscalegan.gan import building
from rainscalegan.gan.dense_blocks import Blocks
from rainscalegan.gan.encoding import Encoding
from rainscalegan.gan.wasserstein import WassersteinGan
from rainscalegan.models.stochastic.batches import own_covariates
from rainscalegan.models.stochastic.losses import StochasticLoss
from rainscalegan.models.stochastic.networks import StochasticGenerator, TwoStreamCritic
from rainscalegan.models.stochastic.recipe import StochasticRecipe


def build_generator(recipe: StochasticRecipe, encoding: Encoding) -> StochasticGenerator:
    assert isinstance(encoding.fine, StandardScaling)
    return StochasticGenerator(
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


def build_learner(
    recipe: StochasticRecipe, encoding: Encoding, fine_shape: tuple[int, int]
) -> WassersteinGan:
    generator = building.build_generator(recipe, encoding)
    critic = TwoStreamCritic(
        recipe.factor,
        width=recipe.critic_width,
        sees_coarse=recipe.critic_sees_coarse,
        sources=_interpolated_covariates(recipe, encoding),
    )
    gan = WassersteinGan(
        generator,
        building.critic_with_weights(critic, encoding, recipe.factor, fine_shape),
        critic_updates=recipe.critic_updates,
        penalty_weight=recipe.penalty_weight,
        **_content(recipe),
    )
    gan.compile(*building.adam_optimizers(recipe))
    return gan


def _content(recipe: StochasticRecipe) -> dict[str, Any]:
    training, _, loss = recipe.parts
    members = recipe.realisations if training == "S" else 1
    return {
        "content_loss": StochasticLoss(
            recipe.content_weight,
            members,
            is_crps=loss == "CRPS",
            is_fair=recipe.fair_crps,
            separation_cells=recipe.factor if training == "F" else 1,
            texture_weight=recipe.texture_weight,
        ),
        "members": members,
        "judged_members": 1,
        "adversarial_weight": recipe.adversarial_weight,
    }


def _interpolated_covariates(
    recipe: StochasticRecipe, encoding: Encoding
) -> tuple[int | None, ...]:
    return own_covariates(encoding.inputs, encoding.outputs) if recipe.from_interpolation else ()
