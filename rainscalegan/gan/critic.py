"""RainScaleGAN's critic (Iotti et al. 2025, Figure 3), which suits any model of rain alone."""

from typing import Any

import keras
import numpy as np
import tensorflow as tf

from rainscalegan.nn.calling import Condition, coarse_of
from rainscalegan.nn.convolutions import Conv2D
from rainscalegan.nn.layers import HalvingConvolution, leaky_relu, shuffle, small_normal_weights
from rainscalegan.utils.errors import InputError

HALVINGS = 4


@keras.saving.register_keras_serializable("rainscalegan")
class Critic(keras.Model):
    """Scores a fine field beside its coarse field, higher for what looks real.

    Four convolutions of stride 2, one more to a single channel, and a dense layer. It takes the
    size of the grid and the factor from the first fields that it sees.

    Args:
        width: the filters of the fourth convolution. Each earlier one has half as many.

    Raises:
        InputError: when called, if the fine grid is not the coarse one times a whole number.

    Example:
        >>> import numpy as np
        >>> import rainscalegan as rsg
        >>> critic = rsg.Critic()
        >>> critic(np.zeros((3, 8, 8, 1)), np.zeros((3, 64, 64, 1))).shape
        TensorShape([3, 1])
        >>> critic.count_params()
        2762770
    """

    def __init__(self, *, width: int = 512, **kwargs: Any) -> None:
        super().__init__(**kwargs)
        self.width = width
        stack = []
        for halving in reversed(range(HALVINGS)):
            filters = width // 2**halving
            stack.append(HalvingConvolution(filters, kernel_initializer=small_normal_weights()))
            stack.append(keras.layers.Activation(leaky_relu))
        stack.append(Conv2D(1, 4, padding="same"))
        stack.append(keras.layers.Flatten())
        stack.append(keras.layers.Dense(1, dtype="float32"))
        self.stack = stack

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"width": self.width}

    def start_local(self) -> None:
        """Give the dense layer equal positive weights, so that it starts as a spatial average."""
        kernel = self.stack[-1].kernel
        kernel.assign(np.full(kernel.shape, kernel.shape[0] ** -0.5))

    def call(self, condition: Condition, fine: tf.Tensor | None = None) -> tf.Tensor:
        # `predict` passes both fields as one list.
        coarse, fine = condition if fine is None else (coarse_of(condition), fine)
        factor = fine.shape[1] // coarse.shape[1]
        if [factor * length for length in coarse.shape[1:3]] != list(fine.shape[1:3]):
            raise InputError(
                f"The fine grid, {tuple(fine.shape[1:3])}, must be the coarse grid, "
                f"{tuple(coarse.shape[1:3])}, times a whole number."
            )
        upsampled = shuffle(tf.tile(coarse, (1, 1, 1, factor**2)), factor)
        features = tf.concat([tf.cast(fine, upsampled.dtype), upsampled], axis=-1)
        for layer in self.stack:
            features = layer(features)
        return features
