"""The frame of a network that enlarges an image four times (Jin et al. 2023, section 2.3)."""

from typing import Any

import keras
import tensorflow as tf

from rainscalegan.gan.convolutions import Conv2D

ENLARGEMENT = 4


class SuperResolution(keras.Model):
    """Averages the interpolated forecast over 4×4 cells, and restores the observations' grid.

    A model writes `enlarge`, which gives features on a grid four times as fine as its input.
    """

    def __init__(self, *, from_interpolation: bool, **kwargs: Any) -> None:
        super().__init__(autocast=False, **kwargs)
        self.from_interpolation = from_interpolation
        start = keras.initializers.RandomNormal(0, 0.001)
        self.exit = Conv2D(1, 3, padding="same", kernel_initializer=start)

    def enlarge(self, coarse: tf.Tensor) -> tf.Tensor:
        raise NotImplementedError

    def call(self, inputs: tf.Tensor, training: bool = False) -> tf.Tensor:
        rows, columns = tf.shape(inputs)[1], tf.shape(inputs)[2]
        margins = [(0, 0), (0, -rows % ENLARGEMENT), (0, -columns % ENLARGEMENT), (0, 0)]
        coarse = tf.nn.avg_pool2d(tf.pad(inputs, margins), ENLARGEMENT, ENLARGEMENT, "VALID")
        fine = tf.cast(self.exit(self.enlarge(coarse)), tf.float32)[:, :rows, :columns]
        return fine + inputs[..., :1] if self.from_interpolation else fine
