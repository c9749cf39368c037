"""The base classes of the training models, which hold the networks, optimisers and losses."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self

import keras
import numpy as np
import tensorflow as tf

from rainscalegan.nn import calling, memory
from rainscalegan.nn.calling import Condition
from rainscalegan.nn.layers import for_each_member
from rainscalegan.nn.losses import almost_fair_crps
from rainscalegan.nn.precision import with_loss_scaling
from rainscalegan.nn.replicas import batch_mean, next_seed, replica_count
from rainscalegan.utils.errors import InputError, notify

LEARNING_RATE = 2e-4

_UNSCALED = 2.0
_LOSS_NAMES = ("generator_loss", "critic_loss")

Loss = Callable[[Condition, tf.Tensor], Any]
"""A function from `(condition, real)` to a scalar, or to one scalar for each of some networks."""
ContentLoss = Callable[[tf.Tensor, tf.Tensor], tf.Tensor]
"""A loss of `(real, fake)`, where `fake` holds one batch for each member."""


@keras.saving.register_keras_serializable("rainscalegan")
class Learner(keras.Model):
    """Trains one generator on a loss. A subclass writes `generator_loss`.

    Mixed precision, several devices and resuming then work. Draw random numbers with
    `tf.random.stateless_normal(shape, self.next_seed())`, so that a resumed run repeats them.

    Args:
        generator: a Keras model. With a `noise_shapes(coarse_shape)` method, it is called as
            `generator(condition, noise)`. Without one, it is called with the condition alone,
            and draws its own noise.
        losses: the names of the losses that a step reports.

    Example:
        >>> import keras
        >>> import numpy as np
        >>> import rainscalegan as rsg
        >>> class MeanError(rsg.Learner):
        ...     def generator_loss(self, condition, real):
        ...         return keras.ops.mean(abs(self.generate(condition) - real))
        >>> learner = MeanError(keras.Sequential([keras.layers.Conv2DTranspose(1, 2, 2)]))
        >>> learner.compile()
        >>> history = learner.fit(np.ones((4, 2, 2, 1)), np.ones((4, 4, 4, 1)), verbose=0)
        >>> list(history.history)
        ['generator_loss', 'loss']
    """

    # A recipe's settings of the same names set these two.
    micro_batch_size: int | None = None
    recompute = False

    def __init__(
        self, generator: keras.Model, losses: Sequence[str] = ("generator_loss",), **kwargs: Any
    ) -> None:
        # Batches stay float32 here; each network casts what it takes.
        super().__init__(**kwargs | {"dtype": "float32"})
        self.generator = generator
        self.trackers = {name: keras.metrics.Mean(name, "float32") for name in losses}
        self.crps = keras.metrics.Mean("crps", "float32")
        self.seeds = self._make_seeds()

    def _make_seeds(self) -> keras.random.SeedGenerator | None:
        return keras.random.SeedGenerator()

    @property
    def networks(self) -> list[keras.Model]:
        return [self.generator]

    @property
    def optimizers(self) -> list[keras.Optimizer]:
        return [self.generator_optimizer]

    def compile(self, generator_optimizer: Any = None, **options: Any) -> None:
        """Set the optimiser: by default Adam, at a rate of 2e-4."""
        if given := {"loss", "loss_weights", "metrics", "weighted_metrics"} & options.keys():
            raise InputError(
                f"compile takes no {min(given)}: this model has its own losses. Give a GAN a "
                "`content_loss`, or override `generator_loss`."
            )
        generator_optimizer = generator_optimizer or options.get("optimizer")
        options.pop("optimizer", None)
        self.generator_optimizer = self._optimizer_for(self.generator, generator_optimizer)
        # XLA makes the transposed convolutions over 20 times slower on a CPU.
        super().compile(optimizer=None, **{"jit_compile": False} | options)
        self.optimizer = _Rates(self.optimizers)
        self._build_optimizers()

    def _optimizer_for(self, network: keras.Model, given: Any) -> keras.Optimizer:
        return with_loss_scaling(
            keras.optimizers.get(given or keras.optimizers.Adam(LEARNING_RATE)), network
        )

    def _build_optimizers(self) -> None:
        """Create the optimisers' variables now, so that a checkpoint can be restored into them."""
        if self.compiled and all(network.built for network in self.networks):
            for optimizer, network in zip(self.optimizers, self.networks, strict=True):
                if not optimizer.built:
                    optimizer.build(network.trainable_variables)

    def build(self, input_shape: Any) -> None:
        # A recipe has built its networks already, on a condition that is not all floats.
        if not (isinstance(input_shape, dict) and all(one.built for one in self.networks)):
            with tf.init_scope():
                self.build_on(calling.zeros(input_shape))

    def build_on(self, condition: Condition) -> tf.Tensor:
        """Create the weights by calling the generator once, without using the learner's seeds."""
        fine = self.generator(*calling.blank_arguments(self.generator, condition))
        self._build_optimizers()
        return fine

    def fit(
        self,
        x: Any = None,
        y: Any = None,
        batch_size: int | None = None,
        epochs: int = 1,
        verbose: Any = "auto",
        callbacks: Any = None,
        *arguments: Any,
        **options: Any,
    ) -> Any:
        """Keras's `fit`. Arrays are checked first, and the generator's loss is logged as `loss`."""
        if isinstance(y, np.ndarray):
            calling.require_arrays(x, y)
            if hasattr(self.generator, "fine_shape") and np.abs(y).max(initial=0) > _UNSCALED:
                notify(
                    "The generator's values lie in (−1, 1), and the fine fields do not. Scale them."
                )
        if not isinstance(callbacks, keras.callbacks.CallbackList):
            callbacks = [LossLogger(), *tf.nest.flatten(callbacks or [])]
        return super().fit(x, y, batch_size, epochs, verbose, callbacks, *arguments, **options)

    def summary(self, *args: Any, **kwargs: Any) -> None:
        if self.built:
            calling.record_shapes(self.networks, self.get_build_config()["input_shape"])
        super().summary(*args, **kwargs)

    def call(self, condition: Condition, training: bool = False) -> tf.Tensor:
        return self.generate(condition, training=training)

    def generate(self, condition: Condition, members: int = 1, training: bool = True) -> tf.Tensor:
        """Generate a batch for each member from new noise, and join them on the first axis."""
        count = members * tf.shape(calling.coarse_of(condition))[0]
        if shapes := calling.noise_shapes(self.generator, condition):
            noise = [self._draw(tf.random.stateless_normal, (count, *one)) for one in shapes]
            fine = calling.generate(self.generator, condition, noise, training)
        else:
            fine = self.generator(calling.repeated(condition, tf.zeros(count)), training=training)
        fine = tf.cast(fine, tf.float32)
        has_mask = isinstance(condition, dict) and "valid" in condition
        return fine * for_each_member(condition["valid"], fine) if has_mask else fine

    def next_seed(self) -> tf.Tensor:
        """A new seed for a stateless random function, which differs between devices."""
        return next_seed(self.seeds)

    def _draw(self, function: Any, shape: Sequence[Any]) -> tf.Tensor:
        return memory.draw(function, shape, self.seeds)

    def generator_loss(self, condition: Condition, real: tf.Tensor) -> tf.Tensor:
        """Return the generator's loss for one batch, as a scalar."""
        raise NotImplementedError(f"{type(self).__name__} must have a generator_loss method.")

    def train_step(self, batch: tuple) -> dict[str, tf.Tensor]:
        return self.update(self.generator, self.generator_loss, batch)

    def update(
        self, network: keras.Model | Sequence[keras.Model], loss: Loss, batch: tuple
    ) -> dict[str, tf.Tensor]:
        """Take one step of a network's optimiser, down the gradient of `loss(condition, real)`.

        Micro-batches, float16's loss scaling and several devices are all dealt with here. For a
        list of networks, `loss` returns a loss for each. Returns the means that `track` keeps.
        """
        is_one = isinstance(network, keras.Layer)
        networks: list[Any] = [network] if is_one else list(network)
        roles = [self.networks.index(one) for one in networks]
        optimizers = [self.optimizers[role] for role in roles]
        parts = self._in_parts(batch)
        for condition, real in parts:
            with tf.GradientTape(persistent=not is_one) as tape:
                losses = [loss(condition, real)] if is_one else loss(condition, real)
                objectives = [
                    scaled(optimizer, own + sum(one.losses), parts.share)
                    for optimizer, own, one in zip(optimizers, losses, networks, strict=True)
                ]
            gradients = [
                parts.add(optimizer, tape.gradient(objective, one.trainable_variables))
                for optimizer, objective, one in zip(optimizers, objectives, networks, strict=True)
            ]
            named = {_LOSS_NAMES[role]: own for role, own in zip(roles, losses, strict=True)}
            means = self.track(**{name: named[name] for name in named if name in self.trackers})
        for optimizer, one, summed in zip(optimizers, networks, gradients, strict=True):
            apply_gradients(optimizer, one, summed)
        return means

    def test_step(self, batch: tuple) -> dict[str, tf.Tensor]:
        """`loss` is the fair CRPS of two members, in the data's scaled units."""
        condition, real = self.unpack(batch)
        members = tf.stack(tf.split(self.generate(condition, 2, training=False), 2))
        self.crps.update_state(almost_fair_crps(members, real, 1), tf.shape(real)[0])
        return {"loss": self.crps.result()}

    def unpack(self, batch: tuple) -> tuple[Condition, tf.Tensor]:
        """Split a batch from `fit` into the condition and the real fine fields."""
        condition, real, weights = keras.utils.unpack_x_y_sample_weight(batch)
        if real is None or weights is not None:
            raise InputError("Give the coarse and the fine fields, without weights: fit(x, y).")
        if not isinstance(condition, dict):
            calling.require_images(condition, real)
            condition = tf.cast(condition, tf.float32)
        if not self.built:
            self.build(calling.shape_of(condition))
        return condition, tf.cast(real, tf.float32)

    def micro_batches(self, batch: tuple) -> Iterator[tuple[Condition, tf.Tensor]]:
        """Unpack a batch, in parts if `micro_batch_size` is set, as `update` does by itself."""
        return iter(self._in_parts(batch))

    def _in_parts(self, batch: tuple) -> memory.MicroBatches:
        return memory.MicroBatches(
            self.unpack(batch), self.micro_batch_size, recompute=self.recompute
        )

    def track(self, **losses: tf.Tensor) -> dict[str, tf.Tensor]:
        """Add the losses to their running means, and return all the means."""
        for name, loss in losses.items():
            self.trackers[name].update_state(loss, memory.current_batch().share)
        return {name: tracker.result() for name, tracker in self.trackers.items()}

    def get_config(self) -> dict[str, Any]:
        return {"name": self.name, "generator": serialised(self.generator)}

    @classmethod
    def from_config(cls, config: dict[str, Any]) -> Self:
        return cls(**keras.saving.deserialize_keras_object(config))

    def get_compile_config(self) -> dict[str, Any]:
        if not self.compiled:
            return {}
        return {"optimizers": keras.saving.serialize_keras_object(self.optimizers)}

    def compile_from_config(self, config: dict[str, Any]) -> None:
        self.compile(*keras.saving.deserialize_keras_object(config["optimizers"]))


class Adversarial(Learner):
    """A learner with a critic, which has an optimiser of its own."""

    _is_scoring = False

    def __init__(
        self, generator: keras.Model, critic: keras.Model, losses: Sequence[str], **kwargs: Any
    ) -> None:
        super().__init__(generator, losses, **kwargs)
        self.critic = critic

    @property
    def networks(self) -> list[keras.Model]:
        return [self.generator, self.critic]

    @property
    def optimizers(self) -> list[keras.Optimizer]:
        return [self.generator_optimizer, self.critic_optimizer]

    def compile(
        self, generator_optimizer: Any = None, critic_optimizer: Any = None, **options: Any
    ) -> None:
        """Set the two optimisers: by default Adam, at a rate of 2e-4."""
        if critic_optimizer is None and options.get("optimizer"):
            # Keras's usual argument sets both, and each network needs an optimiser of its own.
            shared = keras.optimizers.get(options["optimizer"])
            critic_optimizer = type(shared).from_config(shared.get_config())
        self.critic_optimizer = self._optimizer_for(self.critic, critic_optimizer)
        super().compile(generator_optimizer, **options)

    def build_on(self, condition: Condition) -> tf.Tensor:
        fine = super().build_on(condition)
        with self._scoring():
            self.judge(condition, fine)
        self._build_optimizers()
        return fine

    def judge(self, condition: Condition, fine: tf.Tensor) -> tf.Tensor:
        """The critic's scores of one or more batches of fine fields.

        The critic is called with `training=True`, except by `evaluate` and in validation.
        """
        scores = calling.judge(self.critic, condition, fine, training=not self._is_scoring)
        return tf.cast(scores, tf.float32)

    def evaluate(self, *arguments: Any, **options: Any) -> Any:
        with self._scoring():
            return super().evaluate(*arguments, **options)

    def test_on_batch(self, *arguments: Any, **options: Any) -> Any:
        with self._scoring():
            return super().test_on_batch(*arguments, **options)

    @contextmanager
    def _scoring(self) -> Iterator[None]:
        """A flag, because users' losses call `judge` and are not told who calls them."""
        before, self._is_scoring = self._is_scoring, True
        try:
            yield
        finally:
            self._is_scoring = before

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"critic": serialised(self.critic)}


class LossLogger(keras.callbacks.Callback):
    """Adds the `loss` that `TerminateOnNaN` and others look for. It must be the first callback.

    That is the generator's loss, or else the sum of the losses. `train_step` leaves it out,
    because a run's history has one column for each of its results.
    """

    def on_train_batch_end(self, batch: int, logs: Any = None) -> None:
        if "loss" not in logs:
            own = [logs[name] for name in self.model.trackers if name in logs]
            logs["loss"] = logs.get("generator_loss", sum(own or logs.values()))

    on_epoch_end = on_train_batch_end


def scaled(optimizer: keras.Optimizer, loss: tf.Tensor, share: float) -> tf.Tensor:
    """Scale a loss for float16, and weight it by its replica's and its micro-batch's share."""
    return optimizer.scale_loss(loss / (replica_count() / share))


def apply_gradients(
    optimizer: keras.Optimizer, network: keras.Model, gradients: list[tf.Tensor]
) -> None:
    if replica_count() > 1 and isinstance(optimizer, keras.optimizers.LossScaleOptimizer):
        # Keras checks only one replica for overflow. Sharing any NaN makes them all skip the step.
        zero_or_nan = batch_mean(tf.stack([tf.reduce_sum(0 * part) for part in gradients]))
        gradients[0] += zero_or_nan
    optimizer.apply(gradients, network.trainable_variables)


def serialised(network: keras.Model) -> dict[str, Any]:
    """Serialise a network without its build config, which fails for a model with two inputs."""
    stored = keras.saving.serialize_keras_object(network)
    if isinstance(network, keras.Sequential):
        return stored
    return {key: value for key, value in stored.items() if key != "build_config"}


class _Rates:
    """Stands in for `model.optimizer`, so that a callback scales all learning rates together."""

    def __init__(self, optimizers: list[keras.Optimizer]) -> None:
        self._optimizers = optimizers
        rates = [float(keras.ops.convert_to_numpy(one.learning_rate)) for one in optimizers]
        self._ratios = [rate / rates[0] if rates[0] else 1 for rate in rates]

    @property
    def learning_rate(self) -> Any:
        return self._optimizers[0].learning_rate

    @learning_rate.setter
    def learning_rate(self, rate: float) -> None:
        for optimizer, ratio in zip(self._optimizers, self._ratios, strict=True):
            optimizer.learning_rate = ratio * rate

    @property
    def variables(self) -> list[keras.Variable]:
        return [variable for optimizer in self._optimizers for variable in optimizer.variables]

    def __getattr__(self, name: str) -> Any:
        if name not in ("built", "iterations", "name"):
            raise AttributeError(name)
        return getattr(self._optimizers[0], name)
