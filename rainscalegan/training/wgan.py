"""The conditional Wasserstein GAN with gradient penalty (Gulrajani et al. 2017)."""

from typing import Any

import keras
import tensorflow as tf

from rainscalegan.models.replicas import next_seed
from rainscalegan.training.adversarial import Adversarial, Condition, ContentLoss
from rainscalegan.training.descent import descend, scaled

# Keeps the norm differentiable where the critic's gradient is zero.
_NORM_EPSILON = 1e-12
# Per-pixel gradients of a critic are near 1e-3 or far less, close to float16's smallest numbers.
_FLOAT16_INNER_SCALE = 128.0


class WassersteinGan(Adversarial):
    """Trains a generator against a critic.

    The defaults are RainScaleGAN's. A `content_loss`, of the real fields and `members` generated
    ones for each, is added to the generator's loss. The critic judges the first `judged_members`.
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
        self.critic_updates = critic_updates
        self.penalty_weight = penalty_weight
        self.content_loss = content_loss
        self.members = members
        self.judged_members = judged_members or members
        self.adversarial_weight = adversarial_weight

    def train_step(self, batch: tuple[Condition, tf.Tensor]) -> dict[str, tf.Tensor]:
        condition, real = batch

        for _ in range(self.critic_updates):
            fake = self.generate(condition)
            with tf.GradientTape() as tape:
                scores = self.critic(condition, tf.concat([real, fake], axis=0))
                real_score, fake_score = tf.split(scores, 2)
                penalty = self.gradient_penalty(condition, real, fake)
                loss = tf.reduce_mean(fake_score - real_score) + self.penalty_weight * penalty
                scaled_loss = scaled(self.critic_optimizer, loss)
            descend(self.critic_optimizer, self.critic, tape, scaled_loss)
            self.trackers["critic_loss"].update_state(loss)
            self.trackers["penalty"].update_state(penalty)

        with tf.GradientTape() as tape:
            fake = self.generate(condition, self.members)
            loss = self.content_loss(real, fake) if self.content_loss else 0.0
            if self.critic_updates:
                judged = fake[: self.judged_members * tf.shape(real)[0]]
                loss -= self.adversarial_weight * tf.reduce_mean(self.critic(condition, judged))
            scaled_loss = scaled(self.generator_optimizer, loss)
        descend(self.generator_optimizer, self.generator, tape, scaled_loss)
        self.trackers["generator_loss"].update_state(loss)

        return self.mean_losses()

    def gradient_penalty(self, condition: Condition, real: tf.Tensor, fake: tf.Tensor) -> tf.Tensor:
        """Mean of (‖∇D(x)‖ − 1)², at one uniformly drawn x between each real and fake field.

        The gradient is taken over the fine field only, not over the condition.
        """
        weight = tf.random.stateless_uniform((tf.shape(real)[0], 1, 1, 1), next_seed(self.seeds))
        between = weight * real + (1 - weight) * fake
        scale = _FLOAT16_INNER_SCALE if self.critic.compute_dtype == "float16" else 1.0
        with tf.GradientTape() as tape:
            tape.watch(between)
            score = self.critic(condition, between) * scale
        gradient = tape.gradient(score, between) / scale
        norm = tf.sqrt(tf.reduce_sum(tf.square(gradient), axis=(1, 2, 3)) + _NORM_EPSILON)
        return tf.reduce_mean(tf.square(norm - 1))
