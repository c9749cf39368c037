import numpy as np
import pytest
import scipy.stats

from paper_repro.daust2024 import distributions


@pytest.mark.parametrize("seed", range(4))
def test_ks_agrees_with_scipy_also_with_ties(seed):
    random = np.random.default_rng(seed)
    one, other = (
        np.maximum(random.normal(mean, 1, (n, 3, 2)), 0) for mean, n in ((0, 40), (0.4, 55))
    )
    expected = scipy.stats.ks_2samp(one, other).statistic
    np.testing.assert_allclose(distributions.cell_ks(one, other), expected, atol=1e-12)


def test_the_rank_cdf_and_its_error():
    np.testing.assert_allclose(
        distributions.rank_cdf(np.array([0.5, 0, 0, 0.5])), [0, 0.5, 0.5, 0.5, 1]
    )
    assert distributions.rank_cdf_error(np.array([0.5, 0, 0, 0.5])) == 0.25
    assert distributions.rank_cdf_error(np.full(5, 0.2)) == pytest.approx(0)


def test_members_with_thin_tails_rank_the_true_extremes_outermost():
    random = np.random.default_rng(0)
    members, truth = random.normal(0, 0.5, (4, 30, 20, 20)), random.normal(size=(30, 20, 20))
    assert distributions.extreme_ranks(members, truth, 0.99).tolist() == [0, 0, 0, 0, 1]
    assert distributions.extreme_ranks(members, truth, 0.01).tolist() == [1, 0, 0, 0, 0]


def test_twice_the_amplitude_is_four_times_the_power_whatever_the_mean():
    truth = np.random.default_rng(0).normal(size=(3, 16, 16))
    truth[:, 0, 0] = np.nan
    np.testing.assert_allclose(distributions.spectrum_ratios(2 * truth + 280, truth), 4)


@pytest.mark.parametrize("correlation", [0, 0.5, 0.8])
def test_mutual_information_of_gaussians_is_r_squared_under_any_rescaling(correlation):
    covariance = [[1, correlation], [correlation, 1]]
    one, other = np.random.default_rng(0).multivariate_normal([0, 0], covariance, (128, 128)).T
    score = distributions.normalised_mutual_information(one, np.exp(other))
    assert score == pytest.approx(correlation**2, abs=0.04)
    assert np.isnan(distributions.normalised_mutual_information(one, 0 * other))
