"""The base class of the GANs, which adds a critic and its optimiser to a `Learner`."""

from collections.abc import Callable, Sequence
from typing import Any

import keras
import tensorflow as tf

from rainscalegan.gan import calling
from rainscalegan.gan.calling import Condition
from rainscalegan.gan.learner import Learner, serialised

ContentLoss = Callable[[tf.Tensor, tf.Tensor], tf.Tensor]
"""A loss of `(real, fake)`, where `fake` holds one batch for each member."""


class Adversarial(Learner):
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
        self.judge(condition, fine)
        self._build_optimizers()
        return fine

    def judge(self, condition: Condition, fine: tf.Tensor) -> tf.Tensor:
        """The critic's scores of one or more batches of fine fields."""
        return tf.cast(calling.judge(self.critic, condition, fine), tf.float32)

    def get_config(self) -> dict[str, Any]:
        return super().get_config() | {"critic": serialised(self.critic)}
