"""Layers that the networks share. Most are faster equivalents of standard Keras layers."""

from typing import Any

import keras
import tensorflow as tf

from rainscalegan.nn.convolutions import Conv2D, convolve_transposed, may_be_slow_alone
from rainscalegan.nn.memory import draw
from rainscalegan.nn.replicas import replica_count

LEAKY_SLOPE = 0.2

_MANY_FILTERS = {"float32": 512, "bfloat16": 256, "float16": 256}


def small_normal_weights() -> keras.initializers.Initializer:
    """Return the DCGAN initialiser, a normal distribution with standard deviation 0.02."""
    return keras.initializers.RandomNormal(0.0, 0.02)


@tf.custom_gradient
def leaky_relu(features: tf.Tensor) -> Any:
    """LeakyReLU of slope 0.2, with no second derivative.

    The gradient penalty differentiates twice. The standard function would then backpropagate a
    tensor of zeros through the whole critic, which wastes time.
    """
    activated = tf.nn.leaky_relu(features, LEAKY_SLOPE)

    def gradient(upstream: tf.Tensor) -> tf.Tensor:
        return tf.raw_ops.LeakyReluGrad(
            gradients=upstream, features=tf.stop_gradient(activated), alpha=LEAKY_SLOPE
        )

    return activated, gradient


class UpsamplingConvolution(keras.layers.Layer):
    """Nearest-neighbour ×2 upsampling and a 4×4 convolution without bias, as one operation.

    Upsampling equals inserting zeros and then summing over 2×2 boxes. Convolutions commute, so the
    box sum can come last. The rest is then a transposed convolution, which needs a quarter of the
    multiplications.
    """

    def __init__(self, filters: int, kernel_initializer: Any, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.filters = filters
        self.kernel_initializer = kernel_initializer

    def build(self, input_shape: tuple[int, ...]) -> None:
        self.kernel = self.add_weight(
            name="kernel",
            shape=(4, 4, input_shape[-1], self.filters),
            initializer=self.kernel_initializer,
            autocast=False,
        )

    def call(self, features: tf.Tensor) -> tf.Tensor:
        # A transposed convolution needs the kernel flipped. The 4 turns the average below into a
        # sum.
        kernel = 4 * tf.transpose(tf.reverse(self.kernel, (0, 1)), (0, 1, 3, 2))
        spread = convolve_transposed(features, tf.cast(kernel, features.dtype), stride=2)
        # Indexing would do the same, with a far slower gradient.
        return tf.slice(tf.nn.avg_pool2d(spread, 2, 1, "VALID"), (0, 1, 1, 0), (-1, -1, -1, -1))


class HalvingConvolution(Conv2D):
    """A 4×4 convolution of stride 2 without bias.

    With many filters on a small grid, the CPU's routine for the kernel's gradient is up to five
    times slower than a convolution of the same size. That gradient is then taken as one.
    """

    def __init__(self, filters: int, **kwargs: Any) -> None:
        stock = {"kernel_size": 4, "strides": 2, "padding": "same", "use_bias": False}
        super().__init__(filters, **(stock | kwargs))

    def convolution_op(self, inputs: tf.Tensor, kernel: tf.Tensor) -> tf.Tensor:
        has_few_filters = self.filters < _MANY_FILTERS[self.compute_dtype]
        if has_few_filters or may_be_slow_alone(inputs) or tf.config.list_physical_devices("GPU"):
            return super().convolution_op(inputs, kernel)
        return _halve(inputs, tf.convert_to_tensor(kernel))


@tf.custom_gradient
def _halve(inputs: tf.Tensor, kernel: tf.Tensor) -> Any:
    # The gradient penalty differentiates this gradient, so it needs a custom gradient too.
    @tf.custom_gradient
    def inputs_gradient(upstream: tf.Tensor, kernel: tf.Tensor) -> Any:
        def gradient(second: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
            return tf.nn.conv2d(second, kernel, 2, "SAME"), _kernel_gradient(second, upstream)

        return tf.nn.conv2d_transpose(upstream, kernel, tf.shape(inputs), 2, "SAME"), gradient

    def gradient(upstream: tf.Tensor) -> tuple[tf.Tensor, tf.Tensor]:
        return inputs_gradient(upstream, kernel), _kernel_gradient(inputs, upstream)

    return tf.nn.conv2d(inputs, kernel, 2, "SAME"), gradient


def _kernel_gradient(inputs: tf.Tensor, upstream: tf.Tensor) -> tf.Tensor:
    """Slide the upstream gradient over the inputs, with batch and channels swapped."""
    padded = tf.pad(inputs, [(0, 0), *((1, 1 + n % 2) for n in inputs.shape[1:3]), (0, 0)])
    swapped = tf.nn.conv2d(
        tf.transpose(padded, (3, 1, 2, 0)),
        tf.transpose(upstream, (1, 2, 0, 3)),
        strides=1,
        padding="VALID",
        dilations=2,
    )
    return tf.transpose(swapped, (1, 2, 0, 3))


class BatchNormalization(keras.layers.BatchNormalization):
    """Keras's batch normalisation, with TensorFlow's single-pass kernel for images.

    Its statistics are those of the whole batch, on however many devices that lies.
    Once `frozen`, it uses its moving statistics in training too, and still learns γ and β.
    """

    frozen = False

    def call(self, inputs: tf.Tensor, training: bool | None = None) -> tf.Tensor:
        if self.frozen or not training:
            scale = self.gamma * tf.math.rsqrt(self.moving_variance + self.epsilon)
            offset = self.beta - self.moving_mean * scale
            # The gradients are long sums, which are slow and inaccurate in 16 bits.
            return tf.cast(tf.cast(inputs, tf.float32) * scale + offset, inputs.dtype)
        self.synchronized = replica_count() > 1
        if len(inputs.shape) != 4 or self.synchronized:
            return super().call(inputs, training=True)
        outputs, mean, sample_variance = tf.compat.v1.nn.fused_batch_norm(
            inputs, self.gamma, self.beta, epsilon=self.epsilon
        )
        count = tf.cast(tf.reduce_prod(tf.shape(inputs)[:3]), tf.float32)
        variance = sample_variance * (count - 1) / count
        self.moving_mean.assign_sub((self.moving_mean - mean) * (1 - self.momentum))
        self.moving_variance.assign_sub((self.moving_variance - variance) * (1 - self.momentum))
        return outputs


class Dropout(keras.layers.Dropout):
    """Dropout that draws 16 random bits per value instead of 32, since drawing is its main cost."""

    def call(self, inputs: tf.Tensor, training: bool = False) -> tf.Tensor:
        if not training or self.rate == 0:
            return inputs
        keep = draw(self._kept, tf.unstack(tf.shape(inputs)), self.seed_generator)
        return inputs * (tf.cast(keep, inputs.dtype) * (1 / (1 - self.rate)))

    def _kept(self, shape: Any, seed: tf.Tensor) -> tf.Tensor:
        count = tf.reduce_prod(shape)
        words = tf.random.stateless_uniform([(count + 1) // 2], seed, None, None, tf.int32)
        draws = tf.reshape(tf.bitcast(words, tf.int16), [-1])[:count]
        return tf.reshape(draws >= round(self.rate * 2**16) - 2**15, shape)


def prime_factors(number: int) -> list[int]:
    """Return the prime factors, largest first."""
    for prime in range(2, number + 1):
        if number % prime == 0:
            return [*prime_factors(number // prime), prime]
    return []


def shuffle(features: tf.Tensor, factor: int) -> tf.Tensor:
    """Pixel shuffle: spread the channels of each cell over `factor`×`factor` finer cells.

    This is `depth_to_space` as a transposition, which a CPU does faster.
    """
    if factor == 1:
        return features
    batch, rows, columns, channels = _sizes(features)
    blocks = tf.reshape(features, (-1, columns, factor, channels // factor))
    shape = batch, rows * factor, columns * factor, channels // factor**2
    return tf.reshape(tf.transpose(blocks, (0, 2, 1, 3)), shape)


class RepeatCells(keras.Operation):
    """Nearest-neighbour upsampling. As an operation, it also takes Keras's symbolic tensors."""

    def __init__(self, factor: int, name: str | None = None) -> None:
        super().__init__(name=name)
        self.factor = factor

    def call(self, field: tf.Tensor) -> tf.Tensor:
        return shuffle(tf.tile(field, (1, 1, 1, self.factor**2)), self.factor)


def unshuffle(field: tf.Tensor, factor: int) -> tf.Tensor:
    """The inverse of `shuffle`."""
    sizes = _sizes(field)
    batch, rows, columns, channels = sizes[0], sizes[1] // factor, sizes[2] // factor, sizes[3]
    blocks = tf.reshape(field, (-1, factor, columns, factor * channels))
    return tf.reshape(
        tf.transpose(blocks, (0, 2, 1, 3)), (batch, rows, columns, factor**2 * channels)
    )


def _sizes(values: tf.Tensor) -> list[Any]:
    return [size or tf.shape(values)[axis] for axis, size in enumerate(values.shape)]


def for_each_member(values: tf.Tensor, members: tf.Tensor) -> tf.Tensor:
    """Repeat a batch once for each ensemble member, to match the length of `members`."""
    copies = tf.shape(members)[0] // tf.shape(values)[0]
    return tf.tile(values, [copies] + [1] * (len(values.shape) - 1))
