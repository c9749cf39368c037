import numpy as np
import pytest
import scipy.stats

from rainscalegan.utils.noise import Noise


def test_draws_are_normal_and_uncorrelated_along_every_axis():
    draws = Noise.for_array((12, 16, 16), members=12, seed=0).normal(0, (32, 32, 4))
    assert scipy.stats.kstest(draws.ravel(), "norm").statistic < 0.003
    others = [
        Noise.for_array((12, 16, 16), 12, seed).normal(stream, (32, 32, 4))
        for seed, stream in ((1, 0), (0, 1))
    ]
    for other in others + [np.roll(draws, 1, axis) for axis in range(5)]:
        assert abs(np.mean(draws * other)) < 0.006
        assert abs(np.mean(draws**2 * other**2) - 1) < 0.02


def test_a_block_draws_what_the_whole_domain_has_there():
    whole = Noise.for_array((4, 6, 6), members=3, seed=5).normal(2, (12, 12, 2))
    block = Noise(5, np.array([2]), np.array([1, 3]), np.arange(2, 5), np.array([5, 0])).normal(
        2, (6, 4, 2)
    )
    np.testing.assert_array_equal(block, whole[2:, 1::2, 4:10][:, :, :, [10, 11, 0, 1]])


def test_persistent_noise_is_a_standard_first_order_autoregression():
    days, cells = 86400 * np.arange(2000), np.arange(6)
    noise = Noise(0, np.arange(2), days, cells, cells, persistence=0.6, step=86400)
    draws = noise.normal(0, (6, 6, 1))
    for lag in (0, 1, 2, 3):
        product = draws[:, lag:] * draws[:, : 2000 - lag]
        assert abs(product.mean() - 0.6**lag) < 0.02
    assert abs((draws[0] * draws[1]).mean()) < 0.02
    part = Noise(0, np.arange(2), days[500:502], cells, cells, persistence=0.6, step=86400)
    np.testing.assert_array_equal(part.normal(0, (6, 6, 1)), draws[:, 500:502])


@pytest.mark.parametrize("persistence", [0.3, 0.9])
def test_persistent_phases_are_uniform_and_have_that_correlation(persistence):
    cells = np.arange(6)
    phases = Noise(0, np.arange(2), np.arange(2000), cells, cells, persistence).phases(0, (6, 6))
    assert abs((phases[:, 1:] * phases[:, :-1].conj()).mean() - persistence) < 0.01
    assert scipy.stats.kstest(np.angle(phases).ravel(), "uniform", (-np.pi, 2 * np.pi))[0] < 0.02
