"""The generator and critic of Daust's stochastic GAN (Daust 2024, section 2.2.2).

Both have a stream for the coarse covariates and one for the fine grid. `condition` holds
`coarse`, (batch, y, x, covariate), and for a fixed domain `static`, the fine maps.
"""

import math
from collections.abc import Iterator
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from rainscalegan.nn.convolutions import convolve
from rainscalegan.nn.dense_blocks import Blocks, Rrdb, same_size
from rainscalegan.nn.layers import for_each_member, leaky_relu, prime_factors, shuffle

# The shares of the coarse stream's RRDBs that take noise: 2, 7 and 14 of 14.
NOISY_SHARES = {"none": 0, "covariate": 0, "low": 1 / 7, "medium": 1 / 2, "full": 1}

_PUBLISHED_BLOCKS = Blocks()


class Stream(keras.layers.Layer):
    """A convolution, RRDBs of which the first `noisy` take noise, and any pixel shuffles."""

    def __init__(
        self,
        filters: int,
        blocks: Blocks,
        *,
        depth: int,
        noisy: int,
        factor: int = 1,
        out_filters: int = 0,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.factor, self.steps = factor, prime_factors(factor)
        self.entry = same_size(filters)
        self.rrdbs = [Rrdb(filters, blocks, index < noisy) for index in range(depth)]
        self.noise_fields = sum(rrdb.noise_fields for rrdb in self.rrdbs)
        self.convolutions = 1 + depth * blocks.dense_blocks * blocks.dense_layers
        self.upsampling = [
            same_size(out_filters * step**2, kernel_initializer=_same_for_each_subcell(step))
            for step in self.steps
        ]

    def call(self, inputs: tf.Tensor, noise: list[tf.Tensor]) -> tf.Tensor:
        features, used = self.entry(inputs), 0
        for rrdb in self.rrdbs:
            features = rrdb(features, noise[used : used + rrdb.noise_fields])
            used += rrdb.noise_fields
        for step, layer in zip(self.steps, self.upsampling, strict=True):
            features = shuffle(leaky_relu(layer(features)), step)
        return features


def _same_for_each_subcell(step: int) -> Any:
    """Initialise a pixel shuffle as a repetition, to avoid chequerboards (Aitken et al. 2017)."""

    def initialise(shape: tuple[int, ...], dtype: Any = None) -> tf.Tensor:
        kernel = keras.initializers.HeNormal()((*shape[:3], shape[3] // step**2), dtype)
        return tf.tile(kernel, (1, 1, 1, step**2))

    return initialise


def interpolated(coarse: tf.Tensor, sources: tuple[int | None, ...], factor: int) -> tf.Tensor:
    """For each target, the bicubic field of its own coarse covariate; zero if it has none."""
    picks = np.zeros((1, 1, coarse.shape[-1], len(sources)), np.float32)
    for target, source in enumerate(sources):
        if source is not None:
            picks[0, 0, source, target] = 1
    own = convolve(coarse, picks)
    return tf.image.resize(own, tf.shape(coarse)[1:3] * factor, "bicubic")


class StochasticGenerator(keras.Model):
    """Standardised covariates, fine maps and noise → standardised fine targets.

    With `sources`, the index of each target's own covariate, it draws only the difference from
    their interpolation. `floors` are the lowest values of the targets.
    """

    shares_condition = True

    def __init__(
        self,
        factor: int = 8,
        *,
        floors: tuple[float, ...] = (-np.inf,),
        noise: str = "full",
        width: int = 64,
        fine_width: int = 64,
        depth: int = 14,
        static_depth: int = 2,
        static_resolution: str | None = "fine",
        blocks: Blocks = _PUBLISHED_BLOCKS,
        sources: tuple[int | None, ...] = (),
        **kwargs: Any,
    ) -> None:
        super().__init__(autocast=False, **kwargs)
        self.factor, self.sources = factor, tuple(sources)
        self.floors = np.array(floors, np.float32)
        self.has_noise_covariate, is_full = noise == "covariate", noise == "full"
        noisy = math.ceil(NOISY_SHARES[noise] * depth - 1e-9)
        upsampling = {"factor": factor, "out_filters": fine_width}
        self.coarse_stream = Stream(width, blocks, depth=depth, noisy=noisy, **upsampling)
        self.static_stream = static_resolution and Stream(
            fine_width,
            blocks,
            depth=static_depth,
            noisy=static_depth * is_full,
            **(upsampling if static_resolution == "coarse" else {}),
        )
        self.joint_stream = Stream(fine_width, blocks, depth=1, noisy=int(is_full))
        self.exit = same_size(
            len(floors), kernel_initializer=keras.initializers.RandomNormal(0, 0.01)
        )

    @property
    def halo(self) -> int:
        """The reach of one input, in coarse cells."""
        streams = [self.coarse_stream, self.static_stream or self.coarse_stream]
        reach = max(
            stream.convolutions + 2 if stream.steps else stream.convolutions / self.factor
            for stream in streams
        )
        return math.ceil(reach + (self.joint_stream.convolutions + 1) / self.factor)

    def noise_shapes(self, coarse_shape: tuple[int, int]) -> list[tuple[int, int, int]]:
        """One input on the coarse grid, and one for each other stream that takes noise."""
        rows, columns = coarse_shape
        # The first channel is the noise covariate. It is always drawn, because its batch size gives
        # the number of members.
        shapes = [(rows, columns, 1 + self.coarse_stream.noise_fields)]
        for stream in (self.static_stream, self.joint_stream):
            if stream and stream.noise_fields:
                scale = self.factor // stream.factor
                shapes.append((rows * scale, columns * scale, stream.noise_fields))
        return shapes

    def call(
        self, condition: dict[str, tf.Tensor], noise: list[tf.Tensor], training: bool = False
    ) -> tf.Tensor:
        covariate, *coarse_noise = tf.split(noise[0], noise[0].shape[-1], axis=-1)
        later_noise = iter(noise[1:])
        coarse = for_each_member(condition["coarse"], covariate)
        if self.has_noise_covariate:
            coarse = tf.concat([coarse, covariate], axis=-1)
        parts = [self.coarse_stream(coarse, coarse_noise)]
        if stream := self.static_stream:
            maps = tf.nn.avg_pool2d(condition["static"], stream.factor, stream.factor, "VALID")
            parts.append(stream(for_each_member(maps, covariate), _fields(stream, later_noise)))
        base = 0.0
        if self.sources:
            base = interpolated(condition["coarse"], self.sources, self.factor)
            base = for_each_member(base, covariate)
            parts.append(tf.cast(base, self.compute_dtype))
        joint = tf.concat(parts, axis=-1)
        features = self.joint_stream(joint, _fields(self.joint_stream, later_noise))
        return tf.maximum(base + tf.cast(self.exit(leaky_relu(features)), tf.float32), self.floors)


def _fields(stream: Stream, inputs: Iterator[tf.Tensor]) -> list[tf.Tensor]:
    return tf.split(next(inputs), stream.noise_fields, axis=-1) if stream.noise_fields else []


class TwoStreamCritic(keras.Model):
    """Reduces the fine fields to the coarse grid, joins the covariates, and returns a score."""

    shares_condition = True

    def __init__(
        self,
        factor: int = 8,
        *,
        width: int = 256,
        sees_coarse: bool = True,
        sources: tuple[int | None, ...] = (),
        **kwargs: Any,
    ) -> None:
        super().__init__(autocast=False, **kwargs)
        self.factor, self.sources = factor, tuple(sources) if sees_coarse else ()
        steps = prime_factors(factor)[::-1]
        start: dict[str, Any] = {"kernel_initializer": "he_normal"}
        self.fine_stream = [
            same_size(max(width >> (len(steps) - 1 - index), 4), 2 * step, strides=step, **start)
            for index, step in enumerate(steps)
        ]
        self.coarse_stream = same_size(width // 2, **start) if sees_coarse else None
        self.joint = same_size(width, **start)
        self.score = keras.layers.Dense(1, use_bias=False, dtype="float32")

    def call(self, condition: dict[str, tf.Tensor], fine: tf.Tensor) -> tf.Tensor:
        parts = [fine]
        if self.sources:
            base = interpolated(condition["coarse"], self.sources, self.factor)
            base = for_each_member(base * condition["valid"], fine)
            parts = [fine - base, base]
        if "static" in condition:
            parts.append(for_each_member(condition["static"], fine))
        features = tf.concat(parts, axis=-1)
        for layer in self.fine_stream:
            features = leaky_relu(layer(features))
        if self.coarse_stream:
            coarse = leaky_relu(self.coarse_stream(condition["coarse"]))
            features = tf.concat([features, for_each_member(coarse, fine)], axis=-1)
        scores = self.score(leaky_relu(self.joint(features)))
        # Dividing by the root of the area makes the gradient's norm independent of the area.
        return tf.reduce_sum(scores, axis=(1, 2)) / math.sqrt(scores.shape[1] * scores.shape[2])
