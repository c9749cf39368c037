"""The content loss of Daust's stochastic GAN."""

import dataclasses

import tensorflow as tf

from rainscalegan.gan.losses import FAIRNESS, almost_fair_crps, error_of_the_mean


@dataclasses.dataclass(frozen=True)
class StochasticLoss:
    """The content term of Daust's equation 2.14. `fake` holds one batch for each realisation."""

    weight: float
    realisations: int
    is_crps: bool
    is_fair: bool
    separation_cells: int
    """Frequency separation: the loss sees only means over blocks of this side."""

    def __call__(self, real: tf.Tensor, fake: tf.Tensor) -> tf.Tensor:
        if (side := self.separation_cells) > 1:
            real, fake = (tf.nn.avg_pool2d(fields, side, side, "VALID") for fields in (real, fake))
        members = tf.stack(tf.split(fake, self.realisations))
        if self.is_crps:
            return self.weight * almost_fair_crps(members, real, FAIRNESS * self.is_fair)
        return self.weight * error_of_the_mean(members, real)
