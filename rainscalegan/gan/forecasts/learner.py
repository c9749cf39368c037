"""The training step of a regression: one network, and a loss over the land cells."""

from typing import Any

import keras
import tensorflow as tf

from rainscalegan.gan.calling import Condition
from rainscalegan.gan.learner import Learner
from rainscalegan.gan.losses import almost_fair_crps
from rainscalegan.gan.replicas import batch_mean


class Regression(Learner):
    """`condition["inputs"]` is (batch, member, y, x, channel). Each member is downscaled alone."""

    def __init__(self, generator: keras.Model, *, loss: str, is_root: bool, **kwargs: Any) -> None:
        super().__init__(generator, **kwargs)
        self.loss_name, self.is_root = loss, is_root

    def _make_seeds(self) -> None:
        """This model draws no random numbers, so its checkpoints hold no random state."""

    def generator_loss(self, condition: Condition, real: tf.Tensor) -> tf.Tensor:
        inputs, valid = tf.transpose(condition["inputs"], (1, 0, 2, 3, 4)), condition["valid"]
        fine = self.generator(tf.reshape(inputs, (-1, *inputs.shape[2:])), training=True)
        if self.is_root:
            # The square keeps its sign, so that the gradient still raises a negative prediction.
            fine = fine * tf.abs(fine)
        members = tf.reshape(fine, (-1, *real.shape)) * valid
        return self._loss(members, real * valid, tf.maximum(batch_mean(valid), 1e-6))

    def _loss(self, members: tf.Tensor, observed: tf.Tensor, land_share: tf.Tensor) -> tf.Tensor:
        if self.loss_name == "l2":
            return tf.sqrt(batch_mean(tf.square(members - observed)) / land_share + 1e-12)
        if self.loss_name == "l1":
            return tf.reduce_mean(tf.abs(members - observed)) / land_share
        return almost_fair_crps(members, observed) / land_share
