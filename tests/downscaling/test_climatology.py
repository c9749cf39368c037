"""`--climatology`: the pattern within each coarse cell, whose water stays."""

import numpy as np
import pytest
import xarray as xr

import rainscalegan as rsg
from tests.support import cdo, command, rain, real_file, saved

pytestmark = pytest.mark.filterwarnings("ignore:.* was regridded")


def ridges(shift=0):
    """A map with a wet column in each coarse cell."""
    field = rain((1, 16, 24))[0].drop_vars("time")
    return field.copy(data=np.tile(1 + 2.0 * (np.arange(24) % 4 == shift), (16, 1)))


def coarse(steps=4, **options):
    return rsg.coarsen(rain((steps, 16, 24), **options), factor=4)


def wettest_column(fine):
    return fine.values.reshape(*fine.shape[:2], -1, 4).sum(axis=(0, 2)).argmax(axis=-1).tolist()


@pytest.mark.parametrize("model", ["radar-conserving", "rainfarm", "nearest", "bicubic"])
def test_any_method_gets_the_pattern_and_keeps_its_water(model):
    mean, given = ridges(1), coarse(300)[:, ::-1]
    mean[3, 6], mean[4:8, 4:8], mean[12, 12] = 0, 0, np.nan
    plain, fine = (rsg.downscale(given, model, factor=4, climatology=one) for one in (None, mean))
    water = [rsg.coarsen(one, factor=4) for one in (fine, plain)]
    np.testing.assert_allclose(*water, rtol=1e-4, atol=1e-6)
    assert fine.notnull().all() and (fine.sel(lat=41.5, lon=8) == 0).all()
    columns = fine.values.reshape(-1, 4).mean(axis=0)
    np.testing.assert_allclose(columns / columns.mean(), [2 / 3, 2, 2 / 3, 2 / 3], rtol=0.25)
    alone = rsg.downscale(given[5:6], model, factor=4, climatology=mean)
    if model != "rainfarm":  # Its slope is fitted to the steps at hand.
        np.testing.assert_allclose(alone, fine[:, 5:6], rtol=1e-3, atol=1e-4)


def monthly_series(years=1):
    """The ridge moves with the month."""
    days = rain((365 * years, 16, 24))
    return days.copy(data=np.stack([ridges(month % 4) for month in days.time.dt.month.values]))


def by_cdo(operator):
    def write(path):
        cdo(operator, saved(monthly_series(), path.with_suffix(".in")), path)
        return path

    return write


def by_month(path):
    maps = monthly_series().groupby("time.month").mean(keep_attrs=True)
    return saved(maps.assign_attrs(units="mm/month")[::-1], path)


@pytest.mark.parametrize("write", [by_month, by_cdo("ymonmean"), by_cdo("monsum")])
def test_each_step_takes_the_map_of_its_month(write, tmp_path):
    given, maps = coarse(4, freq="31D"), write(tmp_path / "maps.nc")
    fine = rsg.downscale(given, "nearest", factor=4, climatology=maps)
    assert wettest_column(fine) == [1, 2, 3, 0]


@pytest.mark.slow
def test_a_series_gives_its_seasons_and_a_short_one_its_mean():
    series = rain((1096, 16, 24))
    series = series.copy(data=np.stack([ridges(m % 12 // 3) for m in series.time.dt.month.values]))
    given = coarse(4, freq="92D")
    for days, expected in ((1096, [0, 1, 2, 3]), (140, [1] * 4)):
        fine = rsg.downscale(given, "nearest", factor=4, climatology=series[:days])
        assert wettest_column(fine) == expected


@pytest.mark.parametrize("group, expected", [("month", [2, 3]), ("season", [3, 3])])
def test_some_months_or_the_seasons_as_xarray_writes_them(group, expected):
    series = monthly_series().sel(time=slice("2000-06-25", "2000-08-01"))
    maps = series.groupby(f"time.{group}").mean(keep_attrs=True)
    fine = rsg.downscale(coarse(2, start="2000-06-30"), "nearest", factor=4, climatology=maps)
    assert wettest_column(fine) == expected


def test_a_map_on_another_grid_is_regridded(tmp_path, capsys):
    finer = rsg.downscale(ridges(2), "nearest", factor=2)[0, 0].drop_vars(["member", "time"])
    mean, given = saved(finer, tmp_path / "mean.nc"), saved(coarse(), tmp_path / "coarse.nc")
    options = "--model=nearest", "--factor=4", "--climatology", mean, "-o", tmp_path / "out.nc"
    assert command("downscale", given, *options) == 0
    assert wettest_column(xr.load_dataset(tmp_path / "out.nc").pr) == [2] * 4


@pytest.mark.parametrize(
    "spoil, cause",
    [
        (lambda mean: mean[:, :20], "does not cover"),
        (lambda mean: mean.assign_coords(lat=mean.lat - 60), "no area in common"),
        (lambda mean: mean.rename("tas").assign_attrs(units="K"), "must be rain"),
        (lambda mean: mean.rename("orog").assign_attrs(units="m"), "must be rain"),
        (lambda mean: mean.rename("z").assign_attrs(units="m"), "must be rain"),
        (lambda mean: mean.assign_attrs(units="K"), "must be rain"),
        (lambda mean: mean.where(mean.lat > 41, -999), "negative"),
        (lambda mean: mean.expand_dims(month=5), "twelve"),
    ],
)
def test_refusals(spoil, cause, tmp_path, capsys):
    mean, given = saved(spoil(ridges()), tmp_path / "mean.nc"), saved(coarse(), tmp_path / "in.nc")
    options = "--model=nearest", "--factor=4", "--climatology", mean, "-o", tmp_path / "out.nc"
    assert command("downscale", given, *options) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message and "mean.nc" in message


@pytest.mark.parametrize("factor", [2, 4, 16])
def test_the_shipped_model_at_other_factors(factor, monkeypatch):
    given = rain((2, 5, 64))
    fine = rsg.downscale(given, factor=factor, members=2)
    np.testing.assert_allclose(rsg.coarsen(fine, factor=factor)[1], given, rtol=1e-4, atol=1e-6)
    assert not np.allclose(*fine) and fine.factor == factor
    if factor < 8:
        at_eight = rsg.downscale(given, members=2)
        np.testing.assert_allclose(rsg.coarsen(at_eight, factor=8 // factor), fine, 1e-3, 1e-4)
    monkeypatch.setattr("rainscalegan.downscaling.blocks.BLOCK_SIDE", 32 * factor)
    np.testing.assert_allclose(rsg.downscale(given, factor=factor)[0], fine[0], 1e-2, 1e-3)


def test_racmos_mountains_without_training():
    truth = rsg.prepare(rsg.open_field(real_file("racmo_iberia_daily.nc")), multiple_of=4)
    mean = truth.sel(time=slice(None, "1996-02")).mean("time", keep_attrs=True)
    test = truth.sel(time=slice("1998-12", None))
    test = test[test.mean(["y", "x"]) >= 1]
    fine = rsg.downscale(rsg.coarsen(test, factor=4), factor=4, members=10, climatology=mean)
    scores = rsg.evaluate(fine, test)
    assert scores.crps <= 0.67 and scores.mean_rmse <= 0.28
