"""A new model in one file: conditional flow matching (Lipman et al. 2023).

A network learns the velocity that carries noise, along a straight line, to the detail that the
coarse field lacks. Downscaling follows that velocity in small steps.

    python examples/flow_matching.py RUN --minutes 5
"""

import argparse
import dataclasses
import math
import time
from typing import Any, ClassVar

import rainscalegan as rsg

rsg.start_tensorflow()

import keras  # noqa: E402
import tensorflow as tf  # noqa: E402


def velocity_network(width: int, depth: int, patch: int) -> keras.Model:
    """(state, coarse field, time) as three channels → velocity. It works on patches, for speed."""
    inputs = keras.Input((None, None, 3))
    features = keras.layers.Conv2D(width, patch, strides=patch)(inputs)
    for _ in range(depth):
        change = keras.layers.Conv2D(width, 3, padding="same", activation="silu")(features)
        features += keras.layers.Conv2D(width, 3, padding="same", kernel_initializer="zeros")(
            change
        )
    velocity = keras.layers.Conv2DTranspose(1, patch, strides=patch, dtype="float32")(features)
    return keras.Model(inputs, velocity)


class FlowGenerator(keras.Model):
    def __init__(self, recipe: "FlowRecipe") -> None:
        super().__init__(autocast=False)
        self.factor, self.steps = recipe.factor, recipe.flow_steps
        self.network = velocity_network(recipe.width, recipe.depth, math.gcd(recipe.factor, 4))

    def noise_shapes(self, coarse_shape: tuple[int, int]) -> list[tuple[int, int, int]]:
        return [(coarse_shape[0] * self.factor, coarse_shape[1] * self.factor, 1)]

    def interpolated(self, condition: dict[str, tf.Tensor]) -> tf.Tensor:
        coarse = condition["coarse"]
        return tf.image.resize(coarse, tf.shape(coarse)[1:3] * self.factor)

    def velocity(self, state: tf.Tensor, smooth: tf.Tensor, moment: Any) -> tf.Tensor:
        return self.network(tf.concat([state, smooth, moment + tf.zeros_like(state)], axis=-1))

    def call(
        self, condition: dict[str, tf.Tensor], noise: list[tf.Tensor], training: bool = False
    ) -> tf.Tensor:
        """Euler's method, from noise at time 0 to the detail at time 1."""
        smooth, state = self.interpolated(condition), noise[0]
        for step in range(self.steps):
            state += self.velocity(state, smooth, step / self.steps) / self.steps
        return smooth + state


class FlowMatching(rsg.Learner):
    def generator_loss(self, condition: dict[str, tf.Tensor], real: tf.Tensor) -> tf.Tensor:
        """The squared error of the velocity, at a random point between noise and the detail."""
        smooth = self.generator.interpolated(condition)
        detail = real - smooth
        noise = tf.random.stateless_normal(tf.shape(real), self.next_seed())
        moment = tf.random.stateless_uniform((tf.shape(real)[0], 1, 1, 1), self.next_seed())
        velocity = self.generator.velocity((1 - moment) * noise + moment * detail, smooth, moment)
        return tf.reduce_mean(condition["valid"] * tf.square(velocity - (detail - noise)))


@rsg.register_recipe
@dataclasses.dataclass(frozen=True)
class FlowRecipe(rsg.Recipe):
    name: str = "flow"
    steps_per_epoch: int | None = 4000
    batch_size: int = 16
    learning_rate: float = 1e-3
    beta_2: float = 0.99
    decay_share: float = 0.7
    width: int = 128
    scored_cells: int | None = 2**18
    depth: int = 4
    flow_steps: int = 32

    when_small: ClassVar[dict[str, Any]] = {"epochs": 2, "width": 64}

    def build_generator(self, encoding: rsg.Encoding) -> FlowGenerator:
        return FlowGenerator(self)

    def build_learner(self, encoding: rsg.Encoding, fine_shape: tuple[int, int]) -> FlowMatching:
        learner = FlowMatching(self.build_generator(encoding))
        learner.compile(keras.optimizers.Adam(self.learning_rate, self.beta_1, self.beta_2))
        return learner


def compare(run: str, members: int = 10) -> None:
    """Score the run and the shipped models on the radar sample's test tiles."""
    truth = rsg.load_dataset("radar-sample").samples("test")
    coarse = rsg.coarsen(truth, factor=8)
    for name in (run, "radar-paper", "radar-conserving"):
        model = rsg.load_model(name)
        rsg.downscale(coarse[:2], model)  # The first call traces the network.
        started = time.perf_counter()
        fine = rsg.downscale(coarse, model, members=members)
        rate = members * len(coarse) / (time.perf_counter() - started)
        scores = rsg.evaluate(fine, truth)
        print(
            f"{model.name}: CRPS {scores.crps:.3f} mm/h, LSD {scores.lsd:.2f} dB, "
            f"spread/skill {scores.spread_skill:.2f}, {rate:.0f} fields/s"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Train flow matching on the radar sample.")
    parser.add_argument("run", help="the run folder to write, or to continue")
    parser.add_argument("--minutes", type=float, default=5)
    arguments = parser.parse_args()
    rsg.train("radar-sample", arguments.run, recipe="flow", minutes=arguments.minutes, resume=True)
    compare(arguments.run)
