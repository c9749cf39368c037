import keras
import numpy as np
import pytest
import tensorflow as tf

from rainscalegan.nn import layers


def outputs_and_gradients(layer, inputs, variables):
    with tf.GradientTape() as tape:
        tape.watch(inputs)
        outputs = layer(inputs, training=True)
        loss = tf.reduce_sum(tf.sin(outputs))
    return [outputs, *tape.gradient(loss, [inputs, *variables])]


def assert_same_layer(ours, literal, inputs):
    results = [
        outputs_and_gradients(layer, inputs, layer.trainable_variables) for layer in (ours, literal)
    ]
    for mine, theirs in [
        *zip(*results, strict=True),
        *zip(ours.get_weights(), literal.get_weights(), strict=True),
    ]:
        np.testing.assert_allclose(mine, theirs, rtol=1e-4, atol=1e-4)


def test_folded_upsampling_equals_the_literal_layers():
    inputs = tf.random.stateless_normal((2, 3, 5, 4), (0, 0))
    ours = layers.UpsamplingConvolution(6, "glorot_uniform")
    literal = keras.Sequential(
        [keras.layers.UpSampling2D(2), keras.layers.Conv2D(6, 4, padding="same", use_bias=False)]
    )
    ours(inputs), literal(inputs)
    literal.set_weights(ours.get_weights())
    assert_same_layer(ours, literal, inputs)


@pytest.mark.parametrize("shape", [(4, 6), (5, 3), (1, 2)])
def test_the_halving_convolution_equals_keras_up_to_a_penalty(shape):
    inputs = tf.random.stateless_normal((2, *shape, 3), (0, 0))
    ours = layers.HalvingConvolution(512)
    literal = keras.layers.Conv2D(512, 4, strides=2, padding="same", use_bias=False)
    ours(inputs), literal(inputs)
    literal.set_weights(ours.get_weights())
    assert_same_layer(ours, literal, inputs)

    def penalty_gradient(layer):
        with tf.GradientTape() as tape:
            penalty = tf.reduce_sum(outputs_and_gradients(layer, inputs, [])[1] ** 2)
        return tape.gradient(penalty, layer.kernel)

    np.testing.assert_allclose(penalty_gradient(ours), penalty_gradient(literal), 1e-3, 1e-4)


def test_batch_normalisation_equals_keras():
    inputs = 3 + 2 * tf.random.stateless_normal((2, 3, 5, 4), (0, 0))
    ours, literal = (
        layers.BatchNormalization(momentum=0.5),
        keras.layers.BatchNormalization(momentum=0.5),
    )
    ours(inputs), literal(inputs)
    assert_same_layer(ours, literal, inputs)
    ours.frozen = True
    np.testing.assert_allclose(ours(inputs, training=True), literal(inputs), atol=1e-5)


def test_leaky_relu_gives_the_same_second_order_gradients():
    def penalty_gradient(activation):
        weights, inputs = (
            tf.random.stateless_normal((4, 4), (0, 1)),
            tf.random.stateless_normal((3, 4), (0, 2)),
        )
        with tf.GradientTape() as outer:
            outer.watch(weights)
            with tf.GradientTape() as inner:
                inner.watch(inputs)
                score = activation(activation(inputs @ weights) @ weights)
            penalty = tf.reduce_sum(inner.gradient(score, inputs) ** 2)
        return outer.gradient(penalty, weights)

    np.testing.assert_allclose(
        penalty_gradient(layers.leaky_relu), penalty_gradient(tf.nn.leaky_relu), rtol=1e-5
    )


def test_unshuffle_equals_space_to_depth():
    field = tf.random.stateless_normal((2, 6, 9, 2), (0, 0))
    np.testing.assert_array_equal(layers.unshuffle(field, 3), tf.nn.space_to_depth(field, 3))


def test_dropout_drops_its_share_and_keeps_the_mean():
    dropout, ones = layers.Dropout(0.2, seed=0), tf.ones((333, 333))
    first, second = (dropout(ones, training=True).numpy() for _ in range(2))
    assert (first == 0).mean() == pytest.approx(0.2, abs=0.005)
    assert first.mean() == pytest.approx(1, abs=0.01)
    assert ((first == 0) & (second == 0)).mean() == pytest.approx(0.04, abs=0.005)
    np.testing.assert_array_equal(dropout(ones), ones)
