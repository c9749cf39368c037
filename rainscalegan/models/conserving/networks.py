"""The conserving generator, which is fully convolutional and keeps each coarse cell's mean.

It works on √rain. The network sees only ratios of coarse values, and predicts a relative change to
the interpolated field. Ten times the input therefore gives ten times the output, in any units.
"""

import math
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from rainscalegan.nn.convolutions import Conv2D, convolve
from rainscalegan.nn.layers import for_each_member, leaky_relu, prime_factors, shuffle, unshuffle

NOISE_CHANNELS = 4
MAP_CHANNELS = 12
SMOOTH_CORRECTIONS = 2

_NARROWEST = 16
# Without this scaling, activations can grow until the ReLU zeroes every output for good.
_RESIDUAL_SCALE = 0.25
# Adam moves a weight by about the learning rate a step; this lets the maps grow fast enough.
_MAP_SCALE = 5.0
_EMPTY = 0.05
# Rain under 1e-24 counts as none: ratios to it would overflow float32.
_SMALLEST_ROOT = 1e-12


class ResidualBlock(keras.layers.Layer):
    def __init__(self, filters: int, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.first = Conv2D(filters, 3, padding="same", kernel_initializer="he_normal")
        # Starting at zero makes a deep stack start as the identity.
        self.second = Conv2D(filters, 3, padding="same", kernel_initializer="zeros")

    def call(self, features: tf.Tensor) -> tf.Tensor:
        return features + _RESIDUAL_SCALE * self.second(leaky_relu(self.first(features)))


class Level(keras.layers.Layer):
    """One upsampling stage, which adds noise and any maps, refines, and subdivides the cells."""

    def __init__(
        self, filters: int, out_filters: int, step: int, *, is_last: bool, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.step = step
        self.take_in = keras.layers.Dense(filters, use_bias=False)
        self.block = ResidualBlock(filters)
        self.subdivide = Conv2D(
            out_filters * step**2,
            3 if is_last else 1,
            padding="same",
            kernel_initializer=keras.initializers.RandomNormal(0, 0.003)
            if is_last
            else "glorot_uniform",
        )

    def call(self, features: tf.Tensor, noise: tf.Tensor, known: tf.Tensor | None) -> tf.Tensor:
        inputs = noise if known is None else tf.concat([noise, known], axis=-1)
        features = self.block(features + 0.3 * self.take_in(inputs))
        return shuffle(self.subdivide(features), self.step)


class Domain(keras.layers.Layer):
    """The learned maps and static fields of a model that is trained for one fixed domain."""

    def __init__(
        self, fine_shape: tuple[int, int], factor: int, static_fields: int, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.fine_shape, self.factor = fine_shape, factor
        self.learned = self.add_weight((*fine_shape, MAP_CHANNELS), "zeros", name="learned")
        self.static = None
        if static_fields:
            shape = (*fine_shape, static_fields)
            self.static = self.add_weight(shape, "zeros", name="static", trainable=False)

    def call(self, corners: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        """The output's gain, (batch, y, x, factor²), and the maps, which have one more axis."""
        within = np.stack(np.divmod(np.arange(self.factor**2, dtype=np.int32), self.factor), -1)
        # A shifted crop reaches past the edge, where its cells are missing.
        places = tf.clip_by_value(
            corners[..., None, :] + within, 0, tf.subtract(self.fine_shape, 1)
        )
        learned = tf.gather_nd(tf.convert_to_tensor(self.learned), places)
        maps = [_MAP_SCALE * learned]
        if self.static is not None:
            maps.append(tf.gather_nd(tf.convert_to_tensor(self.static), places))
        return tf.exp(learned[..., 0]), tf.concat(maps, axis=-1)


class ConservingGenerator(keras.Model):
    """√(coarse rain) and noise at every scale → √(fine rain) with the same mean in each cell.

    `condition` holds `coarse`, with zeros where it is missing; `valid`, the fine mask; and for
    a fixed domain `corners`, the fine grid's index at which each coarse cell starts.
    """

    shares_condition = True

    def __init__(
        self,
        factor: int = 8,
        *,
        width: int = 64,
        depth: int = 3,
        coarse_shape: tuple[int, int] | None = None,
        static_fields: int = 0,
        **kwargs: Any,
    ) -> None:
        super().__init__(autocast=False, **kwargs)
        self.factor = factor
        steps = prime_factors(factor)
        # A final upsampling by two is output directly. A larger one is refined on the fine grid.
        steps = steps if steps[-1] == 2 and len(steps) > 1 else [*steps, 1]
        self.scales = [math.prod(steps[:index]) for index in range(len(steps))]
        widths = [max(width >> index, min(width, _NARROWEST)) for index in range(len(steps))] + [1]
        self.entry = Conv2D(width, 3, padding="same")
        self.trunk = [ResidualBlock(width) for _ in range(depth)]
        self.levels = [
            Level(widths[index], widths[index + 1], step, is_last=index == len(steps) - 1)
            for index, step in enumerate(steps)
        ]
        self.domain = None
        if coarse_shape:
            fine_shape = coarse_shape[0] * factor, coarse_shape[1] * factor
            self.domain = Domain(fine_shape, factor, static_fields, dtype="float32")
            self.place = keras.layers.Dense(width, use_bias=False)
            self.map_amounts = keras.layers.Dense(
                MAP_CHANNELS + static_fields,
                kernel_initializer=keras.initializers.RandomNormal(0, 0.02),
            )

    @property
    def halo(self) -> int:
        """How many coarse cells away an input can affect an output."""
        convolutions = 1 + 2 * len(self.trunk) + sum(2 / scale for scale in self.scales)
        return 2 + math.ceil(convolutions + 1 / self.scales[-1]) + SMOOTH_CORRECTIONS

    def noise_shapes(self, coarse_shape: tuple[int, int]) -> list[tuple[int, int, int]]:
        rows, columns = coarse_shape
        return [(rows * scale, columns * scale, NOISE_CHANNELS) for scale in self.scales]

    def call(
        self, condition: dict[str, tf.Tensor], noise: list[tf.Tensor], training: bool = False
    ) -> tf.Tensor:
        # Fine fields have the shape (batch, y, x, factor²), so a coarse cell's mean is over one
        # axis.
        valid, gain, maps = unshuffle(condition["valid"], self.factor), 1.0, None
        if self.domain:
            gain, maps = self.domain(condition["corners"])
        share = _cell_mean(valid)
        is_present = tf.sign(share)
        root = tf.where(condition["coarse"] > _SMALLEST_ROOT, condition["coarse"], 0.0) * is_present
        rain = tf.square(root)
        near, wider = (_local_mean(rain, is_present, window) for window in (3, 5))
        features = _surroundings(root, near, wider, is_present)
        perturbation = self._perturbation(features, noise, maps)

        # From here on, values are relative to their coarse cell, so that light rain cannot
        # underflow.
        smoothed = (self._interpolate(field, share) for field in (root, tf.sqrt((rain + near) / 2)))
        base, amplitude = (tf.math.divide_no_nan(field * gain * valid, root) for field in smoothed)
        base, amplitude, root, share = (
            for_each_member(part, noise[0]) for part in (base, amplitude, root, share)
        )
        relative = self._conserve(
            tf.nn.relu(base + amplitude * perturbation), base, tf.sign(root), share
        )
        return shuffle(relative * root, self.factor)

    def _perturbation(
        self, features: tf.Tensor, noise: list[tf.Tensor], maps: tf.Tensor | None
    ) -> tf.Tensor:
        """Predict the relative change to each fine cell, as (batch, y, x, factor²)."""
        # The trunk has no noise, so all the members share it.
        trunk = self.entry(features)
        if maps is not None:
            by_cell = tf.reshape(
                maps, (*tf.unstack(tf.shape(trunk)[:3]), math.prod(maps.shape[3:]))
            )
            trunk += self.place(by_cell)
            fine_maps = shuffle(by_cell, self.factor)
        for block in self.trunk:
            trunk = block(trunk)
        features = for_each_member(trunk, noise[0])
        for level, scale, draws in zip(self.levels, self.scales, noise, strict=True):
            known = None
            if maps is not None:
                # Each level gets the maps at the resolution of its output.
                pool = self.factor // (scale * level.step)
                pooled = tf.nn.avg_pool2d(fine_maps, pool, pool, "VALID")
                known = for_each_member(unshuffle(pooled, level.step), draws)
            features = level(features, draws, known)
        perturbation = unshuffle(tf.cast(features, tf.float32), self.factor)
        if maps is not None:
            # The maps' weights depend on the input, since the windward slopes change with the wind.
            amounts = tf.cast(self.map_amounts(trunk), tf.float32)[..., None, :]
            perturbation += for_each_member(tf.reduce_sum(maps * amounts, axis=-1), noise[0])
        return perturbation

    def _interpolate(self, coarse: tf.Tensor, share: tf.Tensor) -> tf.Tensor:
        """Interpolate bilinearly between the valid coarse cells, to (batch, y, x, factor²)."""
        centres = (np.arange(self.factor) + 0.5) / self.factor - 0.5
        line = np.maximum(1 - np.abs(centres - np.array([[-1], [0], [1]])), 0)
        kernel = np.einsum("ai,bj->abij", line, line).reshape(3, 3, 1, -1).astype(np.float32)
        valid = tf.sign(share)
        total, weight = (convolve(part, kernel) for part in (coarse * valid, valid))
        return total / tf.maximum(weight, 1e-6)

    def _conserve(
        self, relative: tf.Tensor, base: tf.Tensor, wet: tf.Tensor, share: tf.Tensor
    ) -> tf.Tensor:
        """Rescale the relative √rain until its square averages to one in each wet coarse cell.

        Smooth corrections come first, because one factor for each cell would show the cell edges.
        """

        def held(field: tf.Tensor) -> tf.Tensor:
            return _cell_mean(tf.square(field)) / tf.maximum(share, 1e-6)

        for _ in range(SMOOTH_CORRECTIONS):
            # The correction is bounded, so that a nearly empty cell cannot cause a peak next to it.
            relative *= self._interpolate(wet * tf.math.rsqrt((held(relative) + 0.2) / 1.2), share)
        # A wet cell that came out empty falls back on the interpolated field.
        relative += base * (tf.nn.relu(_EMPTY**2 - held(relative)) / _EMPTY)
        return relative * tf.math.rsqrt(held(relative) + (1 - wet))


def _cell_mean(by_cell: tf.Tensor) -> tf.Tensor:
    return tf.reduce_mean(by_cell, axis=-1, keepdims=True)


def _surroundings(
    root: tf.Tensor, near: tf.Tensor, wider: tf.Tensor, valid: tf.Tensor
) -> tf.Tensor:
    """Build the network's input: each cell's neighbours divided by their mean, or 0 if missing."""
    close = tf.math.divide_no_nan(_neighbours(root, 3), tf.sqrt(near))
    wide = tf.math.divide_no_nan(_neighbours(root, 5), tf.sqrt(wider))
    views = [
        (close - 1) * _neighbours(valid, 3),
        (wide - 1) * _neighbours(valid, 5) / 2,
        tf.math.log(close + 0.03) * _neighbours(valid, 3) / 3,
        tf.sqrt(tf.math.divide_no_nan(near, wider)),
        valid,
    ]
    return tf.concat(views, axis=-1)


def _neighbours(coarse: tf.Tensor, window: int) -> tf.Tensor:
    """Each cell's square of neighbours, as channels. Beyond the domain they are zero."""
    picks = np.eye(window**2, dtype=np.float32).reshape(window, window, 1, -1)
    return convolve(coarse, picks)


def _local_mean(coarse: tf.Tensor, valid: tf.Tensor, window: int) -> tf.Tensor:
    box = tf.ones((window, window, 1, 1))
    total, count = (convolve(part, box) for part in (coarse, valid))
    return tf.nn.relu(total) / tf.maximum(count, 1)
