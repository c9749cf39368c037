"""The generator of RainScaleGAN (Iotti et al. 2025, Figure 3)."""

import math
from typing import Any

import keras
import numpy as np
import tensorflow as tf
from keras import ops

from rainscalegan.nn import calling
from rainscalegan.nn.calling import Condition
from rainscalegan.nn.convolutions import Conv2D
from rainscalegan.nn.layers import (
    BatchNormalization,
    Dropout,
    UpsamplingConvolution,
    leaky_relu,
    small_normal_weights,
)
from rainscalegan.utils.errors import InputError, notify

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

    Static fields are our addition. They join the features before every convolution, averaged to
    that grid, and one more convolution on the fine grid lets them scale the rain.

    Args:
        coarse_shape: the rows and columns of the coarse grid.
        factor: the number of fine cells along each side of a coarse cell.
        width: the filters after the dense layer. Each doubling halves them.
        noise_size: the number of normal draws.
        noise_scale: their standard deviation.
        dropout: the share of features that training drops after each layer.
        coarse_channels: the number of coarse variables.
        static_fields: the number of maps on the fine grid, such as orography. The input is then
            `{"coarse": …, "static": …}`, with the maps as (sample, y, x, map), scaled to about ±1.

    Raises:
        InputError: when called on inputs of other shapes than it was made for.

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
        coarse_channels: int = 1,
        static_fields: int = 0,
        **kwargs: Any,
    ) -> None:
        super().__init__(**kwargs)
        if width < 2**DOUBLINGS:
            raise InputError(f"width must be at least {2**DOUBLINGS}, not {width}.")
        self.coarse_shape = (coarse_shape[0], coarse_shape[1])
        self.fine_shape = fine_shape = (coarse_shape[0] * factor, coarse_shape[1] * factor)
        self.factor, self.width, self.dropout = factor, width, dropout
        self.noise_size, self.noise_scale = noise_size, noise_scale
        self.coarse_channels, self.static_fields = coarse_channels, static_fields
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
        if static_fields:
            stack.append(Conv2D(max(8, width // 2**DOUBLINGS), 3, padding="same"))
            stack.append(keras.layers.Activation(leaky_relu))
        stack.append(
            Conv2D(1, 4, padding="same", use_bias=False, kernel_initializer=small_normal_weights())
        )
        stack.append(keras.layers.Activation("tanh", dtype="float32"))
        self.stack = stack

    def call(
        self, condition: Condition, noise: list[tf.Tensor] | None = None, training: bool = False
    ) -> tf.Tensor:
        coarse, static = self._checked(condition)
        if noise is None:
            noise = [tf.random.normal((tf.shape(coarse)[0], self.noise_size), dtype=coarse.dtype)]
        features = ops.concatenate(
            [
                ops.reshape(noise[0], (-1, self.noise_size)) * self.noise_scale,
                ops.reshape(coarse, (-1, math.prod(coarse.shape[1:]))),
            ],
            axis=1,
        )
        for layer in self.stack:
            if static is not None and isinstance(layer, UpsamplingConvolution | Conv2D):
                features = _with_maps(features, static)
            features = layer(features, training=training)
        return features[:, : self.fine_shape[0], : self.fine_shape[1]]

    def _checked(self, condition: Condition) -> tuple[tf.Tensor, tf.Tensor | None]:
        """Return the coarse field, and any static fields on the uncropped fine grid."""
        self._seen = calling.Seen(condition)
        coarse, wanted = calling.coarse_of(condition), (*self.coarse_shape, self.coarse_channels)
        if tuple(coarse.shape[1:]) != wanted:
            raise InputError(
                f"This generator takes coarse fields of the shape {wanted}, not "
                f"{tuple(coarse.shape[1:])}. Make one with that coarse_shape and coarse_channels, "
                "or add the channel."
            )
        keys = set(calling.further_keys(condition))
        unread = keys - {"static"} if self.static_fields else keys
        if unread and type(self).call is Generator.call:
            notify(
                f"This generator does not read {min(unread)!r}. Give it static_fields or "
                "coarse_channels, or read the key in a subclass."
            )
        if not self.static_fields:
            return coarse, None
        wanted = (*self.fine_shape, self.static_fields)
        if "static" not in keys or tuple(condition["static"].shape[1:]) != wanted:
            raise InputError(
                'This generator takes {"coarse": …, "static": …}, with static fields of the shape '
                f"(sample, {str(wanted)[1:]}."
            )
        margins = [(0, -length % 2**DOUBLINGS) for length in self.fine_shape]
        return coarse, ops.pad(condition["static"], [(0, 0), *margins, (0, 0)])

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
        weights = np.kron(*nearness).repeat(self.coarse_channels, axis=0)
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
        names_of_inputs = "coarse_channels", "static_fields"
        own = {name: getattr(self, name) for name in names + names_of_inputs}
        return super().get_config() | own

    def as_functional(self) -> keras.Model:
        """The same layers and weights as a functional model, which `plot_model` can draw."""
        self._make_weights()
        (condition,) = self._seen.placeholders("coarse")
        noise = calling.noise_placeholders(self, condition)
        return keras.Model([condition, noise], self.call(condition, noise), name=self.name)

    def summary(self, *args: Any, **kwargs: Any) -> None:
        self._make_weights()
        calling.record_layer_shapes(self)
        super().summary(*args, **kwargs)

    def count_params(self) -> int:
        self._make_weights()
        return super().count_params()

    def _make_weights(self) -> None:
        # This cannot be done in the constructor, because a subclass may add layers after it.
        if not (self.built or calling.reads_more(self)):
            self(*calling.blank_arguments(self, calling.zeros(calling.declared_shape(self))))


def _with_maps(features: tf.Tensor, maps: tf.Tensor) -> tf.Tensor:
    cells = maps.shape[1] // features.shape[1]
    return ops.concatenate([features, ops.average_pool(maps, cells, cells)], axis=-1)
