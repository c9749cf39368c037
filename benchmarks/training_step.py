"""The paper's full-size training step at batch 64, against the same networks in literal layers."""

import functools
from collections.abc import Callable

import keras
import tensorflow as tf

from benchmarks.measuring import best_seconds
from rainscalegan.fields.grids import Grid
from rainscalegan.gan.wasserstein import WassersteinGan
from rainscalegan.nn import layers, precision
from rainscalegan.recipes.building import build_learner
from rainscalegan.recipes.encoding import Encoding
from rainscalegan.recipes.registry import choose_recipe
from rainscalegan.recipes.scaling import RootScaling
from rainscalegan.utils import tables


def paper_gan(policy: str) -> WassersteinGan:
    encoding = Encoding(RootScaling.plain(), RootScaling.plain(), None, Grid((8, 8)))
    return build_learner(choose_recipe("paper", "full", {"precision": policy}), encoding, (64, 64))


def literal(layer: keras.Layer) -> list[keras.Layer]:
    """The stock Keras layers that one of ours stands for."""
    if isinstance(layer, layers.UpsamplingConvolution):
        return [
            keras.layers.UpSampling2D(2),
            keras.layers.Conv2D(layer.filters, 4, padding="same", use_bias=False),
        ]
    if isinstance(layer, layers.HalvingConvolution):
        return [keras.layers.Conv2D.from_config(layer.get_config())]
    if isinstance(layer, layers.BatchNormalization):
        return [keras.layers.BatchNormalization()]
    if isinstance(layer, layers.Dropout):
        return [keras.layers.Dropout(layer.rate)]
    if getattr(layer, "activation", None) is layers.leaky_relu:
        return [keras.layers.LeakyReLU(layers.LEAKY_SLOPE)]
    return [type(layer).from_config(layer.get_config())]


def literal_gan(batch: tuple) -> WassersteinGan:
    ours, (condition, real) = paper_gan("float32"), batch
    generator, critic = type(ours.generator)(), type(ours.critic)()
    for network in (generator, critic):
        replaced, network.stack = (
            network.stack,
            [part for layer in network.stack for part in literal(layer)],
        )
        for layer in replaced:
            network._tracker.untrack(layer)
    gan = WassersteinGan(generator, critic)
    critic(condition, real), gan.generate(condition)
    assert (generator.count_params(), critic.count_params()) == (
        ours.generator.count_params(),
        ours.critic.count_params(),
    )
    gan.compile(keras.optimizers.Adam(2e-4), keras.optimizers.Adam(2e-4))
    return gan


def main() -> None:
    real = tf.random.uniform((64, 64, 64, 1), -1, 1)
    batch = {"coarse": tf.nn.avg_pool2d(real, 8, 8, "VALID"), "valid": tf.ones_like(real)}, real
    gans = {"Literal layers, float32": literal_gan(batch)}
    for policy in dict.fromkeys(["float32", precision.resolve("auto")]):
        gans[f"Ours, {policy}"] = paper_gan(policy)
    steps: dict[str, Callable[[], object]] = {
        name: functools.partial(tf.function(gan.train_step), batch) for name, gan in gans.items()
    }
    seconds = best_seconds(steps, repeats=4)
    slowest = seconds["Literal layers, float32"]
    rows: list[list[tables.Cell]] = [["Step", "Seconds", "Times as fast"]]
    rows += [[name, taken, slowest / taken] for name, taken in seconds.items()]
    print(tables.as_markdown(rows))


if __name__ == "__main__":
    main()
