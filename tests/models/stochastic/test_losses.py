import numpy as np
import pytest
import tensorflow as tf

from rainscalegan.models.stochastic.model import StochasticLoss
from rainscalegan.models.stochastic.networks import TwoStreamCritic
from tests import by_hand


@pytest.mark.parametrize("side", [1, 2])
@pytest.mark.parametrize(("is_crps", "is_fair"), [(False, False), (True, False), (True, True)])
def test_the_loss_follows_its_formula(is_crps, is_fair, side):
    fields = np.random.default_rng(0).normal(size=(4, 2, 4, 6, 2))
    seen = fields.reshape(4, 2, 4 // side, side, 6 // side, side, 2).mean(axis=(3, 5))
    expected = np.abs(seen[1:].mean(axis=0) - seen[0]).mean()
    expected = by_hand.crps(seen[1:], seen[0], 0.95 * is_fair) if is_crps else expected
    real, fake = (tf.constant(one, tf.float32) for one in (fields[0], np.concatenate(fields[1:])))
    loss = StochasticLoss(20, 3, is_crps, is_fair, side)
    assert float(loss(real, fake)) == pytest.approx(20 * expected, rel=1e-4)


@pytest.mark.parametrize("sees_coarse", [True, False])
def test_the_critic_sees_the_coarse_field_unless_told_not_to(sees_coarse):
    critic, fine = TwoStreamCritic(2, width=8, sees_coarse=sees_coarse), tf.ones((1, 4, 4, 1))
    scores = [critic({"coarse": tf.fill((1, 2, 2, 1), value)}, fine) for value in (0.0, 1.0)]
    assert bool(scores[0] != scores[1]) == sees_coarse


def test_only_the_texture_term_tells_a_chequerboard_from_a_smooth_field():
    signs = np.where(np.indices((4, 4)).sum(axis=0) % 2, 1.0, -1.0)[None, ..., None]
    real = tf.ones((1, 4, 4, 1))
    smooth, chequered = (
        tf.constant(np.concatenate([one, -one]), tf.float32) for one in (signs**2, signs)
    )
    plain, textured = (StochasticLoss(1, 2, True, False, 1, weight) for weight in (0, 3))
    assert plain(real, smooth) == plain(real, chequered) == textured(real, smooth)
    # Along each axis the members' differences are ±2 and the truth's 0, so their CRPS is 1.
    assert float(textured(real, chequered) - plain(real, chequered)) == pytest.approx(3 * 2)
