"""Run every network at the sizes that oneDNN is worst at, and list the routines that it took."""

import functools
import json
import os
import tempfile

from rainscalegan.nn import backend

backend.start_tensorflow()

import tensorflow as tf  # noqa: E402

from rainscalegan import Critic, Generator, downscale, load_model  # noqa: E402
from rainscalegan.models.conserving import networks as conserving  # noqa: E402
from rainscalegan.models.spategan import networks as spategan  # noqa: E402
from rainscalegan.models.stochastic import networks as stochastic  # noqa: E402
from rainscalegan.models.vdsd import networks as vdsd  # noqa: E402
from rainscalegan.nn import precision  # noqa: E402
from tests.support import rain  # noqa: E402


def condition(batch, cells, factor):
    fine = tf.ones((batch, cells[0] * factor, cells[1] * factor, 1))
    corners = tf.zeros((batch, *cells, 2), tf.int32)
    return {
        "coarse": tf.ones((batch, *cells, 1)),
        "valid": fine,
        "static": fine,
        "corners": corners,
    }


def differentiate(network, *inputs, **options):
    with tf.GradientTape() as tape:
        output = network(*inputs, **options)
    tape.gradient(output, network.trainable_weights)


def train_generator(generator, given):
    batch, *_, rows, columns, _ = given["coarse"].shape
    noise = [tf.ones((batch, *shape)) for shape in generator.noise_shapes((rows, columns))]
    differentiate(generator, given, noise, training=True)


def train_critic(critic, given):
    fine = tf.identity(given["valid"])
    with tf.GradientTape() as outer:
        with tf.GradientTape() as inner:
            inner.watch(fine)
            score = critic(given, fine)
        loss = score + tf.reduce_sum(inner.gradient(score, fine) ** 2)
    outer.gradient(loss, critic.trainable_weights)


def train_all(batch, cells):
    given = functools.partial(condition, batch, cells)
    train_generator(Generator(cells, 8, width=16), given(8))
    for factor, domain in ((4, None), (3, cells)):
        generator = conserving.ConservingGenerator(factor, width=8, depth=0, coarse_shape=domain)
        train_generator(generator, given(factor))
    sizes = {"width": 4, "fine_width": 4, "depth": 0, "static_depth": 0}
    blocks = stochastic.Blocks(1, 1)
    generator = stochastic.StochasticGenerator(2, blocks=blocks, sources=(0,), **sizes)
    train_generator(generator, given(2))
    train_critic(Critic(width=512), given(8))
    train_critic(stochastic.TwoStreamCritic(14, width=8, sources=(0,)), given(14))
    differentiate(vdsd.VeryDeepNetwork(width=4, depth=1), given(1)["coarse"])


def train_in_time():
    given = {"coarse": tf.ones((1, 4, 4, 4, 1))}
    generator = spategan.SpateGenerator(width=4, fine_width=4, fine_blocks=0, reflects=False)
    train_generator(generator, given)
    differentiate(spategan.TwoPathDiscriminator(width=4), given, tf.ones((1, 12, 24, 24, 1)))


def downscale_one_step():
    for name, cells in (("radar-conserving", (5, 3)), ("radar-paper", (8, 8))):
        downscale(rain((1, *cells), units="mm h-1", freq="h"), load_model(name))


def score_an_epoch():
    """With weights that still change, and sizes that are left open."""
    network = vdsd.VeryDeepNetwork(width=4, depth=1)
    tf.function(network, [tf.TensorSpec((None, None, None, 1))])(tf.ones((1, 5, 3, 1)))


def routines_of(action):
    """The kind, routine and problem of each line that oneDNN prints."""
    stdout = os.dup(1)
    with tempfile.TemporaryFile("w+") as log:
        os.dup2(log.fileno(), 1)
        action()
        os.dup2(stdout, 1)
        log.seek(0)
        lines = [line.partition(",exec,cpu,")[2].split(",") for line in log if ",exec,cpu," in line]
    return sorted({(*fields[:3], fields[-2]) for fields in lines})


def main():
    if "avx2" not in backend.onednn_instructions():
        return None
    actions = {
        "training at batch 1": functools.partial(train_all, 1, (3, 5)),
        "training on one row": functools.partial(train_all, 3, (1, 3)),
        "training in time": train_in_time,
        "downscaling": downscale_one_step,
        "an epoch's scores": score_an_epoch,
    }
    routines = {name: routines_of(action) for name, action in actions.items()}
    return {"routines": routines, "precision": precision.resolve("auto")}


if __name__ == "__main__":
    print(json.dumps(main()))
