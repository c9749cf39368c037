"""spateGAN's step and losses against equations 1–4 of Glawion et al. (2025)."""

import keras
import numpy as np
import pytest
import tensorflow as tf

from rainscalegan.models.spategan.model import CrossEntropyGan, SpaceTimeLoss
from rainscalegan.models.spategan.networks import TwoPathDiscriminator
from tests import by_hand
from tests.by_hand import COARSE, CRITIC, GENERATOR, RATE, REAL, Tiny


@pytest.mark.parametrize("options", [{}, {"adversarial_weight": 0.3}])
def test_one_step_follows_the_formulas(options, monkeypatch):
    networks = Tiny(by_hand.generator, GENERATOR), Tiny(by_hand.critic, CRITIC)
    gan = CrossEntropyGan(*networks, content_loss=SpaceTimeLoss(3, False, 0), **options)
    gan.compile(keras.optimizers.SGD(RATE), keras.optimizers.SGD(2 * RATE))
    draws = by_hand.recorded_draws(monkeypatch)
    reported = by_hand.one_step(gan)

    def losses(generator, critic):
        members = by_hand.generator(generator, COARSE, draws["normal"][0].reshape(3, *REAL.shape))
        real, fake = (
            1 / (1 + np.exp(-by_hand.critic(critic, COARSE, x))) for x in (REAL, members[0])
        )
        return {
            "critic_loss": -np.mean(np.log(real) + np.log(1 - fake)),
            "adversarial_loss": -np.mean(np.log(fake)),
            "content_loss": np.abs(members.mean(axis=0) - REAL).mean(),
        }

    def generator_loss(weights):
        own = losses(weights, CRITIC)
        return options.get("adversarial_weight", 1) * own["adversarial_loss"] + own["content_loss"]

    assert reported == pytest.approx(losses(GENERATOR, CRITIC), rel=1e-4)
    by_hand.assert_moved_to(gan.generator, GENERATOR, by_hand.descended(generator_loss, GENERATOR))
    critic = by_hand.descended(lambda w: losses(GENERATOR, w)["critic_loss"], CRITIC, 2 * RATE)
    by_hand.assert_moved_to(gan.critic, CRITIC, critic)


def test_the_crps_loss_follows_its_formula():
    random = np.random.default_rng(0)
    fields = random.gamma(0.5, size=(4, 2, 3, 4, 5, 1)) * np.reshape([1, 9], (2, 1, 1, 1, 1))
    means = fields[0].mean(axis=(1, 2, 3), keepdims=True)
    rain = fields / np.sqrt(means * means.mean())
    roots = np.sqrt(rain + 0.01)
    plain, root, *texture = (
        by_hand.crps(view[1:], view[0], 0.95)
        for view in (rain, roots, *(np.diff(roots, axis=axis) for axis in (2, 3, 4)))
    )
    real, fake = (tf.constant(one, tf.float32) for one in (fields[0], np.concatenate(fields[1:])))
    assert float(SpaceTimeLoss(3, True, 0.7)(real, fake)) == pytest.approx(
        plain + root + 0.7 * sum(texture), rel=1e-4
    )


def test_the_discriminator_sees_the_coarse_field():
    coarse, critic = tf.ones((1, 4, 4, 4, 1)), TwoPathDiscriminator(width=8, normalises=False)
    with tf.GradientTape() as tape:
        tape.watch(coarse)
        score = critic({"coarse": coarse}, tf.ones((1, 12, 24, 24, 1)))
    assert tape.gradient(score, coarse).numpy().any()
