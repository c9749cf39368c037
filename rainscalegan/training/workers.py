"""The replicas that train together under `tf.distribute`. Imports TensorFlow."""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import keras
import numpy as np
import tensorflow as tf

from rainscalegan.nn.replicas import replica_number
from rainscalegan.recipes.encoding import Batch
from rainscalegan.training.placement import Placement
from rainscalegan.utils.errors import InputError

Losses = dict[str, float]


class Workers:
    def __init__(self, placement: Placement) -> None:
        """Set up the devices. This must happen before TensorFlow runs its first operation."""
        self.placement, self.strategy = placement, _strategy_for(placement)
        self._gathered = tf.function(
            lambda own: self.strategy.gather(self.strategy.run(lambda: own[None]), axis=0),
            autograph=False,
        )

    def stepper(
        self, learner: keras.Model, on_traced: Callable[[tf.Graph], None] | None = None
    ) -> Callable[[Batch], Losses]:
        """Return a function that splits a batch among the replicas and runs `train_step` on each.

        Keras's `fit` is not used, because it fails with several workers. `on_traced` gets
        the step's graph before it first runs.
        """
        replicas = self.placement.replicas

        def share_of(values: tf.Tensor) -> tf.Tensor:
            return tf.gather(tf.stack(tf.split(values, replicas)), replica_number())

        def replica_step(batch: Batch) -> dict[str, tf.Tensor]:
            learner.reset_metrics()
            own = tf.nest.map_structure(share_of, batch) if replicas > 1 else batch
            return learner.train_step(own)

        @tf.function(autograph=False)
        def step(batch: Batch) -> dict[str, tf.Tensor]:
            losses = self.strategy.run(replica_step, (batch,))
            return {name: self.strategy.reduce("MEAN", loss, None) for name, loss in losses.items()}

        def take_step(batch: Batch) -> Losses:
            if on_traced and not step.experimental_get_tracing_count():
                on_traced(step.get_concrete_function(batch).graph)
            with _in_company():
                return {name: float(loss) for name, loss in step(batch).items()}

        return take_step

    def gather(self, *numbers: float) -> np.ndarray:
        """Collect a row of numbers from each replica, chief first. All workers must call it."""
        if self.placement.workers == 1:
            return np.array([numbers], np.float64)
        with _in_company():
            return self._gathered(tf.constant(numbers, tf.float64)).numpy()


@functools.cache
def _strategy_for(placement: Placement) -> tf.distribute.Strategy:
    if placement.replicas == 1:
        return tf.distribute.get_strategy()
    count, gpus = placement.devices, tf.config.list_physical_devices("GPU")
    if count > len(gpus) and (gpus or (placement.workers > 1 and count > 1)):
        raise InputError(f"This machine has {len(gpus)} GPU(s), not {count}. Lower --devices.")
    try:
        if placement.workers > 1:
            tf.config.set_visible_devices(gpus[:count], "GPU")
            return tf.distribute.MultiWorkerMirroredStrategy()
        if not gpus:
            (cpu,) = tf.config.list_physical_devices("CPU")
            parts = [tf.config.LogicalDeviceConfiguration()] * count
            tf.config.set_logical_device_configuration(cpu, parts)
    except RuntimeError:
        raise InputError(
            "TensorFlow has already started in this process, and its devices are fixed. Call "
            "`train` before anything else that uses it."
        ) from None
    except tf.errors.OpError as error:
        raise InputError(
            f"The workers of TF_CONFIG could not be joined ({error.message.splitlines()[0]}). "
            "Check its hosts, and that its ports are free."
        ) from None
    return tf.distribute.MirroredStrategy([f"{'GPU' if gpus else 'CPU'}:{n}" for n in range(count)])


@contextmanager
def _in_company() -> Iterator[None]:
    try:
        yield
    except (tf.errors.UnavailableError, tf.errors.AbortedError, tf.errors.CancelledError):
        raise ConnectionError(
            "Another worker has stopped. Start all of them again with --resume."
        ) from None
