"""How RainScaleGAN's data are scaled, and how its networks in `gan/` are put together."""

import dataclasses

import keras
import tensorflow as tf

from rainscalegan.datasets.dataset import Dataset
from rainscalegan.fields.coarsening import coarse_means
from rainscalegan.fields.grids import Grid
from rainscalegan.gan.critic import Critic
from rainscalegan.gan.generator import Generator
from rainscalegan.gan.wasserstein import WassersteinGan
from rainscalegan.models.paper.settings import PaperRecipe
from rainscalegan.nn.learner import Learner
from rainscalegan.nn.losses import almost_fair_crps
from rainscalegan.recipes import batches, building, swapping
from rainscalegan.recipes.batches import RainBatches
from rainscalegan.recipes.encoding import BatchSource, Encoding, ever_valid, static_entries
from rainscalegan.recipes.model import Model
from rainscalegan.recipes.registry import RECIPE_FOR
from rainscalegan.recipes.scaling import RootScaling
from rainscalegan.utils.errors import InputError

MAX_DENSE_WEIGHTS = 250_000_000


class PaperModel(Model[PaperRecipe]):
    def fit_encoding(self, dataset: Dataset) -> Encoding:
        """Fit separate scalings to the coarse and the fine rain.

        Min–max scalings are fitted for each grid point, unless the samples are tiles.
        """
        recipe = self.recipe
        batches.require_rain_alone(recipe, dataset)
        if dataset.static is not None and dataset.is_tiled:
            raise InputError(f"Static fields need one fixed domain, and {dataset.name} has tiles.")
        rows, columns = dataset.sample_shape
        inputs = rows * columns // recipe.factor**2 + recipe.noise_size
        if inputs * rows * columns * recipe.width // 256 > MAX_DENSE_WEIGHTS:
            raise InputError(
                f"{dataset.name}: on a {rows}×{columns} grid the paper's dense layer would pass "
                f"the limit of {MAX_DENSE_WEIGHTS:,} weights. Crop the domain, or use --recipe "
                f"{RECIPE_FOR['any grid']}."
            )
        samples = dataset.samples("training")
        fine, per_point = samples.data, not dataset.is_tiled
        coarse = coarse_means(fine, recipe.factor)
        grid = (Grid.of(samples) if per_point else Grid((rows, columns))).coarsened(recipe.factor)
        if recipe.coarse_scaling == "standard":
            coarse_scaling = RootScaling.standard(coarse)
        else:
            coarse_scaling = RootScaling.min_max(coarse, per_point=per_point)
        fine_scaling = RootScaling.min_max(fine, per_point=per_point, margin=recipe.dry_margin)
        return Encoding(
            coarse_scaling,
            fine_scaling,
            samples.units,
            grid,
            ever_valid(fine) if per_point else None,
            **static_entries(dataset.static),
        )

    def batches(self, dataset: Dataset, encoding: Encoding) -> BatchSource:
        return RainBatches(dataset, self.recipe, encoding)

    def build_generator(self, encoding: Encoding) -> keras.Model:
        recipe = self.recipe
        assert encoding.grid
        maps = {"static_fields": len(encoding.static_fields)} if encoding.static_fields else {}
        return swapping.make(
            recipe.generator_class,
            Generator,
            coarse_shape=encoding.grid.shape,
            factor=recipe.factor,
            width=recipe.width,
            noise_size=recipe.noise_size,
            noise_scale=recipe.noise_scale,
            dropout=recipe.dropout,
            **maps,
        )

    def build_learner(self, encoding: Encoding, fine_shape: tuple[int, int]) -> Learner:
        recipe = self.recipe
        generator = building.build_generator(recipe, encoding)
        critic = build_critic(recipe, encoding, fine_shape)
        if recipe.local_start:
            building.start_local(generator)
            building.start_local(critic)
        gan = swapping.make(
            recipe.gan_class,
            WassersteinGan,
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

    def before_step(self, learner: Learner, step: int) -> bool:
        after = self.recipe.freeze_statistics_after
        if after is None or step < after or not hasattr(learner.generator, "freeze_statistics"):
            return False
        return learner.generator.freeze_statistics()


def build_critic(recipe: PaperRecipe, encoding: Encoding, fine_shape: tuple[int, int]) -> Critic:
    critic = swapping.make(recipe.critic_class, Critic, width=recipe.critic_width)
    return building.critic_with_weights(critic, encoding, recipe.factor, fine_shape)


@dataclasses.dataclass(frozen=True)
class _CrpsOfTwo:
    weight: float

    def __call__(self, real: tf.Tensor, fake: tf.Tensor) -> tf.Tensor:
        return self.weight * almost_fair_crps(tf.stack(tf.split(fake, 2)), real)
