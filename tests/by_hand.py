"""Tiny networks written once, for Keras and for NumPy, whose gradients are finite differences."""

import keras
import numpy as np
import tensorflow as tf

RATE = 0.01
_RANDOM = np.random.default_rng(0)
COARSE, REAL = _RANDOM.normal(size=(3, 1, 1, 1)), _RANDOM.normal(size=(3, 2, 2, 1))
GENERATOR, CRITIC = np.array([0.7, 0.4, -0.2]), np.array([0.5, -0.8, 0.3])


def generator(weights, coarse, noise, library=np):
    return library.tanh(weights[0] * coarse + weights[1] * noise + weights[2])


def critic(weights, coarse, fine, library=np):
    cells = library.tanh(weights[0] * fine + weights[1] * coarse * fine + weights[2] * coarse)
    return library.sum(cells, axis=(1, 2, 3))[:, None]


class Tiny(keras.Model):
    def __init__(self, formula, start):
        super().__init__()
        self.formula = formula
        self.numbers = self.add_weight(start.shape, keras.initializers.Constant(start))
        self.built = True

    def noise_shapes(self, coarse_shape):
        return [(2, 2, 1)]

    def call(self, condition, other, training=False):
        other = other[0] if isinstance(other, list) else other
        return self.formula(self.numbers, condition, other, keras.ops)


def gradient(function, point, step=1e-5):
    nudges = step * np.eye(point.size).reshape(-1, *point.shape)
    slopes = [(function(point + one) - function(point - one)) / (2 * step) for one in nudges]
    return np.reshape(slopes, point.shape)


def descended(loss, weights, rate=RATE):
    return weights - rate * gradient(loss, weights, 1e-4)


def recorded_draws(monkeypatch):
    """Every stateless normal and uniform draw from now on, in order."""
    draws = {"normal": [], "uniform": []}

    def recording(kind, draw):
        def recorded(*arguments, **options):
            values = draw(*arguments, **options)
            draws[kind].append(values.numpy().astype(float))
            return values

        return recorded

    for kind in draws:
        name = f"stateless_{kind}"
        monkeypatch.setattr(tf.random, name, recording(kind, getattr(tf.random, name)))
    return draws


def one_step(learner, batch=(COARSE, REAL)):
    tensors = tf.nest.map_structure(lambda values: tf.constant(values, tf.float32), batch)
    return {name: float(loss) for name, loss in learner.train_step(tensors).items()}


def assert_moved_to(network, start, expected):
    np.testing.assert_allclose(network.numbers.numpy() - start, expected - start, 2e-3, 2e-7)


def crps(members, truth, fairness):
    """α · fair CRPS + (1 − α) · the CRPS of the members' own distribution."""
    count = len(members)
    distances = np.abs(members[:, None] - members).sum(axis=(0, 1)).mean()
    error = np.abs(members - truth).mean()
    fair, plain = (error - distances / (2 * count * (count - one)) for one in (1, 0))
    return fairness * fair + (1 - fairness) * plain
