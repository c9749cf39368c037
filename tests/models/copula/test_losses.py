"""The copula model's loss, against the CRPS's definition."""

import keras
import numpy as np
import pytest
import scipy.stats
import tensorflow as tf

from rainscalegan.models.copula import model, networks
from rainscalegan.models.copula.model import CopulaLearner, marginal_crps
from tests import by_hand

RANDOM = np.random.default_rng(0)


def constant(*arrays):
    return [tf.constant(values, tf.float32) for values in arrays]


def test_the_marginal_loss_is_the_crps_of_the_censored_normal():
    centre, spread = RANDOM.normal(size=(1, 1, 2, 3)), RANDOM.uniform(0.3, 1, (1, 1, 2, 3))
    rain, valid = np.array([[[0, 0.3, 2], [0, 5, 1]]]), np.array([[[1, 1, 1], [1, 1, 0]]])
    amounts = np.arange(0.0005, 40, 0.001)[:, None, None, None]
    below = scipy.stats.norm.cdf(amounts, centre[0], spread[0])
    expected = (valid * 0.001 * np.square(below - (amounts >= rain)).sum(axis=0)).mean()
    levels = np.arange(0.00025, 1, 0.0005)[:, None, None, None, None]
    loss = model.marginal_crps(*constant(centre, spread, rain, valid, levels))
    assert float(loss) == pytest.approx(expected, rel=2e-3)


def structure_by_hand(members, truth, valid):
    fields, total = np.concatenate([members, truth[None]]) * valid, 0
    while min(valid.shape[1:]) > 1:
        for axis in (-2, -1):
            steps = np.diff(fields, axis=axis) * (np.diff(valid, axis=axis) == 0)
            steps = np.abs(steps).mean(axis=(-2, -1))
            total += by_hand.crps(steps[:-1], steps[-1], 1)
        rows, columns = (length // 2 * 2 for length in valid.shape[1:])
        fields, valid = (
            sum(one[..., y:rows:2, x:columns:2] for y in (0, 1) for x in (0, 1)) / 4
            for one in (fields, valid)
        )
    return total + by_hand.crps(fields[:-1], fields[-1], 1)


def test_a_step_adds_both_parts_and_each_trains_its_own_weights(monkeypatch):
    keras.utils.set_random_seed(0)
    sizes = {"width": 4, "depth": 0, "networks": 2, "dropout": 0}
    generator = networks.CopulaGenerator((5, 7), np.ones((6, 9), "float32"), 2, **sizes)
    model, valid = CopulaLearner(generator), RANDOM.random((3, 6, 9)) > 0.2
    coarse, season, rain, mask = constant(
        RANDOM.normal(size=(3, 5, 7, 3)), np.ones((3, 2)), RANDOM.gamma(1, size=valid.shape), valid
    )
    condition = {"coarse": coarse, "season": season, "valid": mask[..., None]}
    draws = by_hand.recorded_draws(monkeypatch)
    with tf.GradientTape(persistent=True) as tape:
        loss = model.generator_loss(condition, rain[..., None])
        centre, spread = generator.distributions(condition, training=True)
        levels = (np.arange(3)[:, None, None, None, None] + draws["uniform"][-1]) / 3
        marginal = marginal_crps(centre, spread, tf.sqrt(rain), mask, *constant(levels))
    noise = (
        generator.random_field(constant(*draws["normal"][-len(generator.random_field.shapes) :]))
        .numpy()
        .reshape(2, 3, 6, 9)
    )
    roots = np.maximum(np.mean(centre, 0) + np.mean(spread, 0) * noise, 0)
    expected = float(marginal) + structure_by_hand(roots, np.sqrt(rain), 1.0 * valid)
    assert float(loss) == pytest.approx(expected, rel=1e-4)
    local = generator.marginals[0].local
    np.testing.assert_allclose(*(tape.gradient(one, local) for one in (loss, marginal)), atol=1e-7)
    assert np.abs(tape.gradient(loss, generator.random_field.shares)).min() > 0
    assert levels.min() > 0 and levels.max() < 1


def test_the_random_field_has_unit_variance_everywhere():
    field = networks.RandomField((5, 12))
    field.shares.assign(RANDOM.normal(0, 0.2, field.shares.shape))
    field.stretches.assign(RANDOM.normal(0, 0.2, field.stretches.shape))
    draws = field(constant(*(RANDOM.normal(size=(8000, *shape)) for shape in field.shapes)))
    np.testing.assert_allclose(np.std(draws, axis=0), 1, atol=0.04)
