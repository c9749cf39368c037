"""The content loss of Daust's stochastic GAN."""

import dataclasses

import tensorflow as tf

from rainscalegan.gan.losses import FAIRNESS, almost_fair_crps, differences, error_of_the_mean


@dataclasses.dataclass(frozen=True)
class StochasticLoss:
    """The content term of Daust's equation 2.14. `fake` holds one batch for each realisation."""

    weight: float
    realisations: int
    is_crps: bool
    is_fair: bool
    separation_cells: int
    """Frequency separation: the loss sees only means over blocks of this side."""
    texture_weight: float = 0.0

    def __call__(self, real: tf.Tensor, fake: tf.Tensor) -> tf.Tensor:
        if (side := self.separation_cells) > 1:
            real, fake = (tf.nn.avg_pool2d(fields, side, side, "VALID") for fields in (real, fake))
        members = tf.stack(tf.split(fake, self.realisations))
        if not self.is_crps:
            return self.weight * error_of_the_mean(members, real)
        fairness = FAIRNESS * self.is_fair
        loss = almost_fair_crps(members, real, fairness)
        # The CRPS of single cells is as low for a chequerboard as for a smooth field.
        for axis in (-3, -2) if self.texture_weight else ():
            steps = differences(members, axis), differences(real, axis)
            loss += self.texture_weight * almost_fair_crps(*steps, fairness)
        return self.weight * loss
