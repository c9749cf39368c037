import keras
import numpy as np
import pytest
import tensorflow as tf

from rainscalegan.recipes.building import build_learner
from rainscalegan.recipes.forecasts.batches import ForecastBatches, fit_ranges
from rainscalegan.recipes.registry import choose_recipe
from tests.support import hindcast


def first_step(name, size, changes):
    dataset, recipe = hindcast(), choose_recipe(name, size, {"precision": "float32"} | changes)
    encoding = fit_ranges(recipe, dataset)
    batch = ForecastBatches(dataset, recipe, encoding)(0)
    learner = build_learner(recipe, encoding, (5, 6))
    learner.generator.residual.kernel.assign(0 * learner.generator.residual.kernel)
    loss = learner.train_step(tf.nest.map_structure(tf.constant, batch))["generator_loss"]
    condition, observed = batch
    land = condition["valid"] > 0
    return (
        learner,
        float(loss),
        condition["inputs"].swapaxes(0, 1)[..., :1][:, land],
        observed[land],
    )


def test_full_size_is_the_published_network_with_its_sgd_and_l2_loss():
    learner, loss, members, observed = first_step("vdsr", "full", {})
    assert learner.generator.count_params() == (9 * 64 + 64) + 18 * (9 * 64 * 64 + 64) + (
        9 * 64 + 1
    )
    optimizer = learner.generator_optimizer
    assert isinstance(optimizer, keras.optimizers.SGD)
    assert (float(optimizer.learning_rate), optimizer.momentum) == pytest.approx((1e-4, 0.9))
    # Without a residual, the output is the interpolated input.
    assert loss == pytest.approx(np.sqrt(np.mean((members - observed) ** 2)), rel=1e-4)
    assert 0 <= observed.min() <= observed.max() <= 1
    assert learner.generator.residual.kernel.numpy().any()


def test_vdsd_has_the_l1_loss_over_the_land():
    _, loss, members, observed = first_step("vdsd", "small", {})
    assert loss == pytest.approx(np.abs(members - observed).mean(), rel=1e-4)


def test_the_extension_scores_the_members_of_one_forecast_together():
    _, loss, roots, observed = first_step("vdsd", "small", {"loss": "crps", "square_roots": True})
    members = roots**2
    spread = np.abs(members[:, None] - members).sum(axis=(0, 1)).mean() / (2 * 3 * 2)
    assert loss == pytest.approx(
        np.abs(members - observed).mean() - (1 - 0.05 / 3) * spread, rel=1e-4
    )
