"""`rainscalegan.scores`: the numbers of `evaluate`, from any form of the same input."""

import functools

import numpy as np
import pytest
import xarray as xr

from rainscalegan import InputError, coarsen, downscale, evaluate, scores
from tests.support import rain, rain_values

OF_PAIRS = {
    **{name: getattr(scores, name) for name in ("bias", "crps", "lsd", "mae", "rmse")},
    "spread_skill": scores.spread_skill,
    "rank_histogram": scores.rank_histogram,
    "fss_wet": functools.partial(scores.fss, threshold=1),
    "fss_heavy": functools.partial(scores.fss, threshold=20),
    **{
        f"{name}_rmse": functools.partial(scores.map_rmse, statistic=name)
        for name in ("mean", "std", "p95", "p99")
    },
}
OF_FIELDS = [
    scores.radial_spectrum,
    functools.partial(scores.statistic_map, statistic="mean"),
    functools.partial(scores.quantiles, probabilities=[0.5]),
    functools.partial(scores.density, edges=[0, 1]),
]
ONES = np.ones((3, 6, 6))


@pytest.fixture(scope="module")
def scored():
    truth = rain((6, 16, 24))
    fine = downscale(coarsen(truth, factor=4), "rainfarm", factor=4, members=3)
    fine[1, 2, :3], truth[:, 0, 0] = np.nan, np.nan
    return fine, truth, evaluate(fine, truth)


@pytest.mark.parametrize("name", OF_PAIRS)
def test_a_score_of_fields_or_arrays_is_that_of_evaluate(name, scored):
    fine, truth, expected = scored
    masked = np.ma.array(truth.fillna(-999).values, mask=truth.isnull().values)
    for both in ((fine, truth), (fine.values, truth.values), (fine.chunk(time=2), masked)):
        np.testing.assert_allclose(OF_PAIRS[name](*both), expected[name], rtol=1e-12)


def test_the_statistics_of_one_field_are_those_of_evaluate(scored):
    fine, truth, expected = scored
    fine = fine.where(truth.notnull())
    np.testing.assert_allclose(scores.radial_spectrum(fine), expected.spectrum, rtol=1e-12)
    assert scores.quantiles(fine, probabilities=[0.99]).tolist() == [expected.q99]
    np.testing.assert_allclose(scores.radial_spectrum(truth), expected.spectrum_truth, rtol=1e-12)
    assert scores.quantiles(truth, probabilities=[0.99]).tolist() == [expected.q99_truth]
    xr.testing.assert_equal(
        scores.statistic_map(truth, statistic="p95"),
        expected.maps_truth.sel(statistic="p95", drop=True),
    )


def test_each_member_has_its_own_map(scored):
    fine = scored[0]
    xr.testing.assert_allclose(scores.statistic_map(fine, statistic="std"), fine.std("time"))
    assert scores.statistic_map(fine.values, statistic="std").dims == ("member", "y", "x")


def test_fields_are_paired_by_coordinate_in_the_units_of_the_targets():
    truth = rain((6, 12, 12))
    part = (truth[2:5, 9:1:-1, 4:].transpose("lon", "time", "lat") + 24) / 24
    assert scores.mae(part.assign_attrs(units="mm/h"), truth) == pytest.approx(24, rel=1e-5)
    with pytest.raises(InputError, match="not on the grid"):
        scores.mae(rain(cell=0.25), rain())


def test_small_number_types_neither_wrap_around_nor_overflow():
    assert scores.mae(ONES.astype("uint8"), 3 * ONES.astype("uint8")) == 2
    assert scores.rmse(300 * ONES.astype("float16"), 0 * ONES.astype("float16")) == 300


def test_the_seed_chooses_how_ties_are_broken():
    members = np.stack([ONES] * 9)
    first, again, other = (scores.rank_histogram(members, ONES, seed=seed) for seed in (1, 1, 2))
    assert first.tolist() == again.tolist() != other.tolist()


@pytest.mark.parametrize(
    ("predictions", "targets", "cause"),
    [
        (ONES[:1], ONES, r"shapes are \(3, 6, 6\) and \(1, 6, 6\)"),
        (ONES, ONES[None], r"targets must be \(time, y, x\)"),
        (ONES[..., None], ONES[..., None], "channel axis"),
        (ONES, ONES[0], r"targets must be .* not of shape \(6, 6\)"),
        (ONES[None][:0], ONES, "no empty axis"),
        (xr.DataArray(ONES, dims=("member", "y", "x")), ONES, "must have the dimensions"),
        (rain().to_dataset(), rain(), "Select one of its variables"),
        (rain().drop_attrs(), rain(), "`units` attribute"),
        ("fine.nc", ONES, "real numbers"),
        ([ONES, ONES[1:]], ONES, "differ in length"),
        (np.inf * ONES, ONES, "infinite"),
        ([[[1, np.nan]]], [[[np.nan, 1]]], "no valid cell in common"),
    ],
)
def test_every_score_refuses_what_cannot_be_paired(predictions, targets, cause):
    for score in OF_PAIRS.values():
        with pytest.raises(InputError, match=cause):
            score(predictions, targets)


@pytest.mark.parametrize("function", OF_FIELDS)
def test_every_statistic_refuses_what_is_not_a_series(function):
    for fields, cause in [
        (ONES[0], "not of shape"),
        (rain().transpose("lat", "lon", "time"), "Transpose"),
        (np.nan * ONES, "no valid cell"),
    ]:
        with pytest.raises(InputError, match=cause):
            function(fields)


@pytest.mark.parametrize(
    ("function", "options", "cause"),
    [
        (scores.fss, {"threshold": 1, "window": 7}, "from 1 to 6"),
        (scores.fss, {"threshold": [1, 2]}, "one finite number"),
        (scores.fss, {"threshold": np.nan}, "one finite number"),
        (scores.rank_histogram, {"seed": -1}, "seed"),
        (scores.map_rmse, {"statistic": "p50"}, "one of mean, std, p95, p99"),
        (scores.quantiles, {"probabilities": [99]}, "from 0 to 1"),
        (scores.quantiles, {"probabilities": 0.5}, "a list"),
        (scores.density, {"edges": 10}, "two or more"),
        (scores.density, {"edges": [1, 1]}, "ascending"),
    ],
)
def test_wrong_options_are_refused(function, options, cause):
    fields = [rain_values((3, 6, 8))] * (1 if function in (scores.quantiles, scores.density) else 2)
    with pytest.raises(InputError, match=cause):
        function(*fields, **options)
