import numpy as np
import pytest
import scipy.stats
import xarray as xr
from scores.probability import crps_for_ensemble
from scores.spatial import fss_2d

from paper_repro.iotti2025 import evidence
from rainscalegan import InputError, evaluate
from rainscalegan.verification import fractions, pointwise, spectra, structure, summary
from tests.support import rain, rain_values


def test_errors_by_hand_with_a_missing_cell():
    predictions = np.array([[1.0, 5, 9], [3, 1, 9]]).reshape(2, 1, 1, 3)
    targets = np.array([2.0, 1, np.nan]).reshape(1, 1, 3)
    assert pointwise.mae(predictions, targets) == pytest.approx(1.5)
    assert pointwise.rmse(predictions, targets) == pytest.approx(4.5**0.5)
    assert pointwise.bias(predictions, targets) == pytest.approx(1)
    assert pointwise.crps(predictions, targets) == pytest.approx(0)
    assert pointwise.crps(predictions[:1], targets) == pytest.approx(2.5)


@pytest.mark.parametrize("members", [2, 10])
def test_a_calibrated_normal_ensemble(members):
    draws = np.random.default_rng(0).normal(size=(members + 1, 50, 40, 40))
    assert pointwise.crps(draws[1:], draws[0]) == pytest.approx(np.pi**-0.5, rel=0.02)
    assert pointwise.spread_skill(draws[1:], draws[0]) == pytest.approx(1, abs=0.01)
    assert pointwise.spread_skill(draws[1:] / 2, draws[0]) < 0.75


def test_ranks_are_flat_despite_ties_and_show_a_bias():
    draws = np.random.default_rng(0).normal(size=(5, 50, 40, 40)).clip(0.5) - 0.5
    np.testing.assert_allclose(pointwise.rank_histogram(draws[1:], draws[0]), 0.2, atol=0.01)
    assert pointwise.rank_histogram(draws[1:] + 9, draws[0])[0] == 1


@pytest.mark.parametrize("shape", [(16, 16), (12, 20), (15, 9)])
def test_spectrum_equals_its_definition(shape):
    fields = rain_values((3, *shape))
    power = (np.abs(np.fft.fft2(fields) / fields[0].size) ** 2).mean(axis=0)
    rings = np.rint(
        np.hypot(np.fft.fftfreq(shape[0])[:, None], np.fft.fftfreq(shape[1])) * max(shape)
    )
    expected = [
        power[rings == k].mean() * np.pi * ((k + 0.5) ** 2 - (k - 0.5) ** 2)
        for k in range(1, max(shape) // 2 + 1)
    ]
    np.testing.assert_allclose(spectra.radial_spectrum(fields), expected, rtol=1e-4)


def test_ten_times_the_rain_is_twenty_decibels_away():
    fields = rain_values((3, 16, 16))
    assert spectra.log_spectral_distance(
        *map(spectra.radial_spectrum, (10 * fields, fields))
    ) == pytest.approx(20)


def test_maps_equal_numpy():
    fields = rain_values((37, 5, 6))
    fields[:9, 0, 0] = np.nan
    expected = [
        np.nanmean(fields, 0),
        np.nanstd(fields, 0),
        *np.nanpercentile(fields, [95, 99], axis=0),
    ]
    np.testing.assert_allclose(list(summary.statistic_maps(fields).values()), expected, rtol=1e-5)
    shifted = summary.map_errors(*map(summary.stacked_maps, (fields[None] + 2, fields[None])))
    assert list(shifted.values()) == pytest.approx([2, 0, 2, 2], abs=1e-4)


@pytest.mark.parametrize("window", [4, 5])
def test_fss_equals_the_scores_package(window):
    predicted, true = rain(seed=1), rain(seed=2)
    expected = fss_2d(
        predicted,
        true,
        event_threshold=2,
        window_size=(window, window),
        spatial_dims=("lat", "lon"),
    )
    sums = fractions.fss_sums(predicted.values[None], true.values, thresholds=[2], windows=[window])
    assert fractions.mean_fss(sums) == pytest.approx(float(expected), rel=1e-5)


def test_rain_on_the_sea_is_no_error_of_conservation():
    truth = np.array([[[2.0, np.nan, 1, 1], [2, np.nan, 1, 1]]])
    members = np.array([[[[4.0, np.nan, 1, 1], [4, np.nan, 1, 2]]]])
    assert structure.water_sums(members, truth, factor=2).tolist() == [0.25, 1]


def test_structure_scores_by_hand():
    stairs = np.tile(np.array([0.0, 1, 4, 5]), (1, 4, 1))
    truth = rain((1, 4, 4)).copy(data=stairs)
    result = evaluate(truth.copy(data=1.1 * stairs), truth, factor=2)
    assert (result.border_jump_ratio, result.conservation_error) == pytest.approx((3, 0.1), 1e-5)
    assert structure.wet_fraction(stairs, 1) == 0.75
    assert structure.wild_peak_share(np.stack([stairs, 2.1 * stairs]), stairs) == 0.5
    a, b = rain_values((2, 3, 8, 8))
    assert evidence.wasserstein_distance(a, b) == pytest.approx(
        scipy.stats.wasserstein_distance(a.ravel(), b.ravel())
    )


def test_evaluate_pairs_by_coordinate_and_converts_units():
    truth = rain((6, 12, 12))
    part = (truth[2:5, 9:1:-1, 4:].transpose("lon", "time", "lat") + 24) / 24
    result = evaluate(part.assign_attrs(units="mm/h"), truth.chunk(time=2))
    assert (float(result.bias), result.bias.units, result.steps) == (
        pytest.approx(24, rel=1e-5),
        "mm day-1",
        3,
    )
    assert isinstance(result, xr.Dataset)


@pytest.mark.parametrize(
    ("truth", "cause"),
    [
        (rain(start="2000-01-03"), "lacks 2 of the 6 times"),
        (rain(cell=0.25), "not on the grid"),
        (rain((6, 16, 16), cell=0.25), "not on the grid"),
        (rain().where(False), "no valid cell"),
    ],
)
def test_evaluate_refuses_what_cannot_be_paired(truth, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(rain(), truth)


@pytest.mark.parametrize("members", [2, 3, 6, 12, 13])
@pytest.mark.parametrize("missing_share", [0, 0.3])
def test_the_crps_is_that_of_the_scores_package(members, missing_share):
    random = np.random.default_rng(members)
    values = 280 + random.gamma(0.5, size=(1 + members, 3, 5, 7)).round(1).astype(np.float32)
    values[random.random(values.shape) < missing_share] = np.nan
    fields = xr.DataArray(values.astype(float), dims=("member", "time", "y", "x"))
    expected = crps_for_ensemble(
        fields[1:], fields[0], "member", method="fair", preserve_dims="all"
    )
    # That package gives no score to a cell that has one member left.
    expected = expected.fillna(abs(fields[1:] - fields[0]).mean("member"))
    np.testing.assert_allclose(pointwise.cell_crps(values[1:], values[0]), expected, atol=1e-6)
