import numpy as np
import pytest
import scipy.stats

from paper_repro.daust2024 import known
from rainscalegan.datasets.synthetic import generate
from rainscalegan.fields.coarsening import block_mean


def test_the_noise_loses_its_correlation_linearly_over_four_cells():
    noise = known.correlated_noise(np.random.default_rng(0), (300, 40, 40))
    for rows, columns in [(0, 0), (1, 0), (0, 2), (3, 0), (0, 4), (1, 2)]:
        measured = np.mean(noise[:, rows:, columns:] * noise[:, : 40 - rows, : 40 - columns])
        assert measured == pytest.approx((1 - rows / 4) * (1 - columns / 4), abs=0.02)


def test_the_pattern_follows_equations_2_2_and_2_4():
    pattern = known.mean_pattern((1, -1), (0, 1))
    assert pattern[32, 96] == pytest.approx(5 * np.exp(-0.5) / (1 + np.exp(-2)))


def test_a_cell_has_the_chi_squared_distribution_of_its_mean():
    patterns = np.full((4000, 1, 1), 2.0, "float32")
    unimodal = known.unimodal(np.random.default_rng(0), patterns).ravel()
    assert scipy.stats.kstest(unimodal, scipy.stats.ncx2(1, 2**2).cdf).pvalue > 0.01
    bimodal = known.bimodal(np.random.default_rng(0), patterns).ravel()
    upper, lower = scipy.stats.ncx2(1, 7**2), scipy.stats.ncx2(1, 3**2)
    assert (
        scipy.stats.kstest(bimodal, lambda r: 0.35 * upper.cdf(r) + 0.65 * lower.cdf(r)).pvalue
        > 0.01
    )


@pytest.mark.slow
def test_coarse_and_fine_rain_disagree_in_the_second_region_only():
    def agreement(name):
        region = generate(name)
        pair = block_mean(region.fine.pr.values, 8), region.coarse.pr.values
        anomalies = [rain - rain.mean(axis=(1, 2), keepdims=True) for rain in pair]
        return np.corrcoef(*(anomaly.ravel() for anomaly in anomalies))[0, 1]

    assert agreement("mountains") > 0.85
    assert agreement("plains") < 0.65
