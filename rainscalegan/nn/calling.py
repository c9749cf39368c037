"""How a generator and a critic are called, so that any Keras model can be one.

The condition is the `x` given to `fit`: a coarse field, or a dictionary with one under `"coarse"`.
It is repeated for each ensemble member before a network gets it. A network that sets
`shares_condition` gets a single copy, so that its members can share work.
"""

import inspect
from typing import Any

import keras
import tensorflow as tf

from rainscalegan.nn.layers import for_each_member
from rainscalegan.utils.errors import InputError

Condition = Any


def coarse_of(condition: Condition) -> tf.Tensor:
    return condition["coarse"] if isinstance(condition, dict) else condition


def require_images(*fields: tf.Tensor) -> None:
    for field in fields:
        if len(field.shape) != 4:
            raise InputError(
                f"Expected fields of the shape (sample, y, x, channel), not {tuple(field.shape)}. "
                "Add the channel with field[..., None], or batch a tf.data.Dataset."
            )


def generate(
    generator: keras.Model, condition: Condition, noise: list[tf.Tensor], training: bool = False
) -> tf.Tensor:
    return generator(_for(generator, condition, noise[0]), noise, training=training)


def judge(critic: keras.Model, condition: Condition, fine: tf.Tensor) -> tf.Tensor:
    """Call `critic(condition, fine)`, or pass both in a list if the critic takes one argument."""
    inputs = [_for(critic, condition, fine), fine]
    return critic(inputs) if _takes_one_input(critic) else critic(*inputs)


def repeated(condition: Condition, members: tf.Tensor) -> Condition:
    def repeat(part: tf.Tensor) -> tf.Tensor:
        # A known batch size lets the convolutions choose their fastest form.
        return tf.ensure_shape(for_each_member(part, members), (members.shape[0], *part.shape[1:]))

    return tf.nest.map_structure(repeat, condition)


def _for(network: keras.Model, condition: Condition, members: tf.Tensor) -> Condition:
    return (
        condition if getattr(network, "shares_condition", False) else repeated(condition, members)
    )


def _takes_one_input(network: keras.Model) -> bool:
    parameters = inspect.signature(network.call).parameters.values()
    inputs = [
        one
        for one in parameters
        if one.name not in ("training", "mask") and one.kind != one.VAR_KEYWORD
    ]
    return len(inputs) == 1 and inputs[0].kind != inputs[0].VAR_POSITIONAL
