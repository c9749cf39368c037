"""Micro-batches and recomputing take the step that the whole batch takes, in less memory."""

import keras
import numpy as np
import pytest
import tensorflow as tf

from rainscalegan import choose_recipe, load_dataset
from rainscalegan.models.spategan.networks import instance_norm
from rainscalegan.nn.memory import traced_bytes
from rainscalegan.recipes.building import build_learner
from tests.trainings import tiny_training

PUBLISHED_SPATEGAN = {"content_loss": "l1", "instance_norm": True, "reflection": True}
CASES = {
    "conserving": {"critic_updates": 2, "adversarial_weight": 1},
    "stochastic": {"adversarial_weight": 1},
    "spategan": PUBLISHED_SPATEGAN | {"adversarial_weight": 1},
    "paper": {"freeze_statistics_after": 0},
    "copula": {},
}


def prepared(name, **settings):
    """A learner under plain gradient descent, whose steps are its gradients, and a batch."""
    options = tiny_training(name)
    factor = {"factor": options["factor"]} if "factor" in options else {}
    changes = options["settings"] | factor | CASES[name] | {"batch_size": 3} | settings
    recipe = choose_recipe(name, "small", changes)
    dataset = recipe.paired(load_dataset(options["data"]), options.get("covariates"))
    dataset = dataset.with_static(options["static"]) if "static" in options else dataset
    encoding = recipe.fit_encoding(dataset)
    batches = recipe.batches(dataset, encoding)
    learner = build_learner(recipe, encoding, batches.shape)
    learner.compile(*(keras.optimizers.SGD(0.01) for _ in learner.networks))
    recipe.before_step(learner, 0)
    return learner, tf.nest.map_structure(tf.constant, batches(0))


def step_of(learner, batch, **savings):
    """The losses and each network's change. The learner is then put back as it was."""
    learner.micro_batch_size = savings.get("micro_batch_size")
    learner.recompute = savings.get("recompute", False)

    def weights():
        each = (network.trainable_variables for network in learner.networks)
        return [np.concatenate([one.numpy().ravel() for one in own]) for own in each]

    state, before = [one.numpy() for one in learner.variables], weights()
    # Eagerly, the gradients of 3-D convolutions take a slow routine.
    step = tf.function(learner.train_step) if len(batch[1].shape) == 5 else learner.train_step
    losses = [float(loss) for _, loss in sorted(step(batch).items())]
    changes = [new - old for new, old in zip(weights(), before, strict=True)]
    for variable, value in zip(learner.variables, state, strict=True):
        variable.assign(value)
    return losses, changes


def distance(one, other):
    return max(np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in zip(one, other, strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_step_is_that_of_the_whole_batch_with_its_noise_and_dropout(name):
    learner, batch = prepared(name)
    losses, changes = step_of(learner, batch)
    recomputing = [{"recompute": True}] * (name in ("stochastic", "spategan"))
    for savings in ({"micro_batch_size": 2}, *recomputing):
        own_losses, own_changes = step_of(learner, batch, **savings)
        np.testing.assert_allclose(own_losses, losses, rtol=1e-4, atol=1e-6)
        assert distance(own_changes, changes) < 2e-3
    learner.next_seed()
    assert distance(step_of(learner, batch)[1], changes) > 2e-2, "other noise gives another step"


@pytest.mark.slow
def test_batch_normalisation_makes_micro_batches_differ():
    learner, batch = prepared("paper", freeze_statistics_after=None)
    assert (
        distance(step_of(learner, batch, micro_batch_size=2)[1], step_of(learner, batch)[1]) > 0.1
    )


@pytest.mark.slow
def test_each_saving_lowers_the_traced_memory():
    learner, batch = prepared("stochastic", batch_size=8, critic_updates=0, dense_layers=4)

    def traced(size, recompute):
        learner.micro_batch_size, learner.recompute = size, recompute
        step = tf.function(learner.train_step, autograph=False)
        return traced_bytes(step.get_concrete_function(batch).graph)

    assert max(traced(4, False), traced(None, True)) < 0.8 * traced(None, False)


def test_traced_memory_counts_what_is_alive_at_once():
    def chain(values):
        first = tf.sin(values)
        tf.tile(values, [100])  # Nothing uses this.
        return tf.cos(tf.exp(tf.identity(first))) + first

    graph = tf.function(chain).get_concrete_function(tf.TensorSpec([1000])).graph
    assert traced_bytes(graph) == 3 * 4000


def test_instance_norm_has_the_gradient_of_its_formula():
    values, upstream = tf.constant(
        np.random.default_rng(0).normal(2, 3, (2, 2, 3, 4, 5, 2)), "float32"
    )
    with tf.GradientTape(persistent=True) as tape:
        tape.watch(values)
        mean, variance = tf.nn.moments(values, (1, 2, 3), keepdims=True)
        outputs = instance_norm(values), (values - mean) / tf.sqrt(variance + 1e-5)
    ours, automatic = (tape.gradient(one, values, upstream) for one in outputs)
    np.testing.assert_allclose(ours, automatic, atol=1e-5)
