"""The copula model's loss: one part fits each cell's distribution, and one the correlations."""

import functools

import tensorflow as tf

from rainscalegan.gan.learner import Learner
from rainscalegan.gan.losses import almost_fair_crps, differences

LEVELS = 3
MEMBERS = 2


class CopulaLearner(Learner):
    def generator_loss(self, condition: dict[str, tf.Tensor], real: tf.Tensor) -> tf.Tensor:
        root, valid = tf.sqrt(real[..., 0]), condition["valid"][..., 0]
        centre, spread = self.generator.distributions(condition, training=True)
        marginal = marginal_crps(centre, spread, root, valid, self._levels(root))
        count = MEMBERS * tf.shape(root)[0]
        noise = [
            self._draw(tf.random.stateless_normal, (count, *shape))
            for shape in self.generator.noise_shapes(root.shape[1:])
        ]
        # The correlations must not buy a better texture with worse distributions.
        roots = self.generator.root_of_rain(*map(tf.stop_gradient, (centre, spread)), noise)
        return marginal + structure_crps(tf.stack(tf.split(roots, MEMBERS)), root, valid)

    def _levels(self, root: tf.Tensor) -> tf.Tensor:
        """For each cell, a random probability from each of `LEVELS` equal parts of (0, 1)."""
        uniform = functools.partial(tf.random.stateless_uniform, minval=1e-3, maxval=1 - 1e-3)
        offsets = self._draw(uniform, tf.unstack(tf.shape(root)))
        return tf.stack([(level + offsets) / LEVELS for level in range(LEVELS)])[:, None]


def marginal_crps(
    centre: tf.Tensor, spread: tf.Tensor, root: tf.Tensor, valid: tf.Tensor, levels: tf.Tensor
) -> tf.Tensor:
    """The CRPS of √rain: twice the pinball loss of its quantiles, averaged over their levels.

    Rain has the same quantiles squared, but its own CRPS would learn from a few storms alone.
    """
    excess = tf.nn.relu(centre + spread * tf.math.ndtri(levels)) - root
    pinball = tf.nn.relu(excess) - levels * excess
    return 2 * tf.reduce_mean(valid * pinball)


def structure_crps(members: tf.Tensor, truth: tf.Tensor, valid: tf.Tensor) -> tf.Tensor:
    """The CRPS of a field's mean jump between neighbours, in blocks of 1, 2, 4, … cells."""
    fields, total = tf.concat([members, truth[None]], 0) * valid, 0.0
    while min(fields.shape[-2:]) >= 2:
        for axis in (-2, -1):
            # Both cells of a pair must have the same share of observations, as inland cells do.
            steps = differences(fields, axis) * tf.cast(differences(valid, axis) == 0, tf.float32)
            jumps = tf.reduce_mean(tf.abs(steps), axis=(-2, -1))
            total += almost_fair_crps(jumps[:-1], jumps[-1], fairness=1)
        fields, valid = _halved(fields), _halved(valid)
    return total + almost_fair_crps(fields[:-1], fields[-1], fairness=1)


def _halved(fields: tf.Tensor) -> tf.Tensor:
    rows, columns = (length // 2 for length in fields.shape[-2:])
    fields = (fields[..., : 2 * rows : 2, :] + fields[..., 1::2, :]) / 2
    return (fields[..., : 2 * columns : 2] + fields[..., 1::2]) / 2
