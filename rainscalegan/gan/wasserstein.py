"""The conditional Wasserstein GAN with gradient penalty (Gulrajani et al. 2017)."""

from typing import Any

import keras
import tensorflow as tf

from rainscalegan.gan.critic import Critic
from rainscalegan.nn.calling import Condition, declared_shape, reads_more
from rainscalegan.nn.learner import Adversarial, ContentLoss
from rainscalegan.utils.errors import InputError, notify

# Keeps the norm differentiable where the critic's gradient is zero.
_NORM_EPSILON = 1e-12
# The critic's gradients per pixel are 1e-3 or far less, so they could underflow in float16.
_FLOAT16_INNER_SCALE = 128.0


@keras.saving.register_keras_serializable("rainscalegan")
class WassersteinGan(Adversarial):
    """A generator that learns from a critic. The defaults are RainScaleGAN's.

    It is a Keras model: `compile`, `fit`, `evaluate`, `predict`, `save` and callbacks work as
    usual. `x` is the coarse field and `y` the fine one, each (sample, y, x, 1). With more inputs,
    `x` is a dictionary such as `{"coarse": …, "static": …}`. `predict` draws new noise in every
    call. The training `loss` is the generator's. The validation `loss` is the CRPS of two members,
    because the adversarial losses do not say which epoch is best. To change a loss, pass a
    `content_loss`, or override `critic_loss` or `adversarial_loss`.

    Args:
        generator: a `Generator`, or any Keras model that a `Learner` takes.
        critic: a `Critic`, or any Keras model that gives one score a sample. It is called as
            `critic(coarse, fine)`, or as `critic([coarse, fine])` if it takes one argument.
        critic_updates: the critic's steps for each of the generator's.
        penalty_weight: the weight of the gradient penalty.
        content_loss: a function of `(real, fake)` that is added to the generator's loss.
        members: how many batches `fake` holds, one after the other.
        judged_members: how many of those the critic judges; by default all.
        adversarial_weight: the weight of the critic's score in the generator's loss.

    Raises:
        InputError: from `fit`, if the fields do not have the networks' shapes.

    Example:
        >>> import numpy as np
        >>> import rainscalegan as rsg
        >>> fine = np.random.default_rng(0).uniform(-1, 1, (8, 16, 16, 1))
        >>> coarse = fine.reshape(8, 2, 8, 2, 8, 1).mean(axis=(2, 4))
        >>> generator = rsg.Generator(coarse_shape=(2, 2), factor=8, width=16)
        >>> gan = rsg.WassersteinGan(generator, rsg.Critic(width=16), critic_updates=1)
        >>> gan.compile()
        >>> history = gan.fit(coarse, fine, batch_size=4, verbose=0)
        >>> gan.predict(coarse, verbose=0).shape
        (8, 16, 16, 1)
    """

    def __init__(
        self,
        generator: keras.Model,
        critic: keras.Model,
        *,
        critic_updates: int = 5,
        penalty_weight: float = 10.0,
        content_loss: ContentLoss | None = None,
        members: int = 1,
        judged_members: int | None = None,
        adversarial_weight: float = 1.0,
        **kwargs: Any,
    ) -> None:
        super().__init__(generator, critic, ("critic_loss", "penalty", "generator_loss"), **kwargs)
        if isinstance(generator, Critic):
            raise InputError("Give the generator first, and then the critic.")
        if not (callable(content_loss) or (content_loss is None and critic_updates)):
            raise InputError(
                "content_loss must be a function of (real, fake), such as "
                "keras.losses.MeanAbsoluteError(). It is needed if critic_updates is 0."
            )
        self.critic_updates = critic_updates
        self.penalty_weight = penalty_weight
        self.content_loss = content_loss
        self.members = members
        self.judged_members = judged_members or members
        self.adversarial_weight = adversarial_weight
        if critic_updates and penalty_weight and _mixes_samples(critic):
            notify(
                "The critic has batch normalisation, which makes each score depend on the whole "
                "batch, so the penalty no longer bounds its slope. Use LayerNormalization."
            )
        # Build now if the shapes are known, so that `summary` works before `fit`.
        is_unbuilt = not generator.built or (type(critic) is Critic and not critic.built)
        if is_unbuilt and hasattr(generator, "coarse_shape") and not reads_more(generator):
            self.build(declared_shape(generator))

    def train_step(self, batch: tuple) -> dict[str, tf.Tensor]:
        for _ in range(self.critic_updates):
            self.update(self.critic, self._penalised_loss, batch)
        return self.update(self.generator, self.generator_loss, batch)

    def _penalised_loss(self, condition: Condition, real: tf.Tensor) -> tf.Tensor:
        """What the critic minimises, on fields that are generated from fresh noise."""
        fake = tf.stop_gradient(self.generate(condition))
        penalty = self.gradient_penalty(condition, real, fake)
        self.track(penalty=penalty)
        return self.critic_loss(condition, real, fake) + self.penalty_weight * penalty

    def critic_loss(self, condition: Condition, real: tf.Tensor, fake: tf.Tensor) -> tf.Tensor:
        """D(fake) − D(real), which estimates minus the Wasserstein distance."""
        real_score, fake_score = tf.split(self.judge(condition, tf.concat([real, fake], 0)), 2)
        return tf.reduce_mean(fake_score - real_score)

    def adversarial_loss(self, condition: Condition, fake: tf.Tensor) -> tf.Tensor:
        """−D(fake)."""
        return -tf.reduce_mean(self.judge(condition, fake))

    def generator_loss(self, condition: Condition, real: tf.Tensor) -> tf.Tensor:
        return self._loss_of(condition, real, self.generate(condition, self.members))

    def _loss_of(self, condition: Condition, real: tf.Tensor, fake: tf.Tensor) -> tf.Tensor:
        loss = self.content_loss(real, fake) if self.content_loss else 0.0
        if self.critic_updates:
            judged = fake[: self.judged_members * tf.shape(real)[0]]
            loss += self.adversarial_weight * self.adversarial_loss(condition, judged)
        return loss

    def gradient_penalty(self, condition: Condition, real: tf.Tensor, fake: tf.Tensor) -> tf.Tensor:
        """Mean of (‖∇D(x)‖ − 1)², at one uniformly drawn x between each real and fake field.

        The gradient is taken over the fine field only, not over the condition.
        """
        if not real.shape.is_compatible_with(fake.shape):
            raise InputError(
                f"The generator makes fine fields of the shape {tuple(fake.shape[1:])}, and those "
                f"given have {tuple(real.shape[1:])}. Check the factor."
            )
        weight = self._draw(tf.random.stateless_uniform, (tf.shape(real)[0], 1, 1, 1))
        between = weight * real + (1 - weight) * fake
        scale = _FLOAT16_INNER_SCALE if self.critic.compute_dtype == "float16" else 1.0
        with tf.GradientTape() as tape:
            tape.watch(between)
            score = self.judge(condition, between) * scale
        gradient = tape.gradient(score, between) / scale
        norm = tf.sqrt(tf.reduce_sum(tf.square(gradient), axis=(1, 2, 3)) + _NORM_EPSILON)
        return tf.reduce_mean(tf.square(norm - 1))

    def test_step(self, batch: tuple) -> dict[str, tf.Tensor]:
        condition, real = self.unpack(batch)
        members = self.generate(condition, self.members, training=False)
        fake = members[: tf.shape(real)[0]]
        penalty = self.gradient_penalty(condition, real, fake)
        return super().test_step(batch) | self.track(
            critic_loss=self.critic_loss(condition, real, fake) + self.penalty_weight * penalty,
            penalty=penalty,
            generator_loss=self._loss_of(condition, real, members),
        )

    def get_config(self) -> dict[str, Any]:
        names = (
            "critic_updates",
            "penalty_weight",
            "members",
            "judged_members",
            "adversarial_weight",
        )
        settings = {name: getattr(self, name) for name in (*names, "content_loss")}
        return super().get_config() | keras.saving.serialize_keras_object(settings)


def _mixes_samples(layer: keras.Layer) -> bool:
    is_own = isinstance(layer, keras.layers.BatchNormalization)
    return is_own or any(map(_mixes_samples, getattr(layer, "layers", ())))
