"""The shipped models, on the radar protocol's test tiles."""

import functools
import types

import numpy as np
import pytest

from rainscalegan import coarsen, downscale, evaluate
from rainscalegan.data.datasets import load_dataset
from rainscalegan.downscaling.loading import find_run
from tests.support import rain


@functools.cache
def scores_of(name):
    truth = load_dataset("radar-sample").samples("test")
    result = evaluate(downscale(coarsen(truth), name, members=10), truth)
    return types.SimpleNamespace(
        **{key: score.item() for key, score in result.items() if not score.ndim}
    )


def test_radar_paper_is_skilful_and_was_trained_for_an_hour():
    scores = scores_of("radar-paper")
    assert scores.crps <= 0.140
    assert scores.lsd <= 2.0
    assert find_run("radar-paper").read_history()[-1]["seconds"] >= 3600


def test_radar_conserving_is_skilful_and_calibrated():
    scores = scores_of("radar-conserving")
    assert scores.crps <= 0.088
    assert scores.lsd <= 0.7
    assert 0.9 <= scores.spread_skill <= 1.1
    assert scores.q999 == pytest.approx(scores.q999_truth, rel=0.1)
    assert scores.wet_fraction == pytest.approx(scores.wet_fraction_truth, abs=0.03)


def test_radar_conserving_draws_no_grid_and_no_wild_peaks():
    scores = scores_of("radar-conserving")
    assert scores.border_jump_ratio == pytest.approx(scores.border_jump_ratio_truth, rel=0.1)
    assert scores.wild_peak_share < 0.02


def test_the_default_model_takes_any_grid_and_keeps_its_water():
    coarse = rain((2, 5, 37))
    fine = downscale(coarse)
    assert fine.model.startswith("radar-conserving")
    np.testing.assert_allclose(coarsen(fine)[0], coarse, rtol=1e-5)
