import numpy as np
import pytest
import scipy.special
import tensorflow as tf

from rainscalegan.recipes.building import build_learner
from rainscalegan.recipes.forecasts.batches import ForecastBatches, fit_ranges
from rainscalegan.recipes.registry import choose_recipe
from tests.support import hindcast


def test_a_step_has_the_relativistic_losses_and_moves_both_networks():
    dataset = hindcast()
    recipe = choose_recipe("esrgan", "small", {"precision": "float32", "depth": 1})
    encoding = fit_ranges(recipe, dataset)
    condition, observed = batch = ForecastBatches(dataset, recipe, encoding)(0)
    gan = build_learner(recipe, encoding, (5, 6))
    gan.critic.layers[-1].kernel.assign(3000 * gan.critic.layers[-1].kernel)  # A firm opinion.
    land = condition["valid"]
    fake = gan.generator(condition["inputs"][:, 0]).numpy() * land
    real, drawn = (gan.critic(fields).numpy() for fields in (observed * land, fake))
    real_wins, fake_wins = map(scipy.special.expit, (real - drawn.mean(), drawn - real.mean()))
    before = [network.get_weights()[0] for network in (gan.generator, gan.critic)]

    losses = gan.train_step(tf.nest.map_structure(tf.constant, batch))

    expected = {
        "critic_loss": -np.mean(np.log(real_wins) + np.log(1 - fake_wins)),
        "adversarial_loss": -np.mean(np.log(fake_wins) + np.log(1 - real_wins)),
        "content_loss": np.abs(fake - observed)[land > 0].mean(),
    }
    assert {name: float(losses[name]) for name in expected} == pytest.approx(expected, rel=1e-3)
    assert expected["critic_loss"] != pytest.approx(expected["adversarial_loss"], rel=1e-2)
    gan.train_step(tf.nest.map_structure(tf.constant, batch))
    for network, weights in zip((gan.generator, gan.critic), before, strict=True):
        assert (network.get_weights()[0] != weights).any()
