"""`evaluate` works in blocks, which must change nothing."""

import numpy as np
import pytest
import xarray as xr

from rainscalegan import InputError, coarsen, downscale, evaluate, load_model
from rainscalegan.verification.order_statistics import quantiles
from tests.support import HINDCAST_STARTS, forecast, hindcast, minutes, observations, rain, weather


def ensemble():
    truth = rain((40, 16, 24))
    fine = downscale(coarsen(truth, factor=4), "rainfarm", factor=4, members=5)
    fine[2, 7, :3], truth[10:13], truth[:, 0, 0] = np.nan, np.nan, np.nan
    return fine, truth


def in_time():
    truth = minutes(60, 12)
    coarse = coarsen(truth, factor=3, time_factor=6)
    return downscale(coarse, "rainfarm", factor=3, time_factor=6, members=2), truth


def forecasts():
    model = load_model("bicubic", calibrate=hindcast())
    return downscale(forecast(HINDCAST_STARTS[:3]), model), observations()


def signed():
    truth = weather()[["u10", "t2m"]]
    return downscale(coarsen(truth, factor=4), "bicubic", factor=4), truth


@pytest.mark.parametrize("case", [ensemble, in_time, forecasts, signed])
def test_scores_from_small_blocks_on_disk_equal_those_of_one_block(case, monkeypatch):
    fine, truth = case()
    whole = evaluate(fine, truth)
    monkeypatch.setattr(
        "rainscalegan.utils.arrays.BLOCK_VALUES", 400 if case is forecasts else 2500
    )
    monkeypatch.setattr("rainscalegan.utils.arrays.IN_MEMORY_VALUES", 0)
    blocks = evaluate(fine.chunk(member=1), truth.chunk(time=7))
    # Each block breaks its own ties.
    xr.testing.assert_allclose(blocks.rank_histogram, whole.rank_histogram, atol=0.04)
    xr.testing.assert_allclose(
        *(one.drop_vars("rank_histogram") for one in (blocks, whole)), rtol=1e-4, atol=1e-6
    )


@pytest.mark.parametrize("seed", range(8))
def test_quantiles_equal_numpys(seed, monkeypatch):
    monkeypatch.setattr("rainscalegan.utils.arrays.BLOCK_VALUES", 200)
    random = np.random.default_rng(seed)
    values = (random.standard_cauchy((2, 9, 5, 7)) * 10.0 ** random.integers(-9, 9)).astype("f4")
    values[random.random(values.shape) < 0.3] = 0
    values[random.random(values.shape) < 0.2] = np.nan
    shares = [0, 1, *random.random(6)]
    expected = np.nanquantile(values.astype(float), shares)
    np.testing.assert_allclose(quantiles(values, shares), expected, rtol=1e-9)


def test_one_step_past_the_limit_is_refused_unread():
    truth = rain((2, 600, 600)).chunk()
    with pytest.raises(InputError, match="360,000,000 values in one coarse step"):
        evaluate(truth.expand_dims(member=1000), truth)
