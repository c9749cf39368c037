"""RainScaleGAN's critic (Iotti et al. 2025, Figure 3), which suits any model of rain alone."""

from collections.abc import Sequence
from typing import Any, Self

import keras
import numpy as np
import tensorflow as tf
from keras import ops

from rainscalegan.nn import calling
from rainscalegan.nn.calling import Condition
from rainscalegan.nn.convolutions import Conv2D
from rainscalegan.nn.layers import HalvingConvolution, RepeatCells, leaky_relu, small_normal_weights
from rainscalegan.utils.errors import InputError

HALVINGS = 4


@keras.saving.register_keras_serializable("rainscalegan")
class Critic(keras.Model):
    """Scores a fine field beside its coarse field, higher for what looks real.

    Four convolutions of stride 2, one more to a single channel, and a dense layer. It takes the
    size of the grid, the factor and the number of channels from the first fields that it sees.

    Args:
        width: the filters of the fourth convolution. Each earlier one has half as many.
        condition_keys: the entries of a dictionary of inputs that it sees besides `"coarse"`, such
            as `["static"]`. Each is (sample, y, x, channel) on the fine grid or a coarser one, or
            (sample, channel). By default it sees all such entries of the first dictionary.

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

    def __init__(
        self, *, width: int = 512, condition_keys: Sequence[str] | None = None, **kwargs: Any
    ) -> None:
        super().__init__(**kwargs)
        self.width = width
        self.condition_keys = None if condition_keys is None else tuple(condition_keys)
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
        return super().get_config() | {"width": self.width, "condition_keys": self.condition_keys}

    @classmethod
    def from_config(cls, config: dict[str, Any], custom_objects: Any = None) -> Self:
        critic = super().from_config(config, custom_objects)
        if "condition_keys" not in config:  # Format 1's critics saw the coarse field alone.
            critic.condition_keys = ()
        return critic

    def start_local(self) -> None:
        """Give the dense layer equal positive weights, so that it starts as a spatial average."""
        kernel = self.stack[-1].kernel
        kernel.assign(np.full(kernel.shape, kernel.shape[0] ** -0.5))

    def call(self, condition: Condition, fine: tf.Tensor | None = None) -> tf.Tensor:
        if fine is None:  # `predict` passes both as one list.
            condition, fine = condition
        if self.condition_keys is None:
            keys = calling.further_keys(condition)
            self.condition_keys = tuple(key for key in keys if _fits(fine, condition[key]))
        if absent := set(self.condition_keys) - set(calling.further_keys(condition)):
            raise InputError(f"The critic is to see {min(absent)!r}, which its input lacks.")
        self._seen = calling.Seen(condition, fine)
        given = [calling.coarse_of(condition), *(condition[key] for key in self.condition_keys)]
        beside = [_on_grid_of(fine, part) for part in given]
        features = ops.concatenate([ops.cast(one, beside[0].dtype) for one in (fine, *beside)], -1)
        for layer in self.stack:
            features = layer(features)
        return features

    def as_functional(self) -> keras.Model:
        """The same layers and weights as a functional model, which `plot_model` can draw."""
        if not self.built:
            raise InputError("The critic has no shapes yet. Put it in a GAN, or call it once.")
        inputs = self._seen.placeholders("coarse", "fine")
        return keras.Model(inputs, self.call(*inputs), name=self.name)

    def summary(self, *args: Any, **kwargs: Any) -> None:
        calling.record_layer_shapes(self)
        super().summary(*args, **kwargs)


def _fits(fine: tf.Tensor, part: Any) -> bool:
    """Whether an input is a vector, or has cells in which the fine ones nest."""
    shape: Any = getattr(part, "shape", ())
    if len(shape) != 4:
        return len(shape) == 2
    return [fine.shape[1] // shape[1] * length for length in shape[1:3]] == list(fine.shape[1:3])


def _on_grid_of(fine: tf.Tensor, part: tf.Tensor) -> tf.Tensor:
    """Repeat an input's cells until it has the fine grid. A vector is repeated in every cell."""
    if len(part.shape) == 2:
        return ops.tile(part[:, None, None], (1, *fine.shape[1:3], 1))
    if not _fits(fine, part):
        raise InputError(
            f"The fine grid, {tuple(fine.shape[1:3])}, must be the coarse grid, "
            f"{tuple(part.shape[1:3])}, times a whole number."
        )
    factor = fine.shape[1] // part.shape[1]
    return part if factor == 1 else RepeatCells(factor)(part)
