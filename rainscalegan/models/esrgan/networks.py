"""ESRGAN's generator of dense blocks, and its discriminator."""

from typing import Any

import keras
import tensorflow as tf

from rainscalegan.nn.dense_blocks import Blocks, Rrdb, same_size
from rainscalegan.nn.layers import HalvingConvolution, leaky_relu, shuffle
from rainscalegan.recipes.forecasts.model import SuperResolution


class DenseBlockNetwork(SuperResolution):
    def __init__(self, *, width: int, depth: int, blocks: Blocks, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.entry = same_size(width)
        self.rrdbs = [Rrdb(width, blocks, is_noisy=False) for _ in range(depth)]
        self.closing = same_size(width)
        self.doublings = [same_size(width) for _ in range(2)]
        self.refining = same_size(width)

    def enlarge(self, coarse: tf.Tensor) -> tf.Tensor:
        features = deep = self.entry(coarse)
        for rrdb in self.rrdbs:
            deep = rrdb(deep, [])
        features += self.closing(deep)
        for layer in self.doublings:
            repeated = shuffle(tf.tile(features, (1, 1, 1, 4)), 2)
            features = leaky_relu(layer(repeated))
        return leaky_relu(self.refining(features))


def build_discriminator(width: int) -> keras.Model:
    """A fine field → a logit. It does not see the forecast. A mean lets it take any grid."""
    stack = []
    for filters in (width // 8, width // 4, width // 2, width):
        stack += [
            same_size(filters, activation=leaky_relu, kernel_initializer="he_normal"),
            HalvingConvolution(filters, kernel_initializer="he_normal"),
            keras.layers.Activation(leaky_relu),
        ]
    return keras.Sequential(
        [
            keras.Input((None, None, 1)),
            *stack,
            keras.layers.GlobalAveragePooling2D(),
            keras.layers.Dense(100, activation=leaky_relu),
            keras.layers.Dense(1, dtype="float32"),
        ]
    )
