"""The copula's networks use only operations that a GPU has, with the results of `ResizeArea`."""

import numpy as np
import pytest
import tensorflow as tf
from tensorflow.python.framework.kernels import get_registered_kernels_for_op

from rainscalegan.models.copula.networks import Marginals


def marginals_and_inputs(shape):
    random = np.random.default_rng(0)
    layer = Marginals(shape, (2 * shape[0], 2 * shape[1]), 2, width=4, depth=1, dropout=0.1)
    inputs = [tf.constant(random.normal(size=size), "float32") for size in ((2, *shape, 3), (2, 2))]
    layer(*inputs)
    layer.wide.kernel.assign(random.normal(size=layer.wide.kernel.shape))
    return layer, inputs


@pytest.mark.parametrize("shape", [(5, 12), (13, 7), (24, 36), (31, 50)])
def test_the_whole_domain_is_averaged_as_tensorflow_resizes_by_area(shape):
    layer, (coarse, _) = marginals_and_inputs(shape)
    averaged = tf.reshape(tf.image.resize(coarse, layer.wide_shape, "area"), (2, -1))
    wide = tf.reshape(layer.wide(averaged) / averaged.shape[1] ** 0.5, (2, *layer.wide_shape, 1))
    np.testing.assert_allclose(
        layer._of_whole_domain(coarse),
        tf.image.resize(wide, shape)[..., 0],
        atol=0 if shape == layer.wide_shape else 1e-5,
    )


@pytest.mark.skipif(not tf.test.is_built_with_cuda(), reason="TensorFlow is built without CUDA")
def test_every_operation_and_gradient_has_a_gpu_kernel():
    layer, inputs = marginals_and_inputs((13, 14))

    @tf.function(autograph=False)
    def gradients():
        with tf.GradientTape() as tape:
            outputs = layer(*inputs, training=True)
        return tape.gradient(outputs, layer.trainable_weights)

    kinds = {one.type for one in gradients.get_concrete_function().graph.get_operations()}
    devices = {
        kind: {kernel.device_type for kernel in get_registered_kernels_for_op(kind).kernel}
        for kind in kinds
    }
    assert "ResizeBilinear" in kinds
    assert not [kind for kind, own in devices.items() if not own & {"GPU", "DEFAULT"}]
