import dataclasses

import numpy as np
import PIL.Image
import pytest
import scipy.ndimage
import xarray as xr

from rainscalegan import InputError, InputWarning, coarsen, downscale, evaluate, load_model
from rainscalegan.baselines.rainfarm import RainFarm, fit_slope
from rainscalegan.data.datasets import load_dataset
from rainscalegan.noise import Noise
from rainscalegan.verification import pointwise
from tests.support import rain, rain_values


def sample(coarse, factor=4, members=2, **settings):
    return RainFarm(factor, **{"slope": 2.0} | settings).sample(
        coarse, Noise.for_array(coarse.shape, members, 0)
    )


def block_means(fine, factor):
    *leading, rows, columns = fine.shape
    return (
        fine.astype(float)
        .reshape(*leading, rows // factor, factor, columns // factor, factor)
        .mean(axis=(-3, -1))
    )


def pysteps_rainfarm(coarse, members, **options):
    rainfarm = pytest.importorskip("pysteps.downscaling.rainfarm")
    np.random.seed(0)  # noqa: NPY002  (pysteps draws from the global state)
    return np.array(
        [[rainfarm.downscale(field, 8, **options) for field in coarse] for _ in range(members)]
    )


@pytest.mark.parametrize("seed", range(12))
def test_box_mode_conserves_every_cell_on_any_grid(seed):
    random = np.random.default_rng(seed)
    factor, shape = int(random.integers(2, 10)), (3, *random.integers(2, 12, 2))
    coarse = rain_values(shape, seed) * np.float32(10.0 ** random.integers(-4, 4))
    modes = {"merge": seed % 2 == 0, "periodic": seed % 3 > 0}
    fine = sample(coarse, factor, slope=random.uniform(0.5, 4), **modes)
    assert fine.min() >= 0
    np.testing.assert_allclose(block_means(fine, factor), [coarse] * 2, rtol=1e-5)


def test_global_mode_keeps_the_domain_mean():
    coarse = rain_values((5, 8, 12))
    means = sample(coarse, conservation="global").mean(axis=(2, 3))
    np.testing.assert_allclose(means, [coarse.mean(axis=(1, 2))] * 2, rtol=1e-5)


@pytest.mark.parametrize("periodic", [True, False])
def test_smooth_mode_equals_its_formula(periodic):
    def smoothed(cells):
        blocks = np.kron(cells, np.ones((4, 4)))
        return scipy.ndimage.gaussian_filter(blocks, 2, mode="wrap" if periodic else "constant")

    coarse = rain_values((1, 8, 12))
    pattern = sample(coarse, conservation="global", periodic=periodic)[0, 0]
    expected = pattern * smoothed(coarse[0]) / smoothed(block_means(pattern, 4))
    np.testing.assert_allclose(
        sample(coarse, conservation="smooth", periodic=periodic)[0, 0], expected, rtol=1e-4
    )


@pytest.mark.parametrize("mode", ["box", "smooth", "global"])
def test_dry_constant_and_missing_fields(mode):
    coarse = np.stack(
        [np.zeros((6, 6)), np.full((6, 6), 2.0), rain_values((6, 6)), np.full((6, 6), np.nan)]
    ).astype("float32")
    coarse[2, 1, 1] = np.nan
    fine = sample(coarse, conservation=mode)
    assert not fine[:, 0].any()
    assert fine[:, 1].mean() == pytest.approx(2, rel=0.2 if mode == "smooth" else 1e-5)
    np.testing.assert_array_equal(np.isnan(block_means(fine, 4)), [np.isnan(coarse)] * 2)


@pytest.mark.parametrize("slope", [1.0, 2.5])
def test_the_slope_of_the_noise_is_recovered_by_us_and_by_pysteps(slope):
    rainfarm = pytest.importorskip("pysteps.downscaling.rainfarm")
    logs = np.log(
        sample(np.ones((8, 16, 16), "float32"), 8, 1, slope=slope, conservation="global")[0]
    )
    assert fit_slope(xr.DataArray(logs)) == pytest.approx(slope, abs=0.08)
    k = np.hypot(*np.meshgrid(np.fft.fftfreq(128), np.fft.fftfreq(128)))
    assert rainfarm._estimate_alpha(logs[0].astype(float), k) == pytest.approx(slope + 1, abs=0.1)


def test_merging_puts_the_large_scales_in_the_right_place():
    centres = np.arange(8) + 0.5
    coarse = (10 - np.hypot(centres[:, None] - 3.3, centres - 4.6))[None].astype("float32")
    logs = np.log(sample(coarse, 8, 200, slope=3.0, conservation="global")[:, 0]).mean(axis=0)
    back = block_means(logs, 8)
    phase = np.angle(np.fft.fft2(back) / np.fft.fft2(coarse[0]))
    assert np.abs([phase[0, 1], phase[1, 0]]).max() < 0.05, "unshifted phases would be 0.34 off"
    assert np.corrcoef(back.ravel(), coarse.ravel())[0, 1] > 0.95


def test_only_the_periodic_mode_lets_the_far_edge_dry_the_near_one():
    ramp = np.tile(np.arange(8, 0, -1, dtype="float32"), (1, 8, 1)) + rain_values((1, 8, 8)) / 20

    def rim_over_cell(periodic):
        fine = sample(ramp, 8, 50, slope=3.0, periodic=periodic)
        return fine[..., 0].mean() / fine[..., :8].mean()

    assert rim_over_cell(True) < 0.6 and 0.9 < rim_over_cell(False) < 1.3


@pytest.mark.parametrize("mode", ["box", "smooth"])
def test_climatology_weights_shape_the_mean(mode):
    climatology = xr.DataArray(np.tile(np.array([1, 3], "float32"), (16, 8)))
    fine = sample(np.ones((50, 4, 4), "float32"), conservation=mode, climatology=climatology)
    assert fine[..., 1::2].mean() / fine[..., ::2].mean() == pytest.approx(3, rel=0.05)


def test_a_field_without_a_slope_says_so():
    with pytest.warns(InputWarning, match="--set slope"):
        downscale(rain().copy(data=np.ones((6, 8, 8))), "rainfarm")


def test_skill_and_conservation_match_pysteps():
    truth = load_dataset("radar-sample").samples("validation").values[::3]
    coarse = block_means(truth, 8)
    theirs = pysteps_rainfarm(coarse, 4, alpha=3.5)
    ours = sample(coarse.astype("float32"), 8, 4, slope=2.5, merge=False)
    np.testing.assert_allclose(block_means(ours, 8), block_means(theirs, 8), rtol=1e-5, atol=1e-9)
    assert pointwise.crps(ours, truth) == pytest.approx(pointwise.crps(theirs, truth), rel=0.04)


def test_calibrated_rainfarm_on_the_radar_protocol():
    truth = load_dataset("radar-sample").samples("test")
    scores = evaluate(
        downscale(coarsen(truth), load_model("rainfarm", calibrate="radar-sample"), members=10),
        truth,
    )
    assert scores.crps <= 0.140
    assert scores.lsd <= 1.0


def test_calibration_finds_a_fixed_pattern_and_is_then_tied_to_its_grid():
    fine = rain((30, 16, 16))
    fine.values *= np.tile(np.array([1, 5], "float32"), 8)
    method = load_model("rainfarm", factor=4, calibrate=fine)
    assert "climatology weights" in method.name
    with pytest.raises(InputError, match="not on the coarse grid"):
        downscale(rain((2, 4, 4)), method)


def test_calibration_fits_weights_that_reproduce_a_mountain():
    fine = rain((300, 16, 16))
    ridge = 1 + 8 * np.exp(-(((np.arange(16) - 6.5) / 2.5) ** 2))
    fine.values *= ridge.astype("float32")
    fitted = load_model("rainfarm", factor=4, calibrate=fine)
    plain = dataclasses.replace(fitted, climatology=fine[:240].mean("time"))
    errors = [
        abs((downscale(coarsen(fine, factor=4), method)[0] - fine).mean(["time", "lat"])).mean()
        for method in (fitted, plain)
    ]
    assert "fitted climatology weights" in fitted.name
    assert errors[0] < 0.5 * errors[1]


def test_bicubic_equals_pillow_away_from_the_edge_and_nearest_repeats():
    coarse = rain((1, 10, 12))
    pillow = np.array(
        PIL.Image.fromarray(coarse.values[0]).resize((48, 40), PIL.Image.Resampling.BICUBIC)
    )
    ours = downscale(coarse, "bicubic", factor=4).values[0, 0]
    np.testing.assert_allclose(ours[8:-8, 8:-8], pillow.clip(0)[8:-8, 8:-8], atol=1e-4)
    np.testing.assert_array_equal(
        downscale(coarse, "nearest", factor=3)[0, 0], np.kron(coarse[0], np.ones((3, 3)))
    )
