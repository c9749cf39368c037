"""Convolutions that avoid the slow cases of oneDNN, TensorFlow's CPU library.

Where oneDNN has no optimised routine, it falls back on one that is hundreds of times slower. On
processors with AVX2 but not AVX-512, this happens in three cases:

- A 2-D float32 batch holds one image, and the kernel is not a constant. The 3-D routine is not
  affected, so the image is treated as a volume of depth one.
- The kernel's gradient is needed, and time is padded or the input has fewer rows than the kernel.
  The input is then padded explicitly.
- The kernel's gradient is needed, and the kernel is 14 or more cells wide. The strides are then
  folded into channels.

With AVX-512, the last two cases also occur, for inputs with too few steps and for wider kernels.
"""

from collections.abc import Sequence

import keras
import numpy as np
import tensorflow as tf

from rainscalegan.nn.backend import onednn_instructions

_WIDEST_KERNEL = 13


class _ByFastRoutines:
    strides: tuple[int, ...]
    padding: str

    def convolution_op(self, inputs: tf.Tensor, kernel: tf.Tensor) -> tf.Tensor:
        return convolve(inputs, kernel, self.strides, self.padding.upper())


# These classes keep Keras's names, because the weights file refers to layers by class name.
class Conv2D(_ByFastRoutines, keras.layers.Conv2D):
    pass


class Conv3D(_ByFastRoutines, keras.layers.Conv3D):
    pass


def convolve(
    inputs: tf.Tensor,
    kernel: tf.Tensor | np.ndarray,
    strides: Sequence[int] = (1, 1),
    padding: str = "SAME",
) -> tf.Tensor:
    """`tf.nn.convolution` over (y, x) or (time, y, x)."""
    kernel = tf.convert_to_tensor(kernel)
    if _is_constant(kernel) or not _instructions():
        return _stock(inputs, kernel, strides, padding)
    # The sizes are unknown only at inference, which needs no gradients.
    if padding == "SAME" and inputs.shape[1:].is_fully_defined():
        if kernel.shape[-3] > _WIDEST_KERNEL:
            inputs, kernel = _strides_as_channels(_padded(inputs, kernel, strides), kernel, strides)
            strides, padding = (1, 1), "VALID"
        elif _needs_padding_first(inputs, kernel):
            inputs, padding = _padded(inputs, kernel, strides), "VALID"
    if may_be_slow_alone(inputs):
        volume = _stock(tf.expand_dims(inputs, 1), kernel[None], (1, *strides), padding)
        return tf.squeeze(volume, 1)
    return _stock(inputs, kernel, strides, padding)


def convolve_transposed(inputs: tf.Tensor, kernel: tf.Tensor, stride: int) -> tf.Tensor:
    """`tf.nn.conv2d_transpose` without padding. Its gradient is a convolution."""
    batch, (_, rows, columns, _) = tf.shape(inputs)[0], inputs.shape
    height, width, filters, _ = kernel.shape
    shape = stride * (rows - 1) + height, stride * (columns - 1) + width, filters
    if not may_be_slow_alone(inputs) or inputs.shape[0] is None:
        return tf.nn.conv2d_transpose(inputs, kernel, (batch, *shape), stride, "VALID")
    volume = tf.nn.conv3d_transpose(
        tf.expand_dims(inputs, 1), kernel[None], (1, 1, *shape), (1, stride, stride), "VALID"
    )
    return tf.squeeze(volume, 1)


def _is_constant(kernel: tf.Tensor) -> bool:
    """Whether the kernel is a constant of the graph, as it is in a loaded generator."""
    return tf.is_symbolic_tensor(kernel) and kernel.op.type == "Const"


def may_be_slow_alone(inputs: tf.Tensor) -> bool:
    """Whether the batch may be a single image, on a processor where that case is slow."""
    is_image = len(inputs.shape) == 4 and inputs.dtype == tf.float32
    return is_image and inputs.shape[0] in (1, None) and _has_only_avx2()


def _stock(inputs: tf.Tensor, kernel: tf.Tensor, strides: Sequence[int], padding: str) -> tf.Tensor:
    operation = tf.nn.conv2d if len(strides) == 2 else tf.nn.conv3d
    return operation(inputs, kernel, [1, *strides, 1], padding)


def _instructions() -> set[str]:
    return set() if tf.config.list_physical_devices("GPU") else onednn_instructions()


def _has_only_avx2() -> bool:
    return _instructions() & {"avx2", "avx512bw"} == {"avx2"}


def _needs_padding_first(inputs: tf.Tensor, kernel: tf.Tensor) -> bool:
    is_short = inputs.shape[1] < kernel.shape[0]
    if len(inputs.shape) == 4:
        return is_short and _has_only_avx2()
    return is_short or (kernel.shape[0] > 1 and _has_only_avx2())


def _padded(inputs: tf.Tensor, kernel: tf.Tensor, strides: Sequence[int]) -> tf.Tensor:
    """Add explicitly the zeros that `SAME` padding would add."""
    totals = [
        max(reach - (size % stride or stride), 0)
        for size, reach, stride in zip(inputs.shape[1:-1], kernel.shape[:-2], strides, strict=True)
    ]
    return tf.pad(inputs, [(0, 0), *((total // 2, total - total // 2) for total in totals), (0, 0)])


def _strides_as_channels(
    padded: tf.Tensor, kernel: tf.Tensor, strides: Sequence[int]
) -> tuple[tf.Tensor, tf.Tensor]:
    """Rewrite a strided convolution's input and kernel to give the same result at stride one.

    The kernel's size must be a multiple of the stride.
    """
    by_filter = tf.nn.space_to_depth(tf.transpose(kernel, (3, 0, 1, 2)), strides[0])
    return tf.nn.space_to_depth(padded, strides[0]), tf.transpose(by_filter, (1, 2, 3, 0))
