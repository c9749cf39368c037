"""The training step of VDSR and VDSD: one network, and a loss over the land cells."""

from typing import Any

import keras
import tensorflow as tf

from rainscalegan.models.replicas import batch_mean
from rainscalegan.training.adversarial import Condition
from rainscalegan.training.descent import descend, prepare, scaled
from rainscalegan.training.losses import almost_fair_crps


class Regression(keras.Model):
    """`condition["inputs"]` is (batch, member, y, x, channel). Each member is downscaled alone."""

    def __init__(self, generator: keras.Model, *, loss: str, is_root: bool, **kwargs: Any) -> None:
        super().__init__(dtype="float32", **kwargs)
        self.generator = generator
        self.loss_name, self.is_root = loss, is_root
        self.tracker = keras.metrics.Mean("generator_loss")
        self.built = True

    def compile(self, generator_optimizer: keras.Optimizer) -> None:
        super().compile(optimizer=None, jit_compile=False)
        self.generator_optimizer = prepare(generator_optimizer, self.generator)

    @property
    def optimizers(self) -> list[keras.Optimizer]:
        return [self.generator_optimizer]

    def train_step(self, batch: tuple[Condition, tf.Tensor]) -> dict[str, tf.Tensor]:
        condition, observed = batch
        inputs, valid = tf.transpose(condition["inputs"], (1, 0, 2, 3, 4)), condition["valid"]

        with tf.GradientTape() as tape:
            fine = self.generator(tf.reshape(inputs, (-1, *inputs.shape[2:])), training=True)
            if self.is_root:
                # Signed, so that a negative root is still pulled up.
                fine = fine * tf.abs(fine)
            members = tf.reshape(fine, (-1, *observed.shape)) * valid
            loss = self._loss(members, observed * valid, tf.maximum(batch_mean(valid), 1e-6))
            scaled_loss = scaled(self.generator_optimizer, loss)
        descend(self.generator_optimizer, self.generator, tape, scaled_loss)

        self.tracker.update_state(loss)
        return {"generator_loss": self.tracker.result()}

    def _loss(self, members: tf.Tensor, observed: tf.Tensor, land_share: tf.Tensor) -> tf.Tensor:
        if self.loss_name == "l2":
            return tf.sqrt(batch_mean(tf.square(members - observed)) / land_share + 1e-12)
        if self.loss_name == "l1":
            return tf.reduce_mean(tf.abs(members - observed)) / land_share
        return almost_fair_crps(members, observed) / land_share
