"""The shipped models, on the radar protocol's test tiles."""

import functools
import types

import numpy as np
import pytest

from rainscalegan import coarsen, downscale, evaluate, open_field
from rainscalegan.datasets.dataset import load_dataset
from rainscalegan.runs.loading import find_run
from tests.support import rain, real_file


@functools.cache
def scores_of(name):
    truth = load_dataset("radar-sample").samples("test")
    result = evaluate(downscale(coarsen(truth), name, members=10), truth)
    return types.SimpleNamespace(
        **{key: score.item() for key, score in result.items() if not score.ndim}
    )


@pytest.mark.slow
def test_radar_paper_is_skilful_and_was_trained_for_an_hour():
    scores = scores_of("radar-paper")
    assert scores.crps <= 0.140
    assert scores.lsd <= 2.0
    assert find_run("radar-paper").read_history()[-1]["seconds"] >= 3600


@pytest.mark.slow
def test_radar_conserving_is_skilful_and_calibrated():
    scores = scores_of("radar-conserving")
    assert scores.crps <= 0.088
    assert scores.lsd <= 0.7
    assert 0.9 <= scores.spread_skill <= 1.1
    assert scores.q999 == pytest.approx(scores.q999_truth, rel=0.1)
    assert scores.wet_fraction == pytest.approx(scores.wet_fraction_truth, abs=0.03)


@pytest.mark.slow
def test_radar_conserving_draws_no_grid_and_no_wild_peaks():
    scores = scores_of("radar-conserving")
    assert scores.border_jump_ratio == pytest.approx(scores.border_jump_ratio_truth, rel=0.1)
    assert scores.wild_peak_share < 0.02


@pytest.mark.slow
def test_radar_spategan_beats_interpolation_and_keeps_the_water():
    truth = load_dataset("radar-sample-10min").wettest_period("test", 6, 2**21)[:, :96, :96]
    coarse = coarsen(truth, factor=12, time_factor=6)
    fine = downscale(coarse, "radar-spategan", members=4)
    ours, trilinear = (
        evaluate(one, truth) for one in (fine, downscale(coarse, "trilinear", factor=12))
    )
    assert ours.crps <= 0.85 * trilinear.mae
    assert ours.fss_ensemble_mean > trilinear.fss_ensemble_mean
    assert ours.lsd < trilinear.lsd
    assert ours.lsd_in_time < trilinear.lsd_in_time
    np.testing.assert_allclose(fine.mean(fine.dims[1:]), float(coarse.mean()), rtol=1e-4)


def test_radar_spategan_takes_real_era5():
    era5 = open_field(real_file("era5_cp_lsp_germany_24km.nc"), var="cp+lsp", units="mm/h")[
        :8, :9, :9
    ]
    fine = downscale(era5, "radar-spategan")
    assert fine.shape == (1, 48, 108, 108)
    assert fine.time[0] == era5.time[0] - np.timedelta64(1, "h")
    assert fine.values.mean(dtype=float) == pytest.approx(era5.values.mean(dtype=float), rel=1e-5)


def test_the_default_model_takes_any_grid_and_keeps_its_water():
    coarse = rain((2, 5, 37))
    fine = downscale(coarse)
    assert fine.model.startswith("radar-conserving")
    np.testing.assert_allclose(coarsen(fine)[0], coarse, rtol=1e-5)
