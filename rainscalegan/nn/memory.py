"""The memory of a training step: saving it by micro-batches and recomputing, and measuring it."""

import collections
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any

import keras
import numpy as np
import tensorflow as tf

from rainscalegan.nn.replicas import next_seed

Random = Callable[..., tf.Tensor]
"""A stateless random function of a shape and a seed."""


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


class MicroBatches:
    """A batch in parts of at most `size` samples, and the sums of those parts' gradients.

    While a part is being worked on, `draw` gives it its own rows of the whole batch's noise, and
    with `recompute` the `recomputable` layers keep no activations.
    """

    def __init__(self, batch: Any, size: int | None, *, recompute: bool) -> None:
        self.batch, self.recompute = batch, recompute
        self.samples = tf.nest.flatten(batch)[-1].shape[0]
        self.size = size if size and self.samples and size < self.samples else None
        self.rows: slice | None = None
        """The samples of the current part, or None if the batch is whole."""
        self._sums: dict[int, dict[int, tf.Tensor]] = {}
        self._seeds: list[tf.Tensor] = []
        self._draws = 0

    def __iter__(self) -> Iterator[Any]:
        token = _current.set(self)
        try:
            yield from self._parts(self.size) if self.size else [self.batch]
        finally:
            _current.reset(token)

    def _parts(self, size: int) -> Iterator[Any]:
        for first in range(0, self.samples, size):
            self.rows, self._draws = slice(first, min(first + size, self.samples)), 0
            # Otherwise TensorFlow runs the parts side by side, and no memory is saved.
            with tf.control_dependencies(tf.nest.flatten(self._sums)):
                yield tf.nest.map_structure(lambda values: values[self.rows], self.batch)

    @property
    def share(self) -> float:
        """The share of the batch's samples that the current part holds."""
        return (self.rows.stop - self.rows.start) / self.samples if self.rows else 1.0

    @property
    def is_last(self) -> bool:
        return self.rows is None or self.rows.stop == self.samples

    def add(self, optimizer: keras.Optimizer, gradients: list[tf.Tensor]) -> list[tf.Tensor]:
        """Add this part's gradients to the optimiser's sums, and return those."""
        if self.rows is None:
            return gradients
        sums = self._sums.setdefault(id(optimizer), {})
        for index, part in enumerate(gradients):
            # A weight that the loss does not depend on has None.
            if part is not None:
                sums[index] = sums.get(index, 0) + tf.convert_to_tensor(part)
        return [sums.get(index) for index in range(len(gradients))]

    def draw(self, function: Random, shape: Sequence[Any], seeds: Any) -> tf.Tensor:
        if self.rows is None:
            return function(shape, next_seed(seeds))
        if self._draws == len(self._seeds):
            self._seeds.append(next_seed(seeds))
        seed, self._draws = self._seeds[self._draws], self._draws + 1
        copies = shape[0] // (self.rows.stop - self.rows.start)
        whole = function((copies, self.samples, *shape[1:]), seed)
        return tf.reshape(whole[:, self.rows], shape)


# Keras gives no way to pass this to a layer deep inside a network.
_current: ContextVar[MicroBatches | None] = ContextVar("micro_batches", default=None)


def current_batch() -> MicroBatches:
    """Return the batch that is being worked through. Outside any, that is a whole one."""
    return _current.get() or MicroBatches(np.empty(0), None, recompute=False)


def draw(function: Random, shape: Sequence[Any], seeds: keras.random.SeedGenerator) -> tf.Tensor:
    """Call `function(shape, seed)`. A micro-batch gets its rows of what the whole batch would get.

    The first axis holds one or more copies of the batch, such as one for each member.
    """
    return current_batch().draw(function, shape, seeds)


def recomputable(call: Callable[..., tf.Tensor]) -> Callable[..., tf.Tensor]:
    """Mark a layer's `call`, which must draw no random numbers and change no variable."""

    @functools.wraps(call)
    def marked(layer: Any, *inputs: Any, **named: Any) -> tf.Tensor:
        if not current_batch().recompute:
            return call(layer, *inputs, **named)

        def of_tensors(*tensors: tf.Tensor) -> tf.Tensor:
            return call(layer, *tf.nest.pack_sequence_as(inputs, tensors), **named)

        return keras.remat(of_tensors)(*tf.nest.flatten(inputs))

    return marked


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
        for tensor in (
            () if operation.type in _OF_SHAPES else (*operation.outputs, *operation.inputs)
        ):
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
