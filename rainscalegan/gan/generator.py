"""The generator of RainScaleGAN (Iotti et al. 2025, Figure 3)."""

import math
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from rainscalegan.nn.calling import Condition, coarse_of
from rainscalegan.nn.convolutions import Conv2D
from rainscalegan.nn.layers import (
    BatchNormalization,
    Dropout,
    UpsamplingConvolution,
    leaky_relu,
    small_normal_weights,
)
from rainscalegan.utils.errors import InputError

DOUBLINGS = 4


def _normalise_activate_drop(dropout: float) -> list[keras.layers.Layer]:
    return [BatchNormalization(), keras.layers.Activation(leaky_relu), Dropout(dropout)]


def seed_shape(fine_shape: tuple[int, int]) -> tuple[int, int]:
    """The smallest grid that covers the fine grid after four doublings: 4×4 for 64×64."""
    return math.ceil(fine_shape[0] / 2**DOUBLINGS), math.ceil(fine_shape[1] / 2**DOUBLINGS)


@keras.saving.register_keras_serializable("rainscalegan")
class Generator(keras.Model):
    """Turns a coarse field and a vector of noise into a fine field, both scaled to (−1, 1).

    A dense layer fills a grid a sixteenth as fine, and four convolutions each double it. What
    they make beyond the fine grid is cropped. Called without noise, as by `predict`, it draws its
    own. The defaults are the paper's.

    Args:
        coarse_shape: the rows and columns of the coarse grid.
        factor: the number of fine cells along each side of a coarse cell.
        width: the filters after the dense layer. Each doubling halves them.
        noise_size: the number of normal draws.
        noise_scale: their standard deviation.
        dropout: the share of features that training drops after each layer.

    Raises:
        InputError: when called on another grid than `coarse_shape`.

    Example:
        >>> import numpy as np
        >>> import rainscalegan as rsg
        >>> generator = rsg.Generator(coarse_shape=(8, 8), factor=8)
        >>> generator.count_params()
        4270464
        >>> generator(np.zeros((2, 8, 8, 1))).shape
        TensorShape([2, 64, 64, 1])
    """

    halo = None
    """Every output depends on every input, so the domain cannot be cut into tiles."""

    def __init__(
        self,
        coarse_shape: tuple[int, int] = (8, 8),
        factor: int = 8,
        *,
        width: int = 512,
        noise_size: int = 113,
        noise_scale: float = 1.0,
        dropout: float = 0.2,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        if width < 2**DOUBLINGS:
            raise InputError(f"width must be at least {2**DOUBLINGS}, not {width}.")
        self.coarse_shape = (coarse_shape[0], coarse_shape[1])
        self.fine_shape = fine_shape = (coarse_shape[0] * factor, coarse_shape[1] * factor)
        self.factor, self.width, self.dropout = factor, width, dropout
        self.noise_size = noise_size
        self.noise_scale = noise_scale
        seed = (*seed_shape(fine_shape), width)
        stack = [
            keras.layers.Dense(
                math.prod(seed), use_bias=False, kernel_initializer=small_normal_weights()
            ),
            *_normalise_activate_drop(dropout),
            keras.layers.Reshape(seed),
        ]
        for doubling in range(1, DOUBLINGS + 1):
            stack.append(UpsamplingConvolution(width // 2**doubling, small_normal_weights()))
            stack.extend(_normalise_activate_drop(dropout))
        stack.append(
            Conv2D(1, 4, padding="same", use_bias=False, kernel_initializer=small_normal_weights())
        )
        stack.append(keras.layers.Activation("tanh", dtype="float32"))
        self.stack = stack

    def noise_shapes(self, coarse_shape: tuple[int, int]) -> list[tuple[int, int, int]]:
        """The (y, x, channel) shape of each standard normal input: here one vector."""
        return [(1, 1, self.noise_size)]

    def start_local(self) -> None:
        """Taper the dense layer's initial weights, so that each output depends on nearby inputs."""
        nearness = []
        for coarse, fine, seed in zip(
            self.coarse_shape, self.fine_shape, seed_shape(self.fine_shape), strict=True
        ):
            # Distances are in cells of the seed grid. Even kernels centre a cell's effect on its
            # corner.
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

    def freeze_statistics(self) -> bool:
        """Switch batch normalisation to its moving statistics. Return whether anything changed.

        The statistics of a small batch would normalise away the intensity of the rain.
        """
        thawed = [
            one for one in self.stack if isinstance(one, BatchNormalization) and not one.frozen
        ]
        for layer in thawed:
            layer.frozen = True
        return bool(thawed)

    def get_config(self) -> dict[str, Any]:
        names = "coarse_shape", "factor", "width", "noise_size", "noise_scale", "dropout"
        return super().get_config() | {name: getattr(self, name) for name in names}

    def summary(self, *args: Any, **kwargs: Any) -> None:
        self._make_weights()
        super().summary(*args, **kwargs)

    def count_params(self) -> int:
        self._make_weights()
        return super().count_params()

    def _make_weights(self) -> None:
        # This cannot be done in the constructor, because a subclass may add layers after it.
        if not self.built:
            noise = [tf.zeros((1, *shape)) for shape in self.noise_shapes(self.coarse_shape)]
            self(tf.zeros((1, *self.coarse_shape, 1)), noise)

    def call(
        self, condition: Condition, noise: list[tf.Tensor] | None = None, training: bool = False
    ) -> tf.Tensor:
        coarse = coarse_of(condition)
        if tuple(coarse.shape[1:]) != (*self.coarse_shape, 1):
            raise InputError(
                f"This generator takes coarse fields of the shape {(*self.coarse_shape, 1)}, not "
                f"{tuple(coarse.shape[1:])}. Make one with that coarse_shape, or add the channel."
            )
        if noise is None:
            noise = [tf.random.normal((tf.shape(coarse)[0], self.noise_size), dtype=coarse.dtype)]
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
