"""The conditional Wasserstein GAN with gradient penalty (Gulrajani et al. 2017)."""

from collections.abc import Callable
from typing import Any

import keras
import tensorflow as tf

from rainscalegan.models.layers import for_each_member

Condition = dict[str, tf.Tensor]
ContentLoss = Callable[[tf.Tensor, tf.Tensor], tf.Tensor]

# Keeps the norm differentiable where the critic's gradient is zero.
_NORM_EPSILON = 1e-12
# Per-pixel gradients of a critic are near 1e-3 or far less, close to float16's smallest numbers.
_FLOAT16_INNER_SCALE = 128.0


class WassersteinGan(keras.Model):
    """Trains a generator against a critic. `fit` takes batches of (condition, real fine field).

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
        # Batches stay float32 here; each network casts what it takes.
        super().__init__(dtype="float32", **kwargs)
        self.generator = generator
        self.critic = critic
        self.critic_updates = critic_updates
        self.penalty_weight = penalty_weight
        self.content_loss = content_loss
        self.members = members
        self.judged_members = judged_members or members
        self.adversarial_weight = adversarial_weight
        self.seeds = keras.random.SeedGenerator()
        self.trackers = {
            name: keras.metrics.Mean(name) for name in ("critic_loss", "penalty", "generator_loss")
        }
        self.built = True

    def compile(
        self, generator_optimizer: keras.Optimizer, critic_optimizer: keras.Optimizer
    ) -> None:
        """Take the optimisers, with loss scaling in float16. The networks must be built."""
        # XLA makes the folded generator over 20 times slower on a CPU.
        super().compile(optimizer=None, jit_compile=False)
        self.generator_optimizer = _prepare(generator_optimizer, self.generator)
        self.critic_optimizer = _prepare(critic_optimizer, self.critic)

    def train_step(self, batch: tuple[Condition, tf.Tensor]) -> dict[str, tf.Tensor]:
        condition, real = batch

        for _ in range(self.critic_updates):
            fake = self.generate(condition)
            with tf.GradientTape() as tape:
                scores = self.critic(condition, tf.concat([real, fake], axis=0))
                real_score, fake_score = tf.split(scores, 2)
                penalty = self.gradient_penalty(condition, real, fake)
                loss = tf.reduce_mean(fake_score - real_score) + self.penalty_weight * penalty
                scaled_loss = self.critic_optimizer.scale_loss(loss)
            _descend(self.critic_optimizer, self.critic, tape, scaled_loss)
            self.trackers["critic_loss"].update_state(loss)
            self.trackers["penalty"].update_state(penalty)

        with tf.GradientTape() as tape:
            fake = self.generate(condition, self.members)
            loss = self.content_loss(real, fake) if self.content_loss else 0.0
            if self.critic_updates:
                judged = fake[: self.judged_members * tf.shape(real)[0]]
                loss -= self.adversarial_weight * tf.reduce_mean(self.critic(condition, judged))
            scaled_loss = self.generator_optimizer.scale_loss(loss)
        _descend(self.generator_optimizer, self.generator, tape, scaled_loss)
        self.trackers["generator_loss"].update_state(loss)

        return {name: tracker.result() for name, tracker in self.trackers.items()}

    def generate(self, condition: Condition, members: int = 1) -> tf.Tensor:
        """A batch of fine fields for each member, one after the other, from fresh noise."""
        coarse = condition["coarse"]
        count = members * tf.shape(coarse)[0]
        noise = [
            keras.random.normal((count, *shape), seed=self.seeds, dtype="float32")
            for shape in self.generator.noise_shapes(coarse.shape[1:3])
        ]
        return self.generator(condition, noise, training=True) * for_each_member(
            condition["valid"], noise[0]
        )

    def gradient_penalty(self, condition: Condition, real: tf.Tensor, fake: tf.Tensor) -> tf.Tensor:
        """Mean of (‖∇D(x)‖ − 1)², at one uniformly drawn x between each real and fake field.

        The gradient is taken over the fine field only, not over the condition.
        """
        weight = keras.random.uniform((tf.shape(real)[0], 1, 1, 1), seed=self.seeds)
        between = weight * real + (1 - weight) * fake
        scale = _FLOAT16_INNER_SCALE if self.critic.compute_dtype == "float16" else 1.0
        with tf.GradientTape() as tape:
            tape.watch(between)
            score = self.critic(condition, between) * scale
        gradient = tape.gradient(score, between) / scale
        norm = tf.sqrt(tf.reduce_sum(tf.square(gradient), axis=(1, 2, 3)) + _NORM_EPSILON)
        return tf.reduce_mean(tf.square(norm - 1))


def _prepare(optimizer: keras.Optimizer, network: keras.Model) -> keras.Optimizer:
    if network.compute_dtype == "float16":
        optimizer = keras.optimizers.LossScaleOptimizer(optimizer)
    # Built now, so that saved state has variables to be restored into.
    optimizer.build(network.trainable_variables)
    return optimizer


def _descend(
    optimizer: keras.Optimizer, network: keras.Model, tape: tf.GradientTape, loss: tf.Tensor
) -> None:
    variables = network.trainable_variables
    optimizer.apply(tape.gradient(loss, variables), variables)
