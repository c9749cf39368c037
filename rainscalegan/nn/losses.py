"""The parts that the models' content losses are made of."""

import itertools

import tensorflow as tf

# The fair CRPS gives an outlying member no gradient. A value just under 1 restores one.
FAIRNESS = 0.95


def almost_fair_crps(members: tf.Tensor, truth: tf.Tensor, fairness: float = FAIRNESS) -> tf.Tensor:
    """α · fair CRPS + (1 − α) · plain CRPS of (member, …) against (…), as a mean."""
    count = members.shape[0]
    pairs = [tf.abs(one - other) for one, other in itertools.combinations(tf.unstack(members), 2)]
    spread = tf.reduce_mean(tf.add_n(pairs)) / (count * (count - 1))
    return tf.reduce_mean(tf.abs(members - truth)) - (1 - (1 - fairness) / count) * spread


def error_of_the_mean(members: tf.Tensor, truth: tf.Tensor) -> tf.Tensor:
    return tf.reduce_mean(tf.abs(tf.reduce_mean(members, axis=0) - truth))


def differences(values: tf.Tensor, axis: int) -> tf.Tensor:
    """Differences between neighbours along an axis."""
    length = values.shape[axis]
    return tf.split(values, [1, length - 1], axis)[1] - tf.split(values, [length - 1, 1], axis)[0]
