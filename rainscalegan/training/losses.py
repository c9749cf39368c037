"""Content losses: how far an ensemble of generated fields is from the real one."""

import dataclasses
import itertools
from collections.abc import Callable

import tensorflow as tf

from rainscalegan.models.replicas import batch_mean
from rainscalegan.verification.spectra import ring_averager

# Just under 1, so that a member is still pulled in when the truth lies between two of them.
FAIRNESS = 0.95


def almost_fair_crps(members: tf.Tensor, truth: tf.Tensor, fairness: float = FAIRNESS) -> tf.Tensor:
    """α · fair CRPS + (1 − α) · plain CRPS of (member, …) against (…), as a mean."""
    count = members.shape[0]
    pairs = [tf.abs(one - other) for one, other in itertools.combinations(tf.unstack(members), 2)]
    spread = tf.reduce_mean(tf.add_n(pairs)) / (count * (count - 1))
    return tf.reduce_mean(tf.abs(members - truth)) - (1 - (1 - fairness) / count) * spread


def error_of_the_mean(members: tf.Tensor, truth: tf.Tensor) -> tf.Tensor:
    return tf.reduce_mean(tf.abs(tf.reduce_mean(members, axis=0) - truth))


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


@dataclasses.dataclass(frozen=True)
class SpaceTimeLoss:
    """The L1 loss of Glawion's equation 3; or the CRPS of rain, its root and the root's steps."""

    members: int
    is_crps: bool
    texture_weight: float

    def __call__(self, real: tf.Tensor, fake: tf.Tensor) -> tf.Tensor:
        """Both are rain, (batch, time, y, x, 1); `fake` holds one batch for each member."""
        real, members = tf.squeeze(real, -1), tf.stack(tf.split(tf.squeeze(fake, -1), self.members))
        if not self.is_crps:
            return error_of_the_mean(members, real)
        # Between a window's own mean and the batch's: heavy rain counts for more, but not for all.
        means = tf.reduce_mean(real, axis=(1, 2, 3), keepdims=True)
        scale = tf.math.rsqrt(means * batch_mean(means) + 1e-8)
        real, members = real * scale, members * scale
        true_root, roots = tf.sqrt(real + 0.01), tf.sqrt(members + 0.01)
        texture = [
            almost_fair_crps(_steps(roots, axis), _steps(true_root, axis)) for axis in (-3, -2, -1)
        ]
        plain = almost_fair_crps(members, real) + almost_fair_crps(roots, true_root)
        return plain + self.texture_weight * tf.add_n(texture)


def _steps(values: tf.Tensor, axis: int) -> tf.Tensor:
    """Differences between neighbours along an axis."""
    length = values.shape[axis]
    return tf.split(values, [1, length - 1], axis)[1] - tf.split(values, [length - 1, 1], axis)[0]


@dataclasses.dataclass(frozen=True)
class EnsembleLoss:
    """The conserving recipe's: the CRPS of rain, its root, texture, roughness, spectrum, peaks."""

    members: int
    root_weight: float
    texture_weight: float
    roughness_weight: float
    spectrum_weight: float
    peak_weight: float

    def __call__(self, real: tf.Tensor, fake: tf.Tensor) -> tf.Tensor:
        """Both are √rain, (batch, y, x, 1); `fake` holds one batch for each member."""

        def score(view: Callable[[tf.Tensor], tf.Tensor]) -> tf.Tensor:
            members = tf.stack(tf.split(view(tf.squeeze(fake, -1)), self.members))
            return almost_fair_crps(members, view(tf.squeeze(real, -1)))

        return (
            score(tf.square)
            + self.root_weight * score(tf.identity)
            + self.texture_weight * (score(_row_steps) + score(_column_steps))
            + self.roughness_weight * score(_line_roughness)
            + self.spectrum_weight * score(_log_spectrum)
            + self.peak_weight * score(_peak)
        )


def _row_steps(root: tf.Tensor) -> tf.Tensor:
    return _steps(root, 1)


def _column_steps(root: tf.Tensor) -> tf.Tensor:
    return _steps(root, 2)


def _line_roughness(root: tf.Tensor) -> tf.Tensor:
    """The mean jump in rain across each row and column boundary, where grid lines would show."""
    rain = tf.square(root)
    rows, columns = tf.abs(_row_steps(rain)), tf.abs(_column_steps(rain))
    return tf.concat([tf.reduce_mean(rows, axis=2), tf.reduce_mean(columns, axis=1)], axis=1)


def _log_spectrum(root: tf.Tensor) -> tf.Tensor:
    transform = tf.signal.rfft2d(tf.square(root))
    power = tf.square(tf.math.real(transform)) + tf.square(tf.math.imag(transform))
    averager = ring_averager(tuple(root.shape[1:])).toarray().astype("float32")
    rings = tf.matmul(tf.reshape(power, (-1, averager.shape[1])), averager, transpose_b=True)
    return tf.math.log(rings + 1e-3)


def _peak(root: tf.Tensor) -> tf.Tensor:
    return tf.square(tf.reduce_max(root, axis=(1, 2)))
