"""The copula generator: rain = max(μ + σ·ε, 0)² in each fine cell.

Networks predict μ and σ from the coarse predictors. ε is a Gaussian random field of unit variance,
whose correlation in space is learned, so σ holds the error of the coarse field as well as the
detail that it lacks.
"""

import math
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from rainscalegan.data.regridding import linear_weights
from rainscalegan.gan.convolutions import Conv2D
from rainscalegan.gan.layers import Dropout, for_each_member

LOCAL_FEATURES = 8

_LEAST_SPREAD = 0.02


class Marginals(keras.layers.Layer):
    """Convolutions on the coarse grid, and then a linear model of its own for each fine cell."""

    def __init__(
        self,
        coarse_shape: tuple[int, ...],
        fine_shape: tuple[int, ...],
        factor: int,
        width: int,
        depth: int,
        dropout: float,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.entry = Conv2D(width, 3, padding="same")
        self.season = keras.layers.Dense(width, use_bias=False, kernel_initializer="zeros")
        self.place = self.add_weight((*coarse_shape, width), "zeros", name="place")
        self.trunk = [Conv2D(width, 3, padding="same") for _ in range(depth)]
        self.dropout = Dropout(dropout)
        self.exit = keras.layers.Dense(2 + LOCAL_FEATURES)
        self.local = self.add_weight((*fine_shape, LOCAL_FEATURES + 1, 2), "zeros", name="local")
        self.rows, self.columns = (
            _to_fine_cells(*lengths, factor)
            for lengths in zip(coarse_shape, fine_shape, strict=True)
        )

    def call(self, coarse: tf.Tensor, season: tf.Tensor, training: bool = False) -> tf.Tensor:
        """μ and the raw σ, (batch, y, x, 2)."""
        features = self.entry(coarse) + self.place + self.season(season)[:, None, None]
        for convolution in self.trunk:
            features += convolution(self.dropout(tf.nn.silu(features), training=training))
        features = self.exit(self.dropout(tf.nn.silu(features), training=training))
        features = tf.cast(features, tf.float32)
        features = tf.einsum("yi,bijc,xj->byxc", self.rows, features, self.columns)
        shared, own = features[..., :2], features[..., 2:]
        local = tf.cast(self.local, tf.float32)
        return shared + local[..., 0, :] + tf.einsum("byxc,yxcp->byxp", own, local[..., 1:, :]) / 3


class RandomField(keras.layers.Layer):
    """A sum of white noise and of Gaussian fields whose lengths double, with learned variances."""

    def __init__(self, shape: tuple[int, ...], **kwargs: Any) -> None:
        super().__init__(**kwargs)
        lengths = [2**power for power in range(max(1, math.ceil(math.log2(max(shape)))))]
        self.kernels = [[_smoothing(side, length) for side in shape] for length in lengths]
        self.shapes = [(*shape, 1), *((y.shape[1], x.shape[1], 1) for y, x in self.kernels)]
        self.shares = self.add_weight((len(self.shapes),), "zeros", name="shares")

    def call(self, noise: list[tf.Tensor]) -> tf.Tensor:
        fields = [noise[0][..., 0]] + [
            tf.einsum("yi,bij,xj->byx", rows, draws[..., 0], columns)
            for (rows, columns), draws in zip(self.kernels, noise[1:], strict=True)
        ]
        # Adam moves a weight by about the learning rate a step, and these must move by several.
        deviations = tf.sqrt(tf.nn.softmax(5 * self.shares))
        return tf.tensordot(deviations, tf.stack(fields), 1)


class CopulaGenerator(keras.Model):
    """`condition` holds the predictors as `coarse`, and the time of year as `season`."""

    shares_condition = True

    def __init__(
        self,
        coarse_shape: tuple[int, ...],
        typical_root: np.ndarray,
        factor: int,
        *,
        width: int,
        depth: int,
        networks: int,
        dropout: float,
        **kwargs: Any,
    ) -> None:
        """`typical_root` is a map of √(mean rain), so that wet and dry places can share weights."""
        super().__init__(autocast=False, **kwargs)
        self.typical_root, shape = typical_root, typical_root.shape
        self.marginals = [
            Marginals(coarse_shape, shape, factor, width, depth, dropout) for _ in range(networks)
        ]
        self.random_field = RandomField(shape, dtype="float32")

    def noise_shapes(self, coarse_shape: tuple[int, int]) -> list[tuple[int, ...]]:
        return list(map(tuple, self.random_field.shapes))

    def distributions(
        self, condition: dict[str, tf.Tensor], training: bool = False
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """Each network's μ and σ, (network, batch, y, x)."""
        inputs = condition["coarse"], condition["season"]
        raw = tf.stack([network(*inputs, training=training) for network in self.marginals])
        spread = tf.nn.softplus(raw[..., 1]) + _LEAST_SPREAD
        return self.typical_root * raw[..., 0], self.typical_root * spread

    def root_of_rain(self, centre: tf.Tensor, spread: tf.Tensor, noise: list) -> tf.Tensor:
        centre, spread = (for_each_member(tf.reduce_mean(x, 0), noise[0]) for x in (centre, spread))
        return tf.nn.relu(centre + spread * self.random_field(noise))

    def call(
        self, condition: dict[str, tf.Tensor], noise: list[tf.Tensor], training: bool = False
    ) -> tf.Tensor:
        root = self.root_of_rain(*self.distributions(condition, training), noise)
        return tf.square(root)[..., None]


def _to_fine_cells(coarse: int, fine: int, factor: int) -> np.ndarray:
    """Linear interpolation to the fine cells, which a margin of coarse cells surrounds."""
    first = (coarse - math.ceil(fine / factor)) // 2 * factor
    return linear_weights(coarse, factor)[first : first + fine]


def _smoothing(side: int, length: int) -> np.ndarray:
    """The matrix from white noise `length` cells apart to a smooth line of unit variance."""
    nodes = np.arange(-2 * length, side + 2 * length, length)
    kernel = np.exp(-0.5 * ((np.arange(side)[:, None] - nodes) / length) ** 2)
    return (kernel / np.linalg.norm(kernel, axis=1, keepdims=True)).astype(np.float32)
