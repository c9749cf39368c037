"""A method's own mean pattern, for methods whose pattern is known."""

import numpy as np
import pytest

from rainscalegan.downscaling import climatology
from rainscalegan.downscaling.pattern_weights import Cells, PatternWeights
from rainscalegan.fields.regridding import linear_weights


def interpolated(coarse):
    rows, columns = (linear_weights(length, 4) for length in coarse.shape[-2:])
    return rows @ coarse @ columns.T


def estimate(shape, pattern=1.0, most=1000):
    """Return the relative error for noisy interpolation, and the count of storms drawn."""
    random, counts = np.random.default_rng(1), []
    means = random.uniform(0.7, 1.3, shape).astype(np.float32)

    def downscale(storms):
        counts.append(len(storms))
        fine = interpolated(storms) * pattern
        return fine * random.gamma(9, 1 / 9, fine.shape)

    field = climatology.mean_field(downscale, means, 4, most)
    return np.sqrt(np.square(field / (interpolated(means) * pattern) - 1).mean()), sum(counts)


@pytest.mark.parametrize("shape", [(32, 32), (20, 70), (90, 90)])
def test_few_storms_suffice_for_a_method_that_treats_all_places_alike(shape):
    error, storms = estimate(shape)
    # The plain mean of so few fields would be 10% to 25% off.
    assert error < 0.04 and storms <= 12


def test_a_method_that_knows_each_place_gets_more_storms_up_to_the_limit():
    pattern = np.random.default_rng(2).uniform(0.6, 1.4, (128, 128))
    error, storms = estimate((32, 32), pattern)
    assert error < 0.06 and storms > 50
    assert estimate((32, 32), pattern, most=20)[1] == 12 + 20


def test_dry_and_missing_cells_leave_the_others_their_pattern():
    means = np.ones((6, 7), np.float32)
    means[0, 0], means[2, 3] = 0, np.nan
    block = np.linspace(0.5, 1.5, 4).reshape(2, 2)
    field = climatology.mean_field(lambda storms: np.kron(storms, block), means, 2, 50)
    np.testing.assert_allclose(field, np.kron(means, block), atol=1e-3)


def test_the_storms_average_one_at_the_edges_too():
    np.testing.assert_allclose(climatology._storms(20000, (3, 9)).mean(axis=0), 1, atol=0.04)


@pytest.mark.parametrize("gaps", [np.s_[:, 2, 3], np.s_[1, 2:5, 3]], ids=["shared", "in one step"])
def test_fields_are_shaped_together_as_they_are_alone(gaps):
    random = np.random.default_rng(0)
    fine, weights = random.gamma(1, 1, (3, 8, 12)), random.uniform(0.5, 2, (8, 12))
    fine[gaps] = np.nan
    shaping = PatternWeights(Cells.nested((8, 12), 4), weights, (0.5, 0.5))
    np.testing.assert_allclose(shaping(fine), [shaping(one) for one in fine], rtol=1e-6)
    np.testing.assert_array_equal(np.isnan(shaping(fine)), np.isnan(fine))
