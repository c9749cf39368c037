"""How spateGAN-ERA5 is built, trained (Glawion et al. 2025, equations 1–4) and scored."""

import dataclasses
from collections.abc import Callable
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from rainscalegan.datasets.dataset import Dataset
from rainscalegan.fields import times
from rainscalegan.models.spategan.downscaler import Stitched
from rainscalegan.models.spategan.networks import SpateGenerator, TwoPathDiscriminator
from rainscalegan.models.spategan.settings import SpateRecipe
from rainscalegan.nn.learner import Adversarial, ContentLoss, descend, scaled
from rainscalegan.nn.losses import almost_fair_crps, differences, error_of_the_mean
from rainscalegan.nn.replicas import batch_mean
from rainscalegan.recipes.encoding import Encoding
from rainscalegan.recipes.epoch_scores import VALIDATION_MEMBERS, scored_cells
from rainscalegan.utils.noise import Noise
from rainscalegan.verification import fractions, pointwise, summary

# The weights do not depend on the patch, so the networks are built on a small one.
_SMALL_PATCH = (4, 4, 4)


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
        for condition, real in self.micro_batches(batch):
            means = self.track(**self._descend_both(condition, real))
        return means

    def _descend_both(self, condition: Any, real: tf.Tensor) -> dict[str, tf.Tensor]:
        # softplus(−x) is −log D, and softplus(x) is −log(1 − D).
        with tf.GradientTape(persistent=True) as tape:
            members = self.generate(condition, self.members)
            fake_logit = self.judge(condition, tf.split(members, self.members)[0])
            real_logit = self.judge(condition, real)
            critic_loss = tf.reduce_mean(tf.nn.softplus(-real_logit) + tf.nn.softplus(fake_logit))
            adversarial_loss = tf.reduce_mean(tf.nn.softplus(-fake_logit))
            content_loss = self.content_loss(real, members)
            generator_loss = self.adversarial_weight * adversarial_loss + content_loss
            scaled_critic_loss = scaled(self.critic_optimizer, critic_loss)
            scaled_generator_loss = scaled(self.generator_optimizer, generator_loss)
        descend(self.generator_optimizer, self.generator, tape, scaled_generator_loss)
        descend(self.critic_optimizer, self.critic, tape, scaled_critic_loss)
        return dict(zip(self.trackers, (critic_loss, adversarial_loss, content_loss), strict=True))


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
