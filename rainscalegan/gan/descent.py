"""One step of gradient descent, in mixed precision and on any number of devices."""

import keras
import tensorflow as tf

from rainscalegan.gan import micro_batches
from rainscalegan.gan.replicas import batch_mean, replica_count


def with_loss_scaling(optimizer: keras.Optimizer, network: keras.Model) -> keras.Optimizer:
    """Add loss scaling if the network computes in float16, where small gradients underflow."""
    is_scaled = isinstance(optimizer, keras.optimizers.LossScaleOptimizer)
    if network.compute_dtype == "float16" and not is_scaled:
        return keras.optimizers.LossScaleOptimizer(optimizer)
    return optimizer


def scaled(optimizer: keras.Optimizer, loss: tf.Tensor) -> tf.Tensor:
    """Scale the loss for float16, and share it among the replicas and micro-batches."""
    return optimizer.scale_loss(loss / (replica_count() / micro_batches.share()))


def descend(
    optimizer: keras.Optimizer, network: keras.Model, tape: tf.GradientTape, loss: tf.Tensor
) -> None:
    """Apply the loss's gradients. Those of micro-batches are applied together, after the last."""
    variables = network.trainable_variables
    gradients = micro_batches.accumulated(optimizer, tape.gradient(loss, variables))
    if gradients is None:
        return
    if replica_count() > 1 and isinstance(optimizer, keras.optimizers.LossScaleOptimizer):
        # Keras checks only one replica for overflow. Sharing any NaN makes them all skip the step.
        zero_or_nan = batch_mean(tf.stack([tf.reduce_sum(0 * part) for part in gradients]))
        gradients[0] += zero_or_nan
    optimizer.apply(gradients, variables)
