"""RCAN: groups of residual blocks, each of which weights its channels by their means."""

from typing import Any

import keras
import tensorflow as tf

from rainscalegan.nn.convolutions import Conv2D
from rainscalegan.nn.layers import shuffle
from rainscalegan.nn.memory import recomputable
from rainscalegan.recipes.forecasts.model import SuperResolution


class AttentionBlock(keras.layers.Layer):
    def __init__(self, width: int, reduction: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.first = Conv2D(width, 3, padding="same", activation="relu")
        self.second = Conv2D(width, 3, padding="same")
        self.narrow = keras.layers.Dense(width // reduction, activation="relu")
        self.widen = keras.layers.Dense(width, activation="sigmoid")

    @recomputable
    def call(self, features: tf.Tensor) -> tf.Tensor:
        change = self.second(self.first(features))
        attention = self.widen(self.narrow(tf.reduce_mean(change, axis=(1, 2))))
        return features + change * attention[:, None, None]


class Residual(keras.layers.Layer):
    """Some layers and a convolution, with a skip around them all."""

    def __init__(self, inner: list[keras.layers.Layer], width: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.inner = [*inner, Conv2D(width, 3, padding="same")]

    def call(self, features: tf.Tensor) -> tf.Tensor:
        change = features
        for layer in self.inner:
            change = layer(change)
        return features + change


class ChannelAttentionNetwork(SuperResolution):
    def __init__(
        self, *, width: int, groups: int, depth: int, reduction: int, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.entry = Conv2D(width, 3, padding="same")
        inner = [
            Residual([AttentionBlock(width, reduction) for _ in range(depth)], width)
            for _ in range(groups)
        ]
        self.trunk = Residual(inner, width)
        self.doublings = [Conv2D(4 * width, 3, padding="same") for _ in range(2)]

    def enlarge(self, coarse: tf.Tensor) -> tf.Tensor:
        features = self.trunk(self.entry(coarse))
        for layer in self.doublings:
            features = shuffle(layer(features), 2)
        return features
