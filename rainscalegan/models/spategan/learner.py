"""The training step of spateGAN-ERA5 (Glawion et al. 2025, equations 1–4)."""

from typing import Any

import keras
import tensorflow as tf

from rainscalegan.gan.adversarial import Adversarial, ContentLoss
from rainscalegan.gan.descent import descend, scaled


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
