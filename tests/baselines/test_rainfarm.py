import dataclasses

import numpy as np
import PIL.Image
import pytest
import scipy.ndimage
import scipy.stats
import xarray as xr

from rainscalegan import InputError, InputWarning, coarsen, downscale, evaluate, load_model
from rainscalegan.baselines.rainfarm import RainFarm, fit_slope
from rainscalegan.datasets.dataset import load_dataset
from rainscalegan.utils.noise import Noise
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


@pytest.mark.slow
def test_calibrated_rainfarm_on_the_radar_protocol():
    truth = load_dataset("radar-sample").samples("test")
    scores = evaluate(
        downscale(coarsen(truth), load_model("rainfarm", calibrate="radar-sample"), members=10),
        truth,
    )
    assert scores.crps <= 0.140
    assert scores.lsd <= 1.0


@pytest.mark.parametrize("normal_scores", ["drawn", "quantiles"])
def test_calibration_follows_a_valley_of_slope_and_noise_level(monkeypatch, normal_scores):
    def score(method, truth):
        across = (method.slope - 1.5) - 2 * (method.noise_level - 1)
        is_wrong = not method.merge, method.normal_scores != normal_scores
        return 1 + 10 * abs(across) + abs(method.slope - 1.5) + sum(is_wrong)

    monkeypatch.setattr(RainFarm, "sample", lambda method, *_: method)
    monkeypatch.setattr("rainscalegan.baselines.calibration.selection_score", score)
    found = load_model("rainfarm", calibrate="radar-sample")
    assert (found.slope, found.noise_level, found.normal_scores) == (1.5, 1, normal_scores)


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


def log_field(coarse, factor, **settings):
    """With global conservation, the log of the result is the Gaussian field plus a constant."""
    fine = sample(coarse[None].astype("float32"), factor, 1, conservation="global", **settings)
    return np.log(fine[0, 0].astype(float))


def waves(shape):
    """The cycles along y and along x of each Fourier coefficient, and its wavenumber."""
    ky, kx = np.meshgrid(*(np.fft.fftfreq(n, 1 / n).round() for n in shape), indexing="ij")
    return ky, kx, np.hypot(ky / shape[0], kx / shape[1]) * max(shape)


@pytest.mark.parametrize("shape", [(4, 6), (5, 3), (4, 3), (3, 4)])
def test_the_noise_follows_its_power_law_at_every_wavenumber(shape):
    logs = log_field(np.ones(shape), 3, slope=1.5, contrast=0.7, merge=False)
    ky, kx, k = waves(logs.shape)
    # A coefficient that is its own conjugate must be real, so it cannot have a random phase.
    is_free = (2 * ky % logs.shape[0] != 0) | (2 * kx % logs.shape[1] != 0)
    flattened = np.abs(np.fft.fft2(logs))[is_free] * k[is_free] ** 1.25
    np.testing.assert_allclose(flattened, flattened[0], rtol=1e-3)
    assert logs.std() == pytest.approx(0.7, rel=1e-5)


def published_ring_power(field):
    """The mean power in the rings 1, 2, …, after halving the Nyquist row and column."""
    ky, kx, k = waves(field.shape)
    power = np.abs(np.fft.fft2(field)) ** 2
    power[2 * abs(ky) == field.shape[0]] /= 2
    power[2 * abs(kx) == field.shape[1]] /= 2
    return np.array([power[k.round() == n].mean() for n in range(1, max(field.shape) // 2 + 1)])


def published_slope(coarse):
    power = np.mean([published_ring_power(field) for field in coarse], axis=0)
    return abs(np.polyfit(np.log(np.arange(1, power.size + 1)), np.log(power), 1)[0]) - 1


def published_gaussian(field, draws):
    cells = [cell for cell in np.ndindex(field.shape) if not np.isnan(field[cell])]
    gaussian, sample = np.zeros(field.shape), sorted(draws[cell] for cell in cells)
    for cell, draw in zip(sorted(cells, key=lambda cell: field[cell]), sample, strict=True):
        gaussian[cell] = draw
    return gaussian / gaussian.std()


def published_rainfarm(field, gaussian, phases, slope, noise_level=1):
    """Steps 2 and 4 to 6 of docs/models.md on one field, with full transforms and a loop."""
    (ky, kx, k), limit = waves(phases.shape), max(field.shape) // 2
    factor = len(phases) // len(field)
    noise = np.fft.ifft2(np.where(k > 0, k, np.inf) ** (-(slope + 1) / 2) * phases).real
    gain = published_ring_power(gaussian)[limit - 1] / published_ring_power(noise)[limit - 1]
    merged, large = np.fft.fft2(noise * np.sqrt(gain) * noise_level), np.fft.fft2(gaussian)
    dy, dx = (np.pi / n - np.pi / (n * factor) for n in field.shape)
    for wave in zip(*np.nonzero(k.round(6) <= limit), strict=True):
        y, x = int(ky[wave]), int(kx[wave])
        merged[wave] = large[y, x] * np.exp(-1j * (dy * y + dx * x))
    logs = np.fft.ifft2(merged).real
    fine = np.exp(logs / logs.std())
    return fine * np.kron(field / block_means(fine, factor), np.ones((factor, factor)))


def phases_of(noise, shape):
    """The phases of every member and step, read from unmerged fields."""
    uniform = np.ones((len(noise.times), *shape), "float32")
    fine = RainFarm(3, 0.0, merge=False, conservation="global").sample(uniform, noise)
    flattened = np.fft.fft2(np.log(fine.astype(float))) * np.sqrt(waves(fine.shape[2:])[2])
    return flattened / np.abs(flattened[..., 1:2, 1:2])


@pytest.mark.parametrize(
    "shape", [(8, 8), (10, 10), (7, 7), (6, 8), (8, 6), (7, 5), (4, 9), (2, 6)]
)
@pytest.mark.parametrize("settings", [{}, {"noise_level": 1.7, "normal_scores": "quantiles"}])
def test_every_cell_equals_the_published_steps_given_the_same_draws(shape, settings):
    # Whole numbers, so that wet cells are tied as well as dry ones.
    coarse = np.random.default_rng(shape).normal(1, 3, (2, *shape)).clip(0).round()
    slope = published_slope(coarse)
    assert fit_slope(xr.DataArray(coarse)) == pytest.approx(slope)
    coarse[1, 1, 2] = np.nan
    noise = Noise.for_array(coarse.shape, 2, seed=5)
    fine = RainFarm(3, 2.0, **settings).sample(coarse, noise)
    phases, draws = phases_of(noise, shape), noise.normal(1, (*shape, 1))[..., 0]
    for member, step in np.ndindex(2, 2):
        gaussian = published_gaussian(coarse[step], draws[member, step])
        if "normal_scores" in settings:
            ranks = scipy.stats.rankdata(coarse[step], nan_policy="omit").reshape(shape)
            gaussian = np.nan_to_num(scipy.stats.norm.ppf((ranks - 0.5) / np.isfinite(ranks).sum()))
        level = settings.get("noise_level", 1)
        expected = published_rainfarm(coarse[step], gaussian, phases[member, step], 2.0, level)
        np.testing.assert_allclose(fine[member, step], expected, rtol=1e-4)


def test_the_default_scores_as_the_published_steps_do_with_their_own_draws():
    truth = load_dataset("radar-sample").samples("validation")
    coarse, random = coarsen(truth), np.random.default_rng(0)
    ours, slope = downscale(coarse, "rainfarm", members=4), published_slope(coarse.values)

    def member(field):
        gaussian = published_gaussian(field, random.normal(size=field.shape))
        phases = np.exp(1j * np.angle(np.fft.fft2(random.normal(size=truth.shape[1:]))))
        return published_rainfarm(field, gaussian, phases, slope)

    theirs = ours.copy(data=[[member(field) for field in coarse.values] for _ in range(4)])
    found, expected = evaluate(ours, truth), evaluate(theirs, truth)
    assert f"slope {slope:.3g}," in ours.model
    for score in ("crps", "lsd", "spread_skill"):
        assert float(found[score]) == pytest.approx(float(expected[score]), rel=0.05)


@pytest.mark.parametrize("shape", [(1, 1), (1, 4), (6, 6)])
def test_a_uniform_field_has_nothing_to_merge(shape):
    coarse = np.full((2, *shape), 3, "float32")
    coarse[1, 0, 0] = np.nan
    np.testing.assert_array_equal(sample(coarse), sample(coarse, merge=False))


def test_a_members_draws_do_not_depend_on_the_other_members_or_steps():
    coarse = rain_values((5, 6, 7)).round()
    noise = Noise.for_array(coarse.shape, 4, seed=1)
    alone = dataclasses.replace(noise, members=noise.members[2:3], times=noise.times[3:4])
    method = RainFarm(4, 2.0)
    np.testing.assert_allclose(
        method.sample(coarse[3:4], alone), method.sample(coarse, noise)[2:3, 3:4], rtol=1e-4
    )


def test_each_wave_has_its_own_phase_from_the_seed():
    logs = log_field(np.ones((3, 3)), 3, merge=False)
    # Only the column of kx = 0 holds conjugate pairs when the width is odd.
    transform = np.fft.rfft2(logs)[:, 1:]
    phases = Noise.for_array((1, 3, 3), 1, 0).phases(0, (9, 5))[0, 0, :, 1:]
    np.testing.assert_allclose(transform / np.abs(transform), phases, atol=1e-3)


def test_every_merged_field_has_the_contrast_that_was_asked_for():
    fine = sample(rain_values((3, 6, 6)), conservation="global", contrast=0.7)
    np.testing.assert_allclose(np.log(fine).std(axis=(-2, -1)), 0.7, rtol=1e-4)


@pytest.mark.parametrize("setting", ["factor", "climatology"])
def test_the_factor_and_the_weights_are_not_settings(setting):
    with pytest.raises(InputError, match="slope, merge"):
        load_model("rainfarm", settings={setting: 4})


def test_the_mode_without_wrapping_is_a_crop_of_a_grid_three_cells_wider():
    wider = log_field(np.ones((4 + 6, 5 + 6)), 2, merge=False)[6:-6, 6:-6]
    cropped = log_field(np.ones((4, 5)), 2, merge=False, periodic=False)
    np.testing.assert_allclose(cropped - cropped.mean(), wider - wider.mean(), atol=1e-4)


@pytest.mark.parametrize("mode", ["box", "smooth", "global"])
def test_weights_equal_their_formula_with_a_dry_cell_and_a_gap(mode):
    def smoothed(values):
        return scipy.ndimage.gaussian_filter(values, 2, mode="wrap")

    def repeated(cells):
        return np.kron(cells, np.ones((4, 4)))

    climate = np.random.default_rng(0).uniform(0.1, 0.9, (20, 24))
    climate[:4, :4], climate[9, 9] = 0, np.nan
    valid = ~np.isnan(climate)
    if mode == "smooth":
        local = smoothed(np.nan_to_num(climate)) / smoothed(1.0 * valid)
    else:
        local = repeated(np.nanmean(climate.reshape(5, 4, 6, 4), axis=(1, 3)))
    weights = climate / np.maximum(local, 1e-9)
    weights[:4, :4] = 1
    held = repeated(np.nanmean(weights.reshape(5, 4, 6, 4), axis=(1, 3)))
    expected = 2 * weights / {"box": held, "smooth": smoothed(held), "global": held.mean()}[mode]
    # Without contrast there is no noise, and the weights are all that is left.
    settings = {"conservation": mode, "contrast": 0, "climatology": xr.DataArray(climate)}
    fine = sample(np.full((1, 5, 6), 2, "float32"), **settings)
    np.testing.assert_allclose(fine[0, 0], expected, rtol=1e-4)


def test_narrow_smoothing_gives_no_nan_beside_a_wide_gap():
    coarse = np.ones((1, 4, 4), "float32")
    coarse[:, :, 2:] = np.nan
    with np.errstate(all="raise"):
        fine = sample(coarse, conservation="smooth", smoothing=0.05, contrast=0)
    np.testing.assert_allclose(fine[..., :8], 1, rtol=1e-5)


def power_law(size, exponent):
    """A field whose power in ring k is exactly k^−exponent, once the Nyquist waves are halved."""
    ky, kx, k = waves((size, size))
    power = np.where(k > 0, k.round().clip(1) ** -exponent, 0)
    return np.fft.ifft2(np.sqrt(power * (1 + (ky == -size / 2)) * (1 + (kx == -size / 2)))).real


@pytest.mark.parametrize(
    ("size", "exponent", "scale", "slope"), [(16, 3, 1, 2), (4, 3, 1e-7, 2), (8, 13, 1e7, 10)]
)
def test_an_exact_slope_is_fitted_at_any_scale_up_to_its_limit(size, exponent, scale, slope):
    fields = np.stack([scale * power_law(size, exponent), np.zeros((size, size))])
    assert fit_slope(xr.DataArray(fields)) == pytest.approx(slope)


def test_the_fit_treats_a_gap_as_the_fields_own_mean():
    fields = rain_values((3, 12, 12)) + np.array([5, 50, 500])[:, None, None]
    fields[:, :4, :5] = np.nan
    filled = np.where(np.isnan(fields), np.nanmean(fields, axis=(1, 2), keepdims=True), fields)
    assert fit_slope(xr.DataArray(fields)) == pytest.approx(fit_slope(xr.DataArray(filled)))


def test_one_ring_is_too_few_for_a_slope():
    with pytest.warns(InputWarning, match="too small"):
        assert fit_slope(rain((2, 3, 3))) == 1.7


@pytest.mark.parametrize(
    ("setting", "lowest", "highest"),
    [("slope", -1, 10), ("smoothing", 0.05, 4), ("contrast", 0, 4), ("noise_level", 0.1, 10)],
)
def test_a_setting_is_accepted_up_to_its_limits(setting, lowest, highest):
    for limit, beyond in ((lowest, lowest - 0.01), (highest, highest + 0.01)):
        assert np.isfinite(sample(rain_values((1, 4, 4)), **{setting: limit})).all()
        with pytest.raises(InputError, match="must lie between"):
            RainFarm(**{setting: beyond})


def test_the_name_lists_what_differs_from_the_default():
    assert RainFarm().name == "rainfarm (slope fitted, box conservation)"
    merged = RainFarm(noise_level=1.5, normal_scores="quantiles")
    assert merged.name.endswith("box conservation, noise level 1.5, normal quantiles)")
    weights = xr.DataArray(np.ones((4, 4)), attrs={"fitted": True})
    assert RainFarm(4, 2.5, False, "smooth", False, 0.25, 0.5, weights).name == (
        "rainfarm (slope 2.5, smooth conservation, unmerged, not periodic, smoothing 0.25, "
        "contrast 0.5, fitted climatology weights)"
    )
