"""Computing a block's activations again in the backward pass, so that they need not be kept."""

import contextvars
import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import tensorflow as tf
from tensorflow.python.eager import record

_is_on = contextvars.ContextVar("recomputes", default=False)
_marked: set[Callable] = set()


@contextmanager
def switched(on: bool) -> Iterator[None]:
    token = _is_on.set(on)
    try:
        yield
    finally:
        _is_on.reset(token)


def recomputable(call: Callable[..., tf.Tensor]) -> Callable[..., tf.Tensor]:
    """Mark a layer's `call`, which must draw no random numbers and change no variable."""

    @functools.wraps(call)
    def marked(layer: Any, *inputs: Any, **named: Any) -> tf.Tensor:
        if not (_is_on.get() and record.could_possibly_record()):
            return call(layer, *inputs, **named)

        def of_tensors(*tensors: tf.Tensor) -> tf.Tensor:
            return call(layer, *tf.nest.pack_sequence_as(inputs, tensors), **named)

        return tf.recompute_grad(of_tensors)(*tf.nest.flatten(inputs))

    _marked.add(marked)
    return marked


def can_recompute(network: Any) -> bool:
    return any(type(layer).call in _marked for layer in network._flatten_layers())
