"""The memory that a traced step needs, worked out from its graph. Imports TensorFlow."""

import collections
import math

import tensorflow as tf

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
