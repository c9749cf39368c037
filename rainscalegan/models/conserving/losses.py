"""The conserving model's content loss."""

import dataclasses
from collections.abc import Callable

import tensorflow as tf

from rainscalegan.gan.losses import almost_fair_crps, differences
from rainscalegan.verification.spectra import ring_averager


@dataclasses.dataclass(frozen=True)
class EnsembleLoss:
    """The CRPS of the rain, and of its root, texture, roughness, spectrum and peak."""

    members: int
    root_weight: float
    texture_weight: float
    roughness_weight: float
    spectrum_weight: float
    peak_weight: float

    def __call__(self, real: tf.Tensor, fake: tf.Tensor) -> tf.Tensor:
        """Compute the loss of √rain, (batch, y, x, 1). `fake` holds one batch for each member."""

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
    return differences(root, 1)


def _column_steps(root: tf.Tensor) -> tf.Tensor:
    return differences(root, 2)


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
