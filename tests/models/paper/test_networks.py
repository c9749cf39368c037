import numpy as np
import pytest
import tensorflow as tf

from rainscalegan.data.grids import Grid
from rainscalegan.data.scaling import RootScaling
from rainscalegan.gan.building import build_generator
from rainscalegan.gan.encoding import Encoding
from rainscalegan.gan.registry import choose_recipe
from rainscalegan.models.paper.assembly import build_critic


def generator_for(recipe, coarse_shape):
    return build_generator(
        recipe, Encoding(RootScaling.plain(), RootScaling.plain(), None, Grid(coarse_shape))
    )


def test_full_size_has_the_papers_parameter_counts():
    recipe = choose_recipe("paper", "full", {})
    plain = Encoding(RootScaling.plain(), RootScaling.plain(), None, None)
    assert generator_for(recipe, (8, 8)).count_params() == 4_270_464
    assert build_critic(recipe, plain, (64, 64)).count_params() == 2_762_770


@pytest.mark.parametrize(("coarse", "factor"), [((7, 7), 4), ((3, 11), 3), ((2, 3), 16)])
def test_other_grids_and_factors(coarse, factor):
    generator = generator_for(choose_recipe("paper", "small", {"factor": factor}), coarse)
    generator.start_local()
    fine = generator({"coarse": tf.ones((2, *coarse, 1))}, [tf.ones((2, 1, 1, 113))])
    assert fine.shape == (2, coarse[0] * factor, coarse[1] * factor, 1)
    assert np.abs(fine).max() <= 1
