"""spateGAN's content loss."""

import dataclasses

import tensorflow as tf

from rainscalegan.gan.losses import almost_fair_crps, differences, error_of_the_mean
from rainscalegan.gan.replicas import batch_mean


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
