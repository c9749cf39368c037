"""The generator and critic of RainScaleGAN (Iotti et al. 2025, Figure 3)."""

import math
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from rainscalegan.models.convolutions import Conv2D
from rainscalegan.models.layers import (
    BatchNormalization,
    Dropout,
    HalvingConvolution,
    UpsamplingConvolution,
    for_each_member,
    leaky_relu,
    shuffle,
)

DOUBLINGS = 4


def _initial_weights() -> keras.initializers.Initializer:
    return keras.initializers.RandomNormal(0.0, 0.02)


def _normalise_activate_drop(dropout: float) -> list[keras.layers.Layer]:
    return [BatchNormalization(), keras.layers.Activation(leaky_relu), Dropout(dropout)]


def seed_shape(fine_shape: tuple[int, int]) -> tuple[int, int]:
    """The smallest grid that covers the fine grid after four doublings: 4×4 for 64×64."""
    return math.ceil(fine_shape[0] / 2**DOUBLINGS), math.ceil(fine_shape[1] / 2**DOUBLINGS)


class Generator(keras.Model):
    """Coarse field and noise vector → fine field, all scaled to (−1, 1).

    The defaults are the paper's. On another grid the dense layer fills `seed_shape`, and what
    the doublings make beyond the fine grid is cropped.
    """

    halo = None
    """Every output depends on every input, so the domain cannot be cut into tiles."""

    def __init__(
        self,
        fine_shape: tuple[int, int] = (64, 64),
        *,
        width: int = 512,
        noise_size: int = 113,
        noise_scale: float = 1.0,
        dropout: float = 0.2,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.fine_shape = fine_shape
        self.noise_size = noise_size
        self.noise_scale = noise_scale
        seed = (*seed_shape(fine_shape), width)
        stack = [
            keras.layers.Dense(
                math.prod(seed), use_bias=False, kernel_initializer=_initial_weights()
            ),
            *_normalise_activate_drop(dropout),
            keras.layers.Reshape(seed),
        ]
        for doubling in range(1, DOUBLINGS + 1):
            stack.append(UpsamplingConvolution(width // 2**doubling, _initial_weights()))
            stack.extend(_normalise_activate_drop(dropout))
        stack.append(
            Conv2D(1, 4, padding="same", use_bias=False, kernel_initializer=_initial_weights())
        )
        stack.append(keras.layers.Activation("tanh", dtype="float32"))
        self.stack = stack

    def noise_shapes(self, coarse_shape: tuple[int, int]) -> list[tuple[int, int, int]]:
        """The (y, x, channel) shape of each standard normal input: here one vector."""
        return [(1, 1, self.noise_size)]

    def start_local(self, coarse_shape: tuple[int, int]) -> None:
        """Taper the dense layer's first weights, so that each seed cell sees its own area."""
        nearness = []
        for coarse, fine, seed in zip(
            coarse_shape, self.fine_shape, seed_shape(self.fine_shape), strict=True
        ):
            # In seed cells. The even kernels centre a seed's influence on its first corner.
            distance = ((np.arange(coarse) + 0.5) * fine / coarse / 2**DOUBLINGS)[
                :, None
            ] - np.arange(seed)
            reach = max(0.5, 0.5 * fine / coarse / 2**DOUBLINGS)
            nearness.append(np.exp(-0.5 * (distance / reach) ** 2))
        weights = np.kron(*nearness)
        weights /= np.sqrt(np.mean(weights**2, axis=0))
        kernel = self.stack[0].kernel.numpy()
        kernel[self.noise_size :] *= weights.repeat(kernel.shape[1] // weights.shape[1], axis=1)
        self.stack[0].kernel.assign(kernel)

    def freeze_statistics(self) -> None:
        """Stop normalising by the batch. In a small batch, that hides how hard it rains."""
        for layer in self.stack:
            if isinstance(layer, BatchNormalization):
                layer.frozen = True

    def call(
        self, condition: dict[str, tf.Tensor], noise: list[tf.Tensor], training: bool = False
    ) -> tf.Tensor:
        coarse = for_each_member(condition["coarse"], noise[0])
        features = tf.concat(
            [
                tf.reshape(noise[0], (-1, self.noise_size)) * self.noise_scale,
                tf.reshape(coarse, (-1, coarse.shape[1] * coarse.shape[2])),
            ],
            axis=1,
        )
        for layer in self.stack:
            features = layer(features, training=training)
        return features[:, : self.fine_shape[0], : self.fine_shape[1]]


class Critic(keras.Model):
    """Fine field and its coarse field → one unbounded score, higher for what looks real."""

    def __init__(self, factor: int = 8, *, width: int = 512, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.factor = factor
        stack = []
        for halving in reversed(range(DOUBLINGS)):
            filters = width // 2**halving
            stack.append(HalvingConvolution(filters, kernel_initializer=_initial_weights()))
            stack.append(keras.layers.Activation(leaky_relu))
        stack.append(Conv2D(1, 4, padding="same"))
        stack.append(keras.layers.Flatten())
        stack.append(keras.layers.Dense(1, dtype="float32"))
        self.stack = stack

    def start_local(self) -> None:
        """Start the dense layer as an average, so that no part of the field counts negatively."""
        kernel = self.stack[-1].kernel
        kernel.assign(np.full(kernel.shape, kernel.shape[0] ** -0.5))

    def call(self, condition: dict[str, tf.Tensor], fine: tf.Tensor) -> tf.Tensor:
        upsampled = shuffle(tf.tile(condition["coarse"], (1, 1, 1, self.factor**2)), self.factor)
        coarse = for_each_member(upsampled, fine)
        features = tf.concat([tf.cast(fine, coarse.dtype), coarse], axis=-1)
        for layer in self.stack:
            features = layer(features)
        return features
