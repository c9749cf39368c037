"""Taking a batch a few samples at a time, with the noise and the gradients of the whole batch."""

import contextvars
import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import keras
import tensorflow as tf

from rainscalegan.gan.replicas import next_seed


@dataclasses.dataclass
class _Pass:
    """One pass over a batch. This is state of the tracing, not of the traced graph."""

    samples: int
    rows: slice
    """The samples of the micro-batch under way."""
    seeds: list[tf.Tensor] = dataclasses.field(default_factory=list)
    draws: int = 0
    gradients: dict[int, dict[int, tf.Tensor]] = dataclasses.field(default_factory=dict)


_current: contextvars.ContextVar[_Pass | None] = contextvars.ContextVar("pass", default=None)


def split(batch: Any, size: int | None) -> Iterator[Any]:
    """Yield the batch in parts of at most `size` samples. The functions below know which is on."""
    samples = tf.nest.flatten(batch)[-1].shape[0]
    if size is None or samples is None or samples <= size:
        yield batch
        return
    state = _Pass(samples, slice(0))
    token = _current.set(state)
    try:
        for first in range(0, samples, size):
            state.rows, state.draws = slice(first, min(first + size, samples)), 0
            # Otherwise TensorFlow runs the parts side by side, and no memory is saved.
            with tf.control_dependencies(tf.nest.flatten(state.gradients)):
                yield tf.nest.map_structure(lambda values: values[state.rows], batch)
    finally:
        _current.reset(token)


def share() -> float:
    """The share of the batch's samples that this micro-batch holds."""
    state = _current.get()
    return (state.rows.stop - state.rows.start) / state.samples if state else 1.0


def accumulated(owner: object, gradients: list[tf.Tensor]) -> list[tf.Tensor] | None:
    """Add to `owner`'s gradients, and return their sum once the last micro-batch is in."""
    if not (state := _current.get()):
        return gradients
    totals = state.gradients.setdefault(id(owner), {})
    for index, part in enumerate(gradients):
        # A weight that the loss does not depend on has None.
        if part is not None:
            totals[index] = totals.get(index, 0) + tf.convert_to_tensor(part)
    is_last = state.rows.stop == state.samples
    return [totals.get(index) for index in range(len(gradients))] if is_last else None


def draw(
    function: Callable[..., tf.Tensor], shape: Sequence[Any], seeds: keras.random.SeedGenerator
) -> tf.Tensor:
    """`function(shape, seed)`. A micro-batch gets its own rows of what the whole batch would get.

    The first axis holds one or more copies of the batch, such as one for each member.
    """
    if not (state := _current.get()):
        return function(shape, next_seed(seeds))
    if state.draws == len(state.seeds):
        state.seeds.append(next_seed(seeds))
    seed, state.draws = state.seeds[state.draws], state.draws + 1
    copies = shape[0] // (state.rows.stop - state.rows.start)
    whole = function((copies, state.samples, *shape[1:]), seed)
    return tf.reshape(whole[:, state.rows], shape)
