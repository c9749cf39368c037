"""What the conserving generator guarantees, whatever its weights are."""

import functools

import numpy as np
import pytest

from rainscalegan.fields.coarsening import block_mean, repeat_cells
from rainscalegan.recipes.building import TracedGenerator, build_generator
from rainscalegan.recipes.encoding import Encoding
from rainscalegan.recipes.registry import choose_recipe
from rainscalegan.recipes.scaling import RootScaling
from rainscalegan.recipes.trained_model import Network
from rainscalegan.utils.noise import Noise
from tests.support import rain_values


@functools.cache
def network_with_random_weights(factor):
    encoding = Encoding(RootScaling.plain(), RootScaling.plain(), None, None)
    recipe = choose_recipe("conserving", "small", {"factor": factor, "width": 16, "depth": 1})
    generator = build_generator(recipe, encoding)
    random = np.random.default_rng(factor)
    generator.set_weights(
        [random.normal(0, 0.1, weight.shape) for weight in generator.get_weights()]
    )
    return Network("random", encoding, TracedGenerator(generator, recipe, encoding), factor)


def sample(coarse, factor=4):
    return network_with_random_weights(factor).sample(
        coarse.astype("float32"), Noise.for_array(coarse.shape, 2, 0)
    )


def assert_conserved(coarse, factor=4):
    fine = sample(coarse, factor)
    assert np.nanmin(fine) >= 0
    np.testing.assert_allclose(block_mean(fine.astype(float), factor), [coarse] * 2, rtol=1e-5)
    return fine


@pytest.mark.parametrize("factor", [2, 3, 4, 6, 7, 8, 9, 12, 16])
def test_every_cell_keeps_its_mean(factor):
    fine = assert_conserved(rain_values((2, 5, 7), factor), factor)
    assert not np.allclose(fine[0], fine[1])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_wild_magnitudes_side_by_side(seed):
    random = np.random.default_rng(seed)
    shape = (2, *random.integers(1, 9, 2))
    assert_conserved(10.0 ** random.uniform(-20, 4, shape) * (random.random(shape) < 0.7))


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-5, 10, 86400])
def test_free_of_units(scale):
    coarse = rain_values((3, 6, 6))
    np.testing.assert_allclose(sample(scale * coarse) / scale, sample(coarse), rtol=1e-3, atol=1e-4)


def test_dry_input_one_wet_cell_and_a_deluge():
    coarse = np.zeros((3, 6, 6))
    coarse[1, 2, 3], coarse[2] = 5, 1000
    fine = assert_conserved(coarse)
    assert not fine[:, repeat_cells(coarse == 0, 4)].any()


def test_missing_cells_stay_missing_and_do_not_spread():
    coarse = rain_values((3, 6, 6))
    coarse[0, 2, 2], coarse[1, :, :3], coarse[2] = np.nan, np.nan, np.nan
    np.testing.assert_array_equal(
        np.isnan(assert_conserved(coarse)), [repeat_cells(np.isnan(coarse), 4)] * 2
    )


@pytest.mark.parametrize("factor", [2, 4, 9])
def test_nothing_reaches_past_the_halo(factor):
    coarse = 1 + rain_values((1, 3, 30))
    changed = coarse.copy()
    changed[..., 0] *= 50
    differs = (sample(coarse, factor) != sample(changed, factor)).any(axis=(0, 1, 2))
    assert 3 < np.flatnonzero(differs).max() // factor <= network_with_random_weights(factor).halo
