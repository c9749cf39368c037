"""How spateGAN-ERA5 is built, trained (Glawion et al. 2025, equations 1–4) and scored."""

import dataclasses
from collections.abc import Callable
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from rainscalegan.baselines.downscaler import Downscaler
from rainscalegan.datasets.dataset import Dataset
from rainscalegan.fields import grids, stacks, times
from rainscalegan.models.spategan.batches import WindowBatches
from rainscalegan.models.spategan.downscaler import Stitched
from rainscalegan.models.spategan.networks import SpateGenerator, TwoPathDiscriminator
from rainscalegan.models.spategan.settings import SpateRecipe
from rainscalegan.nn.learner import Adversarial, ContentLoss, Learner
from rainscalegan.nn.losses import almost_fair_crps, differences, error_of_the_mean
from rainscalegan.nn.replicas import batch_mean
from rainscalegan.recipes.encoding import BatchSource, Encoding
from rainscalegan.recipes.epoch_scores import VALIDATION_MEMBERS, scored_cells
from rainscalegan.recipes.model import Model
from rainscalegan.recipes.scaling import RootScaling
from rainscalegan.recipes.trained_model import Generate
from rainscalegan.utils.errors import InputError
from rainscalegan.utils.noise import Noise
from rainscalegan.verification import fractions, pointwise, summary

# The weights do not depend on the patch, so the networks are built on a small one.
_SMALL_PATCH = (4, 4, 4)


class SpateModel(Model[SpateRecipe]):
    def paired(self, dataset: Dataset, covariates: Any) -> Dataset:
        # Tiled data are passed on, so that `fit_encoding` can refuse them with a clear message.
        return dataset if dataset.is_tiled else super().paired(dataset, covariates)

    def fit_encoding(self, dataset: Dataset) -> Encoding:
        recipe = self.recipe
        if dataset.is_tiled or dataset.static is not None or not dataset.is_rain_alone:
            raise InputError(
                "The spategan recipe takes whole fields of fine rain in short steps, such as "
                "radar-sample-10min, without tiles or static fields."
            )
        fine = times.unbroken_runs(dataset.training, recipe.time_factor)[0][: recipe.time_factor]
        coarse = dataset.inputs_for(fine, recipe.factor, recipe.time_factor)
        inputs = coarse.attrs["variables"]
        kinds = sorted(attributes.get("standard_name", "") for attributes in inputs.values())
        if kinds not in ([stacks.RAIN], sorted(stacks.RAIN_PARTS)):
            raise InputError(
                "The spategan recipe's inputs are convective and large-scale rain, or one total, "
                f"and not {', '.join(inputs)}. Choose them with `rainscalegan prepare --variables`."
            )
        step = recipe.time_factor * times.require_unbroken(fine)
        if step >= times.DAY:
            raise InputError(f"{dataset.name}: the spategan recipe is for steps under four hours.")
        sizes, plain = grids.cell_kilometres(coarse), RootScaling.plain()
        outputs = stacks.stack(fine).attrs["variables"]
        scales = {"step_seconds": step, "cell_km": sizes and round(sizes[0], 3)}
        return Encoding(plain, plain, fine.units, None, inputs=inputs, outputs=outputs, **scales)  # type: ignore[arg-type]

    def batches(self, dataset: Dataset, encoding: Encoding) -> BatchSource:
        return WindowBatches(dataset, self.recipe)

    def build_generator(self, encoding: Encoding) -> keras.Model:
        recipe = self.recipe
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

    def build_learner(self, encoding: Encoding, fine_shape: tuple[int, int]) -> Learner:
        recipe = self.recipe
        generator = self.build_generator(encoding)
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

    def inference(self, generator: keras.Model, encoding: Encoding) -> tuple[Callable, tuple]:
        side = self.recipe.patch_cells
        patches = tf.TensorSpec((None, self.recipe.window_steps, side, side, len(encoding.inputs)))
        masks = [tf.TensorSpec((None, *shape)) for shape in generator.noise_shapes((side, side))]
        return lambda coarse, masks: generator({"coarse": coarse}, masks), (patches, masks)

    def downscaler(self, name: str, encoding: Encoding, generate: Generate) -> Downscaler:
        shapes = generate.noise_shapes((self.recipe.patch_cells,) * 2)
        return Stitched(name, encoding, generate, recipe=self.recipe, noise_shapes=shapes)

    def epoch_scores(self, dataset: Dataset, downscaler: Any) -> Callable[[], dict[str, float]]:
        return SpaceTimeScores(dataset, self.recipe, downscaler)


class CrossEntropyGan(Adversarial):
    """The critic is a discriminator, whose output is the logit of "real"."""

    def __init__(
        self,
        generator: keras.Model,
        critic: keras.Model,
        *,
        content_loss: ContentLoss,
        members: int = 3,
        adversarial_weight: float = 1.0,
        **kwargs: Any,
    ) -> None:
        losses = "critic_loss", "adversarial_loss", "content_loss"
        super().__init__(generator, critic, losses, **kwargs)
        self.content_loss = content_loss
        self.members = members
        self.adversarial_weight = adversarial_weight

    def train_step(self, batch: tuple) -> dict[str, tf.Tensor]:
        return self.update([self.generator, self.critic], self._losses_of, batch)

    def _losses_of(self, condition: Any, real: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """Return the generator's loss and the critic's, from one pass through both."""
        # softplus(−x) is −log D, and softplus(x) is −log(1 − D).
        members = self.generate(condition, self.members)
        fake_logit = self.judge(condition, tf.split(members, self.members)[0])
        real_logit = self.judge(condition, real)
        critic_loss = tf.reduce_mean(tf.nn.softplus(-real_logit) + tf.nn.softplus(fake_logit))
        adversarial_loss = tf.reduce_mean(tf.nn.softplus(-fake_logit))
        content_loss = self.content_loss(real, members)
        generator_loss = self.adversarial_weight * adversarial_loss + content_loss
        self.track(adversarial_loss=adversarial_loss, content_loss=content_loss)
        return generator_loss, critic_loss


@dataclasses.dataclass(frozen=True)
class SpaceTimeLoss:
    """The L1 loss of Glawion's equation 3, or the CRPS of rain, √rain and differences of √rain."""

    members: int
    is_crps: bool
    texture_weight: float

    def __call__(self, real: tf.Tensor, fake: tf.Tensor) -> tf.Tensor:
        """Compute the loss of rain, (batch, time, y, x, 1). `fake` has a batch per member."""
        real, members = tf.squeeze(real, -1), tf.stack(tf.split(tf.squeeze(fake, -1), self.members))
        if not self.is_crps:
            return error_of_the_mean(members, real)
        # The scale lies between the window's mean and the batch's, so heavy rain counts for more
        # without dominating the loss.
        means = tf.reduce_mean(real, axis=(1, 2, 3), keepdims=True)
        scale = tf.math.rsqrt(means * batch_mean(means) + 1e-8)
        real, members = real * scale, members * scale
        true_root, roots = tf.sqrt(real + 0.01), tf.sqrt(members + 0.01)
        texture = [
            almost_fair_crps(differences(roots, axis), differences(true_root, axis))
            for axis in (-3, -2, -1)
        ]
        plain = almost_fair_crps(members, real) + almost_fair_crps(roots, true_root)
        return plain + self.texture_weight * tf.add_n(texture)


def _blank(encoding: Encoding) -> dict[str, tf.Tensor]:
    return {"coarse": tf.ones((1, *_SMALL_PATCH, len(encoding.inputs)))}


class SpaceTimeScores:
    """Scores the wettest validation period. `val_score` is 1 minus the mean ensemble FSS."""

    def __init__(self, dataset: Dataset, recipe: SpateRecipe, method: Stitched) -> None:
        truth = dataset.wettest_period("validation", recipe.time_factor, scored_cells(recipe))
        coarse = dataset.inputs_for(truth, recipe.factor, recipe.time_factor)
        self.method, self.truth, self.coarse = method.placed_on(coarse), truth.values, coarse.values
        rows, columns = map(np.arange, coarse.shape[-2:])
        stamps = times.to_seconds(coarse.time.values)
        self.noise = Noise(recipe.seed, np.arange(VALIDATION_MEMBERS), stamps, rows, columns)

    def __call__(self) -> dict[str, float]:
        whole = tuple(slice(0, length) for length in self.coarse.shape[1:])
        (members,) = self.method.sample_core(self.coarse, self.noise, whole)
        pair = summary.with_common_gaps(members, self.truth)
        sums = fractions.fss_sums(
            *pair,
            thresholds=fractions.SELECTION_THRESHOLDS,
            windows=fractions.SELECTION_WINDOWS,
            steps=self.method.time_factor,
            is_ensemble=True,
        )
        return {
            "val_lsd": summary.lsd(*pair),
            "val_lsd_in_time": summary.lsd_in_time(*pair),
            "val_crps": pointwise.crps(*pair),
            "val_spread_skill": pointwise.spread_skill(*pair),
            "val_score": 1 - float(np.nan_to_num(fractions.mean_fss(sums))),
        }
