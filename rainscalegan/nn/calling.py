"""How a generator and a critic are called, so that any Keras model can be one.

The condition is the `x` given to `fit`: a coarse field, or a dictionary with one under `"coarse"`.
It is repeated for each ensemble member before a network gets it. A network that sets
`shares_condition` gets a single copy, so that its members can share work.
"""

import contextlib
import inspect
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from rainscalegan.nn.layers import for_each_member
from rainscalegan.utils.errors import InputError, notify

Condition = Any
Shape = Any
"""A condition's shape, with the axis of samples: a tuple, or a dictionary of them."""

# A recipe adds these to say where a sample lies, and which of its cells are missing.
_BOOKKEEPING = {"valid", "corners"}
_UNSCALED_MAPS = 20
_OF_AN_ABSENT_KEY = KeyError, TypeError, AttributeError


def coarse_of(condition: Condition) -> tf.Tensor:
    if not isinstance(condition, dict):
        return condition
    if "coarse" not in condition:
        raise InputError(f'The inputs {sorted(condition)} lack the coarse field, under "coarse".')
    return condition["coarse"]


def further_keys(condition: Condition) -> tuple[str, ...]:
    """The names of a condition's inputs besides the coarse field."""
    keys = condition.keys() if isinstance(condition, dict) else set()
    return tuple(sorted(keys - _BOOKKEEPING - {"coarse"}))


def shape_of(condition: Condition) -> Shape:
    return tf.nest.map_structure(lambda part: (None, *getattr(part, "shape", ())[1:]), condition)


def declared_shape(generator: keras.Model) -> Shape:
    """The shape of the condition that a generator with a `coarse_shape` says it takes."""
    coarse = (None, *generator.coarse_shape, getattr(generator, "coarse_channels", 1))
    if not getattr(generator, "static_fields", 0):
        return coarse
    return {"coarse": coarse, "static": (None, *generator.fine_shape, generator.static_fields)}


def zeros(shape: Shape) -> Condition:
    """A condition of one sample."""
    if isinstance(shape, dict):
        return {key: zeros(own) for key, own in shape.items()}
    return tf.zeros((1, *shape[1:]))


def placeholder(shape: Shape, name: str = "coarse") -> Condition:
    """A symbolic condition, through which Keras learns the layers' shapes."""
    if isinstance(shape, dict):
        return {key: placeholder(own, key) for key, own in shape.items()}
    return keras.Input(shape[1:], name=name)


class Seen:
    """The shapes of a call's inputs. Keras would track a plain dictionary of them as state."""

    def __init__(self, *inputs: Condition) -> None:
        self.shapes = [shape_of(one) for one in inputs]

    def placeholders(self, *names: str) -> list[Condition]:
        return [placeholder(*pair) for pair in zip(self.shapes, names, strict=True)]


def blank_arguments(generator: keras.Model, condition: Condition) -> list[Any]:
    """What a generator is called with for one sample, with zeros for any noise."""
    noise = [tf.zeros((1, *shape)) for shape in noise_shapes(generator, condition)]
    return [condition, noise] if noise else [condition]


def reads_more(generator: keras.Model) -> bool:
    """Whether a subclass reads a key that is not in `declared_shape`, and so needs real data."""
    try:
        # Calling the model itself would mark it as built, even if that failed.
        with keras.name_scope(generator.name):
            generator.call(*blank_arguments(generator, zeros(declared_shape(generator))))
    except _OF_AN_ABSENT_KEY:
        return True
    return False


def require_arrays(condition: Condition, real: np.ndarray) -> None:
    """Check what `fit` is given, since a traced step gives cryptic errors."""
    if isinstance(condition, list | tuple) and len(condition) != len(real):
        raise InputError('Give several inputs as a dictionary: {"coarse": …, "static": …}.')
    parts = condition if isinstance(condition, dict) else {"coarse": condition}
    arrays = {key: part for key, part in parts.items() if isinstance(part, np.ndarray)}
    if "coarse" in arrays and len(arrays) == 1:
        require_images(arrays["coarse"], real)
    for key in further_keys(arrays):
        if arrays[key].shape[:1] != real.shape[:1]:
            raise InputError(
                f"{key!r} has the shape {arrays[key].shape}, and needs one entry for each of the "
                f"{len(real)} samples. Repeat one map with np.broadcast_to(map, y.shape)."
            )
    if not all(np.isfinite(values).all() for values in (*arrays.values(), real)):
        raise InputError("The fields hold NaN or infinite values. Fill or drop them.")
    if "static" in arrays:
        warn_if_unscaled(arrays["static"])


def warn_if_unscaled(static: np.ndarray) -> None:
    if (largest := np.abs(static).max(initial=0)) > _UNSCALED_MAPS:
        notify(f"The static fields reach {largest:g}. Scale them to about ±1, as the rain is.")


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


def judge(
    critic: keras.Model, condition: Condition, fine: tf.Tensor, training: bool = False
) -> tf.Tensor:
    """Call `critic(condition, fine)`, or pass both in a list if the critic takes one argument."""
    return critic(*_arguments(critic, _for(critic, condition, fine), fine), training=training)


def record_shapes(networks: list[keras.Model], shape: Shape) -> None:
    """Call a generator and any critic symbolically, so that `summary` knows their shapes."""
    (generator, *critics), condition = networks, placeholder(shape)
    noise = noise_placeholders(generator, condition)
    fine = generator(condition, noise) if noise else generator(condition)
    for critic in critics:
        critic(*_arguments(critic, condition, fine))
    for network in networks:
        record_layer_shapes(network)


def record_layer_shapes(network: keras.Model) -> None:
    # A subclass whose `call` has TensorFlow's operations cannot be traced symbolically.
    if hasattr(network, "as_functional") and network.built:
        with contextlib.suppress(ValueError, *_OF_AN_ABSENT_KEY):
            network.as_functional()


def noise_shapes(generator: keras.Model, condition: Condition) -> list[tuple[int, ...]]:
    """The shapes of the normal draws that a generator takes; none if it draws its own."""
    if not hasattr(generator, "noise_shapes"):
        return []
    return generator.noise_shapes(coarse_of(condition).shape[-3:-1])


def noise_placeholders(generator: keras.Model, condition: Condition) -> list[Any]:
    shapes = noise_shapes(generator, condition)
    return [keras.Input(one, name=f"noise_{n}" if n else "noise") for n, one in enumerate(shapes)]


def repeated(condition: Condition, members: tf.Tensor) -> Condition:
    def repeat(part: tf.Tensor) -> tf.Tensor:
        # A known batch size lets the convolutions choose their fastest form.
        return tf.ensure_shape(for_each_member(part, members), (members.shape[0], *part.shape[1:]))

    return tf.nest.map_structure(repeat, condition)


def _for(network: keras.Model, condition: Condition, members: tf.Tensor) -> Condition:
    return (
        condition if getattr(network, "shares_condition", False) else repeated(condition, members)
    )


def _arguments(critic: keras.Model, condition: Condition, fine: tf.Tensor) -> list[Any]:
    return [[condition, fine]] if _takes_one_input(critic) else [condition, fine]


def _takes_one_input(network: keras.Model) -> bool:
    parameters = inspect.signature(network.call).parameters.values()
    inputs = [
        one
        for one in parameters
        if one.name not in ("training", "mask") and one.kind != one.VAR_KEYWORD
    ]
    return len(inputs) == 1 and inputs[0].kind != inputs[0].VAR_POSITIONAL
