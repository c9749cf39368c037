"""Residual-in-residual dense blocks (Wang et al. 2018), which can take noise (Daust 2024)."""

import dataclasses
from typing import Any

import keras
import tensorflow as tf

from rainscalegan.nn.convolutions import Conv2D
from rainscalegan.nn.layers import leaky_relu
from rainscalegan.nn.memory import recomputable

# Residuals are scaled down to keep a deep stack of dense blocks stable.
RESIDUAL_SCALE = 0.2


def same_size(filters: int, size: int = 3, **options: Any) -> Conv2D:
    return Conv2D(filters, size, padding="same", **options)


@dataclasses.dataclass(frozen=True)
class Blocks:
    """The dimensions of an RRDB. The defaults take 3 × (5 + 1) = 18 fields of noise."""

    dense_blocks: int = 3
    dense_layers: int = 5
    residual_scale: float = RESIDUAL_SCALE


class DenseBlock(keras.layers.Layer):
    """Densely connected convolutions, each of which may also get a new field of noise.

    One more field of noise is added to the output, with a learned strength for each filter.
    """

    def __init__(self, filters: int, blocks: Blocks, is_noisy: bool, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.scale = blocks.residual_scale
        self.growing = [same_size(filters // 2) for _ in range(blocks.dense_layers - 1)]
        self.closing = same_size(filters)
        self.strength = same_size(filters, 1, use_bias=False) if is_noisy else None

    @recomputable
    def call(self, features: tf.Tensor, noise: list[tf.Tensor]) -> tf.Tensor:
        seen = [features]
        for index, layer in enumerate(self.growing):
            seen += noise[index : index + 1]
            seen.append(leaky_relu(layer(tf.concat(seen, axis=-1))))
        change = self.closing(tf.concat(seen + noise[-2:-1], axis=-1))
        if self.strength:
            change += self.strength(noise[-1])
        return features + self.scale * change


class Rrdb(keras.layers.Layer):
    """A residual-in-residual dense block."""

    def __init__(self, filters: int, blocks: Blocks, is_noisy: bool, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.scale, self.fields_per_block = blocks.residual_scale, blocks.dense_layers + 1
        self.noise_fields = blocks.dense_blocks * self.fields_per_block * is_noisy
        self.blocks = [DenseBlock(filters, blocks, is_noisy) for _ in range(blocks.dense_blocks)]

    def call(self, features: tf.Tensor, noise: list[tf.Tensor]) -> tf.Tensor:
        inner, count = features, self.fields_per_block
        for index, block in enumerate(self.blocks):
            inner = block(inner, noise[index * count : (index + 1) * count])
        return features + self.scale * (inner - features)
