"""What the GANs' training models share: two networks, two optimisers, noise and mean losses."""

from collections.abc import Callable, Sequence
from typing import Any

import keras
import tensorflow as tf

from rainscalegan.models.layers import for_each_member
from rainscalegan.models.replicas import next_seed
from rainscalegan.training.descent import prepare

Condition = dict[str, tf.Tensor]
ContentLoss = Callable[[tf.Tensor, tf.Tensor], tf.Tensor]
"""Of the real fields, and of a batch of generated ones for each member."""


class Adversarial(keras.Model):
    """A subclass has the `train_step`, which takes a batch of (condition, real fine field)."""

    def __init__(
        self, generator: keras.Model, critic: keras.Model, losses: Sequence[str], **kwargs: Any
    ) -> None:
        # Batches stay float32 here; each network casts what it takes.
        super().__init__(dtype="float32", **kwargs)
        self.generator = generator
        self.critic = critic
        self.seeds = keras.random.SeedGenerator()
        self.trackers = {name: keras.metrics.Mean(name) for name in losses}
        self.built = True

    def compile(
        self, generator_optimizer: keras.Optimizer, critic_optimizer: keras.Optimizer
    ) -> None:
        """Take the optimisers, with loss scaling in float16. The networks must be built."""
        # XLA makes the folded generator over 20 times slower on a CPU.
        super().compile(optimizer=None, jit_compile=False)
        self.generator_optimizer = prepare(generator_optimizer, self.generator)
        self.critic_optimizer = prepare(critic_optimizer, self.critic)

    @property
    def optimizers(self) -> list[keras.Optimizer]:
        return [self.generator_optimizer, self.critic_optimizer]

    def generate(self, condition: Condition, members: int = 1) -> tf.Tensor:
        """A batch of fine fields for each member, one after the other, from fresh noise."""
        coarse = condition["coarse"]
        count = members * tf.shape(coarse)[0]
        noise = [
            tf.random.stateless_normal((count, *shape), next_seed(self.seeds))
            for shape in self.generator.noise_shapes(coarse.shape[-3:-1])
        ]
        fine = self.generator(condition, noise, training=True)
        return fine * for_each_member(condition["valid"], fine) if "valid" in condition else fine

    def mean_losses(self) -> dict[str, tf.Tensor]:
        return {name: tracker.result() for name, tracker in self.trackers.items()}
