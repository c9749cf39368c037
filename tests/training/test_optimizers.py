import keras
import numpy as np
import tensorflow as tf

from rainscalegan.training.optimizers import OrthogonalAdam


def first_update(optimizer, gradient):
    variable = keras.Variable(np.zeros_like(gradient))
    optimizer.apply([tf.constant(gradient)], [variable])
    return -variable.numpy()


def test_a_kernel_moves_about_equally_along_each_singular_direction():
    random = np.random.default_rng(0)
    gradient = (random.normal(size=(3, 3, 16, 16)) * np.geomspace(1, 30, 16)).astype("float32")
    left, _, right = np.linalg.svd(gradient.reshape(144, 16), full_matrices=False)
    update = first_update(OrthogonalAdam(0.01), gradient).reshape(144, 16)
    in_singular_basis = left.T @ update @ right.T / (0.01 * 0.2 * 144**0.5)
    np.testing.assert_allclose(np.diag(in_singular_basis), 1, atol=0.35)
    np.testing.assert_allclose(in_singular_basis * (1 - np.eye(16)), 0, atol=1e-3)


def test_everything_else_moves_as_under_adam():
    for shape in ((16,), (16, 16), (3, 3, 16, 4)):
        gradient = np.random.default_rng(0).normal(size=shape).astype("float32")
        np.testing.assert_array_equal(
            first_update(OrthogonalAdam(0.01), gradient),
            first_update(keras.optimizers.Adam(0.01), gradient),
        )
