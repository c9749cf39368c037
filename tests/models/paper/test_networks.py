import numpy as np
import pytest
import tensorflow as tf

from rainscalegan.fields.grids import Grid
from rainscalegan.models.paper.model import build_critic
from rainscalegan.recipes.building import build_generator
from rainscalegan.recipes.encoding import Encoding
from rainscalegan.recipes.registry import choose_recipe
from rainscalegan.recipes.scaling import RootScaling
from tests import by_hand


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


def test_the_papers_loss_has_no_content_term_unless_one_is_asked_for():
    encoding = Encoding(RootScaling.plain(), RootScaling.plain(), None, Grid((2, 2)))
    published, changed = (
        choose_recipe("paper", "small", {"width": 16} | more).build_learner(encoding, (16, 16))
        for more in ({}, {"crps_weight": 5})
    )
    assert published.content_loss is None
    fields = np.random.default_rng(0).normal(size=(3, 2, 4, 4, 1)).astype("float32")
    loss = changed.content_loss(tf.constant(fields[0]), tf.constant(np.concatenate(fields[1:])))
    assert float(loss) == pytest.approx(5 * by_hand.crps(fields[1:], fields[0], 0.95), rel=1e-4)
