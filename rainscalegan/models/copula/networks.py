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

from rainscalegan.fields.regridding import linear_weights
from rainscalegan.nn.convolutions import Conv2D
from rainscalegan.nn.layers import Dropout, for_each_member

LOCAL_FEATURES = 8

_LEAST_SPREAD = 0.02
# The linear model of the whole domain works on a grid of at most this many cells to a side.
_WIDE_CELLS = 12
# Adam moves a weight by about the learning rate a step, and the correlations must move by units.
_QUICKER = 10.0


class Marginals(keras.layers.Layer):
    """Convolutions on the coarse grid, and then a linear model of its own for each fine cell.

    A linear model of the whole domain adds the weather that lies beyond the convolutions' reach.
    """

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
        self.wide_shape = tuple(min(length, _WIDE_CELLS) for length in coarse_shape)
        self.wide = keras.layers.Dense(
            math.prod(self.wide_shape), kernel_initializer="zeros", dtype="float32"
        )
        self.local = self.add_weight((2, 1 + LOCAL_FEATURES, 1, *fine_shape), "zeros", name="local")
        self.rows, self.columns = (
            _to_fine_cells(*lengths, factor)
            for lengths in zip(coarse_shape, fine_shape, strict=True)
        )

    def call(self, coarse: tf.Tensor, season: tf.Tensor, training: bool = False) -> tf.Tensor:
        """μ and the raw σ, (2, batch, y, x)."""
        features = self.entry(coarse) + self.place + self.season(season)[:, None, None]
        for convolution in self.trunk:
            features += convolution(self.dropout(tf.nn.silu(features), training=training))
        features = self.exit(self.dropout(tf.nn.silu(features), training=training))
        features = tf.transpose(tf.cast(features, tf.float32), (3, 0, 1, 2))
        features = tf.concat([features[:1] + self._of_whole_domain(coarse), features[1:]], 0)
        fine = _between(self.rows, features, self.columns)
        shared, own = tf.split(fine, [2, LOCAL_FEATURES])
        offsets, slopes = tf.split(tf.cast(self.local, tf.float32), [1, LOCAL_FEATURES], 1)
        return shared + offsets[:, 0] + tf.reduce_sum(own * slopes, axis=1) / 3

    def _of_whole_domain(self, coarse: tf.Tensor) -> tf.Tensor:
        # TensorFlow's own resizing by area has no GPU kernel.
        rows, columns = map(_area_weights, coarse.shape[1:3], self.wide_shape)
        inputs = tf.transpose(tf.cast(coarse, tf.float32), (0, 3, 1, 2))
        inputs = tf.transpose(_between(rows, inputs, columns), (0, 2, 3, 1))
        size = math.prod(inputs.shape[1:])
        outputs = self.wide(tf.reshape(inputs, (-1, size))) / math.sqrt(size)
        return tf.image.resize(tf.reshape(outputs, (-1, *self.wide_shape, 1)), coarse.shape[1:3])[
            ..., 0
        ]


class RandomField(keras.layers.Layer):
    """A sum of smooth Gaussian fields whose lengths double from half a cell to the domain.

    Their shares of the variance are learned, and so is how far each is stretched along y and x.
    """

    def __init__(self, shape: tuple[int, ...], **kwargs: Any) -> None:
        super().__init__(**kwargs)
        lengths = 2.0 ** np.arange(-1, math.log2(max(shape)))
        self.distances = [[_distances(side, length) for side in shape] for length in lengths]
        self.shapes = [(y.shape[1], x.shape[1], 1) for y, x in self.distances]
        self.shares = self.add_weight((len(lengths),), "zeros", name="shares")
        self.stretches = self.add_weight((len(lengths), 2), "zeros", name="stretches")

    def call(self, noise: list[tf.Tensor]) -> tf.Tensor:
        deviations = tf.sqrt(tf.nn.softmax(_QUICKER * self.shares))
        stretches = tf.exp(tf.tanh(_QUICKER * self.stretches) / 2)
        total = 0.0
        for number, draws in enumerate(noise):
            rows, columns = (
                tf.math.l2_normalize(tf.exp(-0.5 * tf.square(apart / stretches[number, axis])), 1)
                for axis, apart in enumerate(self.distances[number])
            )
            total += deviations[number] * _between(rows, draws[..., 0], columns)
        return total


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
        self.marginals, self.averaged = (
            [Marginals(coarse_shape, shape, factor, width, depth, dropout) for _ in range(networks)]
            for _ in range(2)
        )
        self.random_field = RandomField(shape, dtype="float32")

    def noise_shapes(self, coarse_shape: tuple[int, int]) -> list[tuple[int, ...]]:
        return list(map(tuple, self.random_field.shapes))

    def distributions(
        self, condition: dict[str, tf.Tensor], training: bool = False
    ) -> tuple[tf.Tensor, tf.Tensor]:
        """Each network's μ and σ, (network, batch, y, x). Inference uses the averaged weights."""
        networks = self.marginals if training else self.averaged
        inputs = condition["coarse"], condition["season"]
        raw = tf.stack([network(*inputs, training=training) for network in networks])
        spread = tf.nn.softplus(raw[:, 1]) + _LEAST_SPREAD
        return self.typical_root * raw[:, 0], self.typical_root * spread

    def average(self, rate: float) -> None:
        """Move the averaged weights towards the learning ones.

        The average lacks the noise of single steps, which would decide the choice of epoch.
        """
        for learning, averaged in zip(self.marginals, self.averaged, strict=True):
            for new, mean in zip(learning.weights, averaged.weights, strict=True):
                mean.assign((1 - rate) * mean.numpy() + rate * new.numpy())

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


def _area_weights(length: int, cells: int) -> np.ndarray:
    """The (cells, length) matrix that averages a line onto fewer cells of equal width."""
    parts = np.eye(length, dtype=np.float32).repeat(cells, axis=0)
    return parts.reshape(cells, length, length).mean(axis=1)


def _distances(side: int, length: float) -> np.ndarray:
    """From each cell of a line to the points at which white noise is drawn, in `length`s."""
    spacing = max(1, length)
    points = np.arange(-2 * spacing, side + 2 * spacing, spacing)
    return ((np.arange(side)[:, None] - points) / length).astype(np.float32)


def _between(rows: Any, fields: tf.Tensor, columns: Any) -> tf.Tensor:
    """rows · field · columnsᵀ for every field, as two large products and not many small ones."""
    return tf.tensordot(tf.tensordot(fields, rows, [[-2], [1]]), columns, [[-2], [1]])
