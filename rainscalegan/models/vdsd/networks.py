"""VDSR and VDSD (Jin et al. 2023, Figure 2): one network, with more inputs in VDSD."""

from typing import Any

import keras
import tensorflow as tf

from rainscalegan.nn.convolutions import Conv2D


class VeryDeepNetwork(keras.Model):
    """Interpolated rain and any predictors, on the fine grid → that rain plus a residual.

    The result may be negative; it is rectified when it is scaled back to rain.
    """

    def __init__(self, *, width: int = 64, depth: int = 18, **kwargs: Any) -> None:
        super().__init__(autocast=False, **kwargs)
        # Equation 6, then equation 7 for each block.
        self.blocks = [
            Conv2D(width, 3, padding="same", activation="relu", kernel_initializer="he_normal")
            for _ in range(1 + depth)
        ]
        start = keras.initializers.RandomNormal(0, 0.001)
        self.residual = Conv2D(1, 3, padding="same", kernel_initializer=start)

    def call(self, inputs: tf.Tensor, training: bool = False) -> tf.Tensor:
        features = inputs
        for block in self.blocks:
            features = block(features)
        return inputs[..., :1] + tf.cast(self.residual(features), tf.float32)
