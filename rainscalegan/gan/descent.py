"""One step of gradient descent, in mixed precision and on any number of devices."""

import keras
import tensorflow as tf

from rainscalegan.gan.replicas import batch_mean, replica_count


def with_loss_scaling(optimizer: keras.Optimizer, network: keras.Model) -> keras.Optimizer:
    """Add loss scaling if the network computes in float16, where small gradients underflow."""
    is_scaled = isinstance(optimizer, keras.optimizers.LossScaleOptimizer)
    if network.compute_dtype == "float16" and not is_scaled:
        return keras.optimizers.LossScaleOptimizer(optimizer)
    return optimizer


def scaled(optimizer: keras.Optimizer, loss: tf.Tensor) -> tf.Tensor:
    """Scale the loss for float16, and divide it among replicas, whose gradients are summed."""
    return optimizer.scale_loss(loss / replica_count())


def descend(
    optimizer: keras.Optimizer, network: keras.Model, tape: tf.GradientTape, loss: tf.Tensor
) -> None:
    variables = network.trainable_variables
    gradients = tape.gradient(loss, variables)
    if replica_count() > 1 and isinstance(optimizer, keras.optimizers.LossScaleOptimizer):
        # Keras checks only one replica for overflow. Sharing any NaN makes them all skip the step.
        zero_or_nan = batch_mean(tf.stack([tf.reduce_sum(0 * part) for part in gradients]))
        gradients[0] += zero_or_nan
    optimizer.apply(gradients, variables)
