"""The memory of a training step: saving it by micro-batches and recomputing, and measuring it."""

import collections
import contextvars
import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import keras
import tensorflow as tf
from tensorflow.python.eager import record

from rainscalegan.nn.replicas import next_seed

_is_on = contextvars.ContextVar("recomputes", default=False)
_marked: set[Callable] = set()

# These give their input's buffer another name, or read only its shape.
_VIEWS = {
    "Identity",
    "IdentityN",
    "Reshape",
    "ExpandDims",
    "Squeeze",
    "StopGradient",
    "EnsureShape",
}
_OF_SHAPES = {"Shape", "ShapeN", "Size", "Rank"}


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


@contextmanager
def recomputing(on: bool) -> Iterator[None]:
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


def traced_bytes(graph: tf.Graph) -> int:
    """The peak size of one device's live tensors, with operations in the order of their tracing.

    It leaves out the kernels' scratch space, and any tensor whose shape is unknown.
    """
    operations = _needed(graph)
    device = collections.Counter(one.device for one in operations).most_common(1)[0][0]
    buffer_of: dict[str, tf.Tensor] = {}
    last_use: dict[str, int] = {}
    for index, operation in enumerate(operations):
        for place, output in enumerate(operation.outputs):
            is_view = operation.type in _VIEWS
            buffer_of[output.name] = buffer_of[operation.inputs[place].name] if is_view else output
        for tensor in (*operation.outputs, *operation.inputs) * (operation.type not in _OF_SHAPES):
            last_use[buffer_of[tensor.name].name] = index
    freed = collections.Counter[int]()
    live = peak = 0
    for index, operation in enumerate(operations):
        is_shared = operation.type in (*_VIEWS, *_OF_SHAPES, "ReadVariableOp")
        for output in () if is_shared or operation.device != device else operation.outputs:
            live += (size := _bytes_of(output))
            freed[last_use[output.name]] += size
        peak, live = max(peak, live), live - freed[index]
    return peak + sum(map(_bytes_of, graph.variables))


def _needed(graph: tf.Graph) -> list[tf.Operation]:
    """Tracing also records gradients that nothing uses, which TensorFlow never runs."""
    needed = {*graph.control_outputs, *(output.op for output in graph.outputs)}
    operations = graph.get_operations()
    for operation in reversed(operations):
        if operation in needed:
            needed.update(operation.control_inputs, (one.op for one in operation.inputs))
    return [operation for operation in operations if operation in needed]


def _bytes_of(tensor: tf.Tensor | tf.Variable) -> int:
    is_plain = tensor.dtype.is_numeric or tensor.dtype.is_bool
    is_known = is_plain and tensor.shape.is_fully_defined()
    return math.prod(tensor.shape) * tensor.dtype.size if is_known else 0
