"""The copula model's loss: one part fits each cell's distribution, and one the correlations."""

import tensorflow as tf

from rainscalegan.gan.learner import Learner
from rainscalegan.gan.losses import almost_fair_crps, differences

LEVELS = 4
MEMBERS = 2


class CopulaLearner(Learner):
    def generator_loss(self, condition: dict[str, tf.Tensor], real: tf.Tensor) -> tf.Tensor:
        rain, valid = real[..., 0], condition["valid"][..., 0]
        centre, spread = self.generator.distributions(condition, training=True)
        marginal = marginal_crps(centre, spread, rain, valid, self._levels(rain))
        count = MEMBERS * tf.shape(rain)[0]
        noise = [
            tf.random.stateless_normal((count, *shape), self.next_seed())
            for shape in self.generator.noise_shapes(rain.shape[1:])
        ]
        # The correlations must not buy a better texture with worse distributions.
        roots = self.generator.root_of_rain(*map(tf.stop_gradient, (centre, spread)), noise)
        return marginal + structure_crps(tf.stack(tf.split(roots, MEMBERS)), tf.sqrt(rain), valid)

    def _levels(self, rain: tf.Tensor) -> tf.Tensor:
        """For each cell, a random probability from each of `LEVELS` equal parts of (0, 1)."""
        offsets = tf.random.stateless_uniform(tf.shape(rain), self.next_seed(), 1e-3, 1 - 1e-3)
        return tf.stack([(level + offsets) / LEVELS for level in range(LEVELS)])[:, None]


def marginal_crps(
    centre: tf.Tensor, spread: tf.Tensor, rain: tf.Tensor, valid: tf.Tensor, levels: tf.Tensor
) -> tf.Tensor:
    """The CRPS is twice the pinball loss of the quantiles, averaged over their levels."""
    excess = tf.square(tf.nn.relu(centre + spread * tf.math.ndtri(levels))) - rain
    pinball = tf.nn.relu(excess) - levels * excess
    return 2 * tf.reduce_mean(valid * pinball)


def structure_crps(members: tf.Tensor, truth: tf.Tensor, valid: tf.Tensor) -> tf.Tensor:
    """The CRPS of the differences between neighbours, on grids of 1, 2, 4, … cells to a side."""
    fields, total = tf.concat([members, truth[None]], 0) * valid, 0.0
    while min(fields.shape[-2:]) >= 2:
        for axis in (-2, -1):
            # Both cells of a pair must have the same share of observations, as inland cells do.
            steps = differences(fields, axis) * tf.cast(differences(valid, axis) == 0, tf.float32)
            total += almost_fair_crps(steps[:-1], steps[-1], fairness=1)
        fields, valid = _halved(fields), _halved(valid)
    return total + almost_fair_crps(fields[:-1], fields[-1], fairness=1)


def _halved(fields: tf.Tensor) -> tf.Tensor:
    rows, columns = (length // 2 for length in fields.shape[-2:])
    leading = [-1 if length is None else length for length in fields.shape[:-2]]
    blocks = tf.reshape(fields[..., : 2 * rows, : 2 * columns], (*leading, rows, 2, columns, 2))
    return tf.reduce_mean(blocks, axis=(-3, -1))
