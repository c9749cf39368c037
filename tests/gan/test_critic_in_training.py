"""The critic is in training mode while it trains, and only then."""

import keras
import numpy as np
import pytest
import tensorflow as tf

import rainscalegan as rsg
from rainscalegan.models.esrgan.model import RelativisticGan
from rainscalegan.models.spategan.model import CrossEntropyGan
from tests.gan.test_mistakes import X, Y, sequential


class Counting(keras.layers.Layer):
    def __init__(self):
        super().__init__()
        self.calls = self.add_weight((), "zeros", trainable=False)

    def call(self, features, training=False):
        if training:
            self.calls.assign_add(1)
        return features


def scorer(*layers):
    return keras.Sequential([keras.layers.Flatten(), *layers, keras.layers.Dense(1)])


class OfFine(keras.Model):
    """Its `call` does not mention `training`, as a student's seldom does."""

    def __init__(self, *layers):
        super().__init__()
        self.score = scorer(*layers)

    def call(self, coarse, fine):
        return self.score(fine)


def test_spectral_normalisation_constrains_a_critic():
    dense = keras.layers.Dense(4, kernel_initializer=keras.initializers.RandomNormal(0, 10))
    gan = rsg.WassersteinGan(
        sequential(), OfFine(keras.layers.SpectralNormalization(dense)), critic_updates=1
    )
    gan.compile()
    gan.evaluate(X, Y, verbose=0)
    assert np.linalg.norm(dense.kernel.numpy(), 2) > 30
    gan.fit(X, Y, epochs=10, verbose=0)
    assert np.linalg.norm(dense.kernel.numpy(), 2) == pytest.approx(1, abs=0.02)


def test_validation_leaves_the_critic_as_it_is():
    counting = Counting()
    gan = rsg.WassersteinGan(sequential(), OfFine(counting), critic_updates=2)
    gan.compile()
    gan.fit(X, Y, validation_data=(X, Y), verbose=0)
    gan.test_on_batch(X, Y)
    # The loss and the penalty in each of the critic's updates, and the generator's loss.
    assert counting.calls.numpy() == 2 * 2 + 1


def test_the_other_learners_train_their_critics_too():
    counters = Counting(), Counting()
    mae = keras.losses.MeanAbsoluteError()
    spate = CrossEntropyGan(sequential(), OfFine(counters[0]), content_loss=mae, members=1)
    critic = keras.Sequential([keras.Input(Y.shape[1:]), scorer(counters[1])])
    esrgan = RelativisticGan(sequential(), critic, adversarial_weight=1.0)
    forecast = {"inputs": tf.constant(X[:, None]), "valid": tf.constant(Y)}
    for gan, condition in ((spate, tf.constant(X)), (esrgan, forecast)):
        gan.compile()
        gan.train_step((condition, tf.constant(Y)))
    assert [one.calls.numpy() for one in counters] == [2, 1]


def test_batch_normalisation_beside_the_penalty_is_warned_of(recwarn):
    critic = OfFine(keras.layers.BatchNormalization())
    rsg.WassersteinGan(sequential(), critic, penalty_weight=0)
    assert not recwarn
    with pytest.warns(rsg.InputWarning, match="batch normalisation"):
        rsg.WassersteinGan(sequential(), critic)
