"""Helpers for training on a batch that is split over several devices."""

import keras
import tensorflow as tf


def replica_count() -> int:
    return tf.distribute.get_strategy().num_replicas_in_sync


def replica_number() -> tf.Tensor | int:
    context = tf.distribute.get_replica_context()
    return context.replica_id_in_sync_group if context and replica_count() > 1 else 0


def batch_mean(values: tf.Tensor) -> tf.Tensor:
    """The mean over the whole batch, of which each replica holds an equal part."""
    mean = tf.reduce_mean(values)
    if replica_count() == 1:
        return mean
    return tf.distribute.get_replica_context().all_reduce("MEAN", mean)


def next_seed(seeds: keras.random.SeedGenerator) -> tf.Tensor:
    """Draw a seed and offset it by the replica's number, so that replicas get different noise."""
    return tf.cast(seeds.next(), tf.int64) + tf.cast(tf.stack([replica_number(), 0]), tf.int64)
