"""Adam, with orthogonalised updates for convolution kernels (the Muon method)."""

import keras
import tensorflow as tf

# The quintic Newton–Schulz iteration of Keras's Muon, which itself leaves convolutions to Adam.
_COEFFICIENTS = (3.4445, -4.7750, 2.0315)
_ITERATIONS = 5
# The root mean square of an update over the learning rate: about Adam's, so one rate serves both.
_UPDATE_SIZE = 0.2
_FEWEST_CHANNELS = 16


def orthogonalised(matrix: tf.Tensor) -> tf.Tensor:
    """A tall matrix with its singular vectors kept and its singular values brought near one."""
    a, b, c = _COEFFICIENTS
    matrix /= tf.norm(matrix) + 1e-12
    for _ in range(_ITERATIONS):
        gram = tf.matmul(matrix, matrix, transpose_a=True)
        matrix = a * matrix + matrix @ (b * gram + c * gram @ gram)
    return matrix


class OrthogonalAdam(keras.optimizers.Adam):
    """Moves a kernel equally far in every direction of its momentum, rare ones included."""

    def update_step(
        self, gradient: tf.Tensor, variable: tf.Variable, learning_rate: tf.Tensor
    ) -> None:
        if len(variable.shape) != 4 or min(variable.shape[2:]) < _FEWEST_CHANNELS:
            super().update_step(gradient, variable, learning_rate)
            return
        momentum = self._momentums[self._get_variable_index(variable)]
        self.assign(momentum, self.beta_1 * momentum + gradient)
        ahead = tf.reshape(gradient + self.beta_1 * momentum, (-1, variable.shape[-1]))
        size = learning_rate * _UPDATE_SIZE * max(ahead.shape) ** 0.5
        self.assign_sub(variable, size * tf.reshape(orthogonalised(ahead), variable.shape))
