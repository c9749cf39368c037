import numpy as np
import pytest
import tensorflow as tf

from rainscalegan.models.conserving.model import EnsembleLoss
from rainscalegan.verification.spectra import ring_averager
from tests import by_hand


def test_the_loss_follows_its_formula():
    roots = np.random.default_rng(0).gamma(1, 0.1, size=(4, 2, 6, 8))
    rain, power = roots**2, np.abs(np.fft.rfft2(roots**2)) ** 2
    jumps = [np.abs(np.diff(rain, axis=axis)).mean(axis=5 - axis) for axis in (2, 3)]
    weighted_views = [
        (1, rain),
        (2, roots),
        (3, np.diff(roots, axis=2)),
        (3, np.diff(roots, axis=3)),
        (50, np.concatenate(jumps, axis=2)),
        (0.7, np.log(power.reshape(4, 2, -1) @ ring_averager((6, 8)).toarray().T + 1e-3)),
        (11, rain.max(axis=(2, 3))),
    ]
    expected = sum(
        weight * by_hand.crps(view[1:], view[0], 0.95) for weight, view in weighted_views
    )
    real, fake = (
        tf.constant(one[..., None], tf.float32) for one in (roots[0], np.concatenate(roots[1:]))
    )
    assert float(EnsembleLoss(3, 2, 3, 50, 0.7, 11)(real, fake)) == pytest.approx(
        expected, rel=1e-4
    )


def test_the_roughness_term_sees_grid_lines_but_not_where_the_rain_is():
    def roughness_term(real, fake):
        roots = [tf.sqrt(tf.constant(rain[None, :, :, None], tf.float32)) for rain in (real, fake)]
        pair = roots[0], tf.concat([roots[1]] * 2, axis=0)
        return float(EnsembleLoss(2, 0, 0, 1, 0, 0)(*pair) - EnsembleLoss(2, 0, 0, 0, 0, 0)(*pair))

    ramp = np.tile(np.arange(1.0, 9), (8, 1))
    stairs = np.tile(np.repeat([2.5, 6.5], 4), (8, 1))
    assert roughness_term(ramp, ramp[:, ::-1]) == pytest.approx(0, abs=1e-5)
    # Of 14 boundaries, six lose a jump of 1 and one gains a jump of 3.
    assert roughness_term(ramp, stairs) == pytest.approx(9 / 14, rel=1e-4)
