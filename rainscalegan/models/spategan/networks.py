"""The generator and discriminator of spateGAN-ERA5 (Glawion et al. 2025, Figure 5).

Tensors are (batch, time, y, x, channel). `condition["coarse"]` is rain with context all round:
the generator downscales the middle half of each axis, by 6 in time and by 12 in space.
"""

from typing import Any

import keras
import numpy as np
import scipy.special
import tensorflow as tf

from rainscalegan.fields.regridding import linear_weights
from rainscalegan.nn.convolutions import Conv3D
from rainscalegan.nn.layers import for_each_member, shuffle
from rainscalegan.nn.memory import draw, recomputable

FACTORS = (6, 12, 12)
UPSAMPLINGS = ((2, 2, 2), (1, 2, 2), (3, 1, 1), (1, 3, 3))
DROPOUT = 0.2

Triple = tuple[int, ...]

_NORM_EPSILON = 1e-5
# Without normalisation, residuals must be damped for a deep stack to train.
_UNNORMALISED_SCALE = 0.5
_DRY = 1e-12
# Chosen on validation data, so that jumps across those borders are like the ones inside.
_BLOCK_MIXING = 0.05


class Convolution(keras.layers.Layer):
    """3×3×3, padded by reflection or with zeros."""

    def __init__(
        self, filters: int, strides: Triple = (1, 1, 1), *, reflects: bool, **options: Any
    ) -> None:
        super().__init__()
        self.reflects = reflects
        self.inner = Conv3D(filters, 3, strides, "valid" if reflects else "same", **options)

    def call(self, features: tf.Tensor) -> tf.Tensor:
        if self.reflects:
            features = tf.pad(features, [(0, 0), (1, 1), (1, 1), (1, 1), (0, 0)], "REFLECT")
        return self.inner(features)


@tf.custom_gradient
def instance_norm(features: tf.Tensor) -> Any:
    """Its gradient needs only its output, where the automatic one keeps two float32 copies."""
    exact = tf.cast(features, tf.float32)
    mean, variance = tf.nn.moments(exact, (1, 2, 3), keepdims=True)
    scale = tf.math.rsqrt(variance + _NORM_EPSILON)
    normalised = tf.cast((exact - mean) * scale, features.dtype)

    def gradient(upstream: tf.Tensor) -> tf.Tensor:
        # With y = (x − μ)/σ and the upstream gradient g, it is (g − mean(g) − y · mean(g y))/σ.
        with tf.control_dependencies([upstream]):
            g, y = tf.cast(upstream, tf.float32), tf.cast(normalised, tf.float32)
        return tf.cast((g - _patch_mean(g) - y * _patch_mean(g * y)) * scale, features.dtype)

    return normalised, gradient


class Res3D(keras.layers.Layer):
    """[convolution, instance norm, ReLU] twice, with the input added before the last ReLU."""

    def __init__(
        self,
        filters: int,
        strides: Triple = (1, 1, 1),
        *,
        normalises: bool,
        reflects: bool,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        self.filters, self.strides, self.normalises = filters, strides, normalises
        self.first = Convolution(
            filters, strides, reflects=reflects, kernel_initializer="he_normal"
        )
        self.second = Convolution(filters, reflects=reflects)
        self.skip: Conv3D | None = None

    def build(self, input_shape: tuple[int, ...]) -> None:
        if input_shape[-1] != self.filters or max(self.strides) > 1:
            self.skip = Conv3D(self.filters, 1, self.strides)

    @recomputable
    def call(self, features: tf.Tensor) -> tf.Tensor:
        norm = instance_norm if self.normalises else lambda features: features
        change = norm(self.second(tf.nn.relu(norm(self.first(features)))))
        if not self.normalises:
            change *= _UNNORMALISED_SCALE
        return tf.nn.relu(change + (norm(self.skip(features)) if self.skip else features))


def upsample(features: tf.Tensor, factors: Triple) -> tf.Tensor:
    """Linear interpolation in (time, y, x) between the centres of the cells."""
    _, steps, rows, columns, channels = features.shape
    if factors[0] > 1:
        weights = tf.constant(linear_weights(steps, factors[0]), features.dtype)
        features = tf.matmul(weights, tf.reshape(features, (-1, steps, rows * columns * channels)))
    images = tf.reshape(features, (-1, rows, columns, channels))
    size = rows * factors[1], columns * factors[2]
    if size != (rows, columns):
        images = tf.cast(tf.image.resize(images, size), features.dtype)
    return tf.reshape(images, (-1, steps * factors[0], *size, channels))


def centre(features: tf.Tensor) -> tf.Tensor:
    """The middle half of time, y and x."""
    sizes = features.shape[1:4]
    return tf.slice(features, (0, *(n // 4 for n in sizes), 0), (-1, *(n // 2 for n in sizes), -1))


def dropout(features: tf.Tensor, noise: tf.Tensor) -> tf.Tensor:
    """Dropout whose mask, taken from (batch, y, x, channel) normal draws, is constant in time."""
    keep = tf.cast(noise > float(scipy.special.ndtri(DROPOUT)), features.dtype)
    return features * (keep / (1 - DROPOUT))[:, None]


class SpateGenerator(keras.Model):
    """Coarse rain, in parts or in total, and three dropout masks → fine rain.

    The defaults are the paper's. docs/spategan.md says what the other values are for.
    """

    shares_condition = True

    def __init__(
        self,
        *,
        width: int = 96,
        fine_width: int = 96,
        fine_blocks: int = 3,
        normalises: bool = True,
        reflects: bool = True,
        from_interpolation: bool = False,
        **kwargs: Any,
    ) -> None:
        super().__init__(autocast=False, **kwargs)
        self.width, self.from_interpolation = width, from_interpolation
        self.widths = [width, (width + fine_width) // 2, fine_width]

        def block(filters: int, normalises: bool = normalises) -> Res3D:
            return Res3D(filters, normalises=normalises, reflects=reflects)

        self.entry = [block(width, False), block(width, False)]
        self.context = Convolution(width, (2, 2, 2), reflects=reflects)
        self.middle = block(width)
        self.rising = [block(filters) for filters in self.widths]
        self.fine = [
            block(fine_width, normalises and left > 0) for left in range(fine_blocks)[::-1]
        ]
        # Without fine blocks, the last ×3 is drawn directly, as nine channels.
        start = {"kernel_initializer": keras.initializers.RandomNormal(0, 0.005)}
        self.exit = Convolution(
            1 if fine_blocks else 9, reflects=reflects, **(start if from_interpolation else {})
        )

    def noise_shapes(self, coarse_shape: tuple[int, int]) -> list[tuple[int, int, int]]:
        """The shapes of the three dropout masks: one for the input, two for its middle half."""
        rows, columns = coarse_shape
        return [
            (rows, columns, self.width),
            (rows // 2, columns // 2, self.width),
            (2 * rows, 2 * columns, self.widths[1]),
        ]

    def call(
        self, condition: dict[str, tf.Tensor], noise: list[tf.Tensor], training: bool = False
    ) -> tf.Tensor:
        coarse = condition["coarse"]
        seen = relative_roots(coarse, coarse) if self.from_interpolation else coarse
        features = for_each_member(self.entry[0](seen), noise[0])
        features = self.entry[1](dropout(features, noise[0]))
        features = self.context(features) + centre(features)
        features = dropout(self.middle(features), noise[1])
        features = self.rising[0](upsample(features, UPSAMPLINGS[0]))
        features = dropout(self.rising[1](upsample(features, UPSAMPLINGS[1])), noise[2])
        features = self.rising[2](upsample(features, UPSAMPLINGS[2]))
        output = tf.cast(self._finest(features), tf.float32)
        if not (self.fine or training):
            output = _without_blocks(output)
        return (
            _around_interpolation(coarse, output)
            if self.from_interpolation
            else tf.nn.softplus(output)
        )

    def _finest(self, features: tf.Tensor) -> tf.Tensor:
        if self.fine:
            features = upsample(features, UPSAMPLINGS[3])
            for block in self.fine:
                features = block(features)
            return self.exit(features)
        _, steps, rows, columns, _ = features.shape
        images = shuffle(tf.reshape(self.exit(features), (-1, rows, columns, 9)), 3)
        return tf.reshape(images, (-1, steps, 3 * rows, 3 * columns, 1))


def _without_blocks(output: tf.Tensor) -> tf.Tensor:
    """Mix neighbours a little across the borders of the pixel shuffle's 3×3 squares."""

    def mixing(length: int) -> np.ndarray:
        jumps = np.diff(np.eye(length, dtype=np.float32), axis=0)[2::3]
        return np.eye(length, dtype=np.float32) - _BLOCK_MIXING * jumps.T @ jumps

    rows, columns = map(mixing, output.shape[2:4])
    return (tf.matmul(rows, output[..., 0]) @ columns)[..., None]


def _total(coarse: tf.Tensor) -> tf.Tensor:
    return tf.reduce_sum(coarse, axis=-1, keepdims=True)


def _patch_mean(rain: tf.Tensor) -> tf.Tensor:
    return tf.reduce_mean(rain, axis=(1, 2, 3), keepdims=True)


def relative_roots(rain: tf.Tensor, coarse: tf.Tensor) -> tf.Tensor:
    """√(rain over its patch's mean coarse total), which has no units."""
    level = for_each_member(
        _patch_mean(centre(_total(coarse))) + 0.1 * _patch_mean(_total(coarse)), rain
    )
    # The offset keeps the root's gradient finite in dry cells.
    return tf.sqrt(rain / (level + _DRY) + 1e-3)


def _around_interpolation(coarse: tf.Tensor, change: tf.Tensor) -> tf.Tensor:
    """Perturb the interpolated √rain in proportion, square it, and restore the patch's mean."""
    total = _total(coarse)
    # One cell of context is all that linear interpolation needs.
    rim = tuple(slice(n // 4 - 1, n - n // 4 + 1) for n in total.shape[1:4])
    inside = tuple(slice(factor, -factor) for factor in FACTORS)
    base = upsample(tf.sqrt(total[:, *rim]), FACTORS)[:, *inside]
    base = for_each_member(base, change)
    rain = tf.square(base * tf.nn.relu(1 + change))
    wanted = for_each_member(_patch_mean(centre(total)), change)
    return rain * (wanted / (_patch_mean(rain) + 1e-3 * wanted + _DRY))


def _input_noise(shape: Any, seed: tf.Tensor) -> tf.Tensor:
    return tf.random.stateless_normal(shape, seed, 1.0, 0.05)


class TwoPathDiscriminator(keras.Model):
    """Fine rain and its coarse context, each on its own path → a logit for each cell and hour."""

    shares_condition = True

    def __init__(
        self, *, width: int = 128, normalises: bool = True, sees_roots: bool = False, **kwargs: Any
    ) -> None:
        super().__init__(autocast=False, **kwargs)
        self.sees_roots = sees_roots
        widths = width, width, width, width // 2
        self.fine_path = [
            Res3D(filters, strides, normalises=normalises and index > 0, reflects=False)
            for index, (filters, strides) in enumerate(zip(widths, UPSAMPLINGS[::-1], strict=True))
        ]
        self.coarse_path = [
            Res3D(width // 2, normalises=False, reflects=False),
            Res3D(width // 4, (2, 2, 2), normalises=False, reflects=False),
        ]
        self.joint = Res3D(width // 2, normalises=normalises, reflects=False)
        self.exit = Convolution(1, reflects=False)
        self.seeds = keras.random.SeedGenerator()

    def call(self, condition: dict[str, tf.Tensor], fine: tf.Tensor) -> tf.Tensor:
        coarse = condition["coarse"]
        if self.sees_roots:
            fine, coarse = relative_roots(fine, coarse), relative_roots(coarse, coarse)
        paths = []
        for features, blocks in ((fine, self.fine_path), (coarse, self.coarse_path)):
            # Without noise, the discriminator could recognise radar data by their quantised values.
            features += draw(_input_noise, tf.unstack(tf.shape(features)), self.seeds)
            for block in blocks:
                features = block(features)
            paths.append(for_each_member(features, fine))
        return tf.cast(self.exit(self.joint(tf.concat(paths, axis=-1))), np.float32)
