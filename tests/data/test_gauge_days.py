"""Days that start at a gauge's hour, wherever two series are paired."""

import numpy as np
import pytest
import xarray as xr

import rainscalegan as rsg
from tests.support import cdo, command, rain, saved

pytestmark = pytest.mark.filterwarnings("ignore::rainscalegan.InputWarning")

PLAIN = {"space": "coarse", "power": 0.5, "neighbours": 0}


def hours(days=4, step=1):
    field = rain((days * 24 // step, 8, 8), units="mm h-1", freq=f"{step}h")
    storms = np.random.default_rng(0).exponential(size=(len(field), 1, 1)).astype("float32") ** 3
    field = field.copy(data=field.values * storms / 100)
    field.time.attrs = {"step_seconds": 3600 * step, "start_offset_seconds": 0}
    return field


def gauge_days(field, hour, path):
    """Summed by xarray, and stamped at noon with CF bounds."""
    sums = field.resample(time="24h", offset=f"{hour}h").sum()[1:-1]
    bounds = np.stack([sums.time, sums.time + np.timedelta64(1, "D")], axis=1)
    noon = sums.time.values + np.timedelta64(12 - hour, "h")
    sums = sums.assign_coords(time=("time", noon, {"bounds": "time_bnds"})).assign_attrs(units="mm")
    dataset = xr.Dataset({"pr": sums, "time_bnds": (("time", "bnds"), bounds)})
    return rsg.open_field(
        saved(dataset, path, encoding={"time": {"units": "hours since 2000-1-1"}})
    )


@pytest.mark.parametrize("clock, hour", [("09:00", 9), ("6", 6), ("18:00", 18)])
def test_prepare_sums_from_that_hour(clock, hour, tmp_path):
    given, out = saved(rsg.prepare(hours()), tmp_path / "in.nc"), tmp_path / "out.nc"
    options = "--stamp=start", "--daily", "--day-starts", clock
    assert command("prepare", given, *options, "-o", out) == 0
    days = xr.load_dataset(out)
    np.testing.assert_allclose(days.pr, gauge_days(hours(), hour, tmp_path / "g.nc"), 1e-4)
    assert (days.time_bnds.dt.hour == hour).all()
    assert cdo("showtime", out).split()[0] == f"{hour:02}:00:00"


@pytest.mark.parametrize("clock, first", [("09:00", "2000-01-02T09"), ("18:00", "2000-01-01T18")])
def test_a_period_keeps_its_whole_days(clock, first):
    days = rsg.prepare(hours(6), daily=True, day_starts=clock, start="2000-01-02", end="2000-01-04")
    assert len(days) == 3 and days.time[0] == np.datetime64(first)


def test_a_step_that_straddles_the_hour_is_shared(tmp_path):
    sixes = hours(step=6)
    even = hours().copy(data=sixes.values.repeat(6, axis=0))
    with pytest.warns(rsg.InputWarning, match="shared between them"):
        days = rsg.prepare(sixes, daily=True, day_starts="08:00")
    np.testing.assert_allclose(days, gauge_days(even, 8, tmp_path / "g.nc"), 1e-4)


def test_refusals():
    for field, options, message in (
        (hours(), {"day_starts": "09:00"}, "Give both"),
        (hours(), {"daily": True, "day_starts": "25:00"}, "not a time of day"),
        (rain(), {"daily": True, "day_starts": "09:00"}, "has days from 00:00"),
    ):
        with pytest.raises(rsg.InputError, match=message):
            rsg.prepare(field, **options)


@pytest.mark.parametrize("model", ["analogues", "quantile-mapping", "nearest"])
def test_methods_sum_hours_over_the_observed_days(model, tmp_path):
    true, coarse = gauge_days(hours(130), 9, tmp_path / "g.nc"), rsg.coarsen(hours(130), factor=2)
    options = {"observed": true, "factor": 2, "settings": PLAIN if model == "analogues" else None}
    days = rsg.coarsen(true, factor=2)
    ours, right = (rsg.downscale(one, model, historical=one, **options) for one in (coarse, days))
    crps = [float(rsg.evaluate(one, true).crps) for one in (ours, right)]
    assert crps[0] == pytest.approx(crps[1], 0.1) and (ours.time.dt.hour == 9).all()
    assert np.corrcoef(ours.mean(["member", "lat", "lon"]), true.mean(["lat", "lon"]))[0, 1] > 0.8


@pytest.mark.slow
def test_a_run_remembers_when_its_days_start(tmp_path):
    true, coarse = gauge_days(hours(130), 9, tmp_path / "g.nc"), rsg.coarsen(hours(130), factor=2)
    tiny = {"steps_per_epoch": 2, "networks": 1, "width": 16}
    rsg.train(true, tmp_path / "run", covariates=coarse, epochs=1, settings=tiny)
    fine = rsg.downscale(coarse, tmp_path / "run")
    assert (fine.time.dt.hour == 9).all() and rsg.evaluate(fine, true).steps == len(true)


def test_evaluate_sums_either_series_over_the_others_days(tmp_path):
    true = gauge_days(hours(25), 9, tmp_path / "g.nc")
    for pair in ((hours(25), true), (true, hours(25))):
        assert rsg.evaluate(*pair).mae < 1e-4 * true.mean()
        assert rsg.evaluate(*pair, climate=True).sdii_rmse < 1e-4 * true.mean()


@pytest.mark.parametrize("hour, first", [(9, "2000-01-01"), (18, "2000-01-02")])
def test_days_from_midnight_are_paired_by_date_with_a_warning(hour, first, tmp_path):
    true = gauge_days(hours(), hour, tmp_path / "g.nc")
    days = rain(true.shape, start=first).copy(data=true.values)
    with pytest.warns(rsg.InputWarning, match="paired by date"):
        assert rsg.evaluate(days, true).mae == 0


def test_an_ensemble_of_geotiffs_keeps_its_members_and_its_days(tmp_path):
    pytest.importorskip("rasterio")
    true, pattern = gauge_days(hours(6), 9, tmp_path / "g.nc"), tmp_path / "fine_{member}.tif"
    options = "--model=rainfarm", "--factor=2", "--members=2", "-o", pattern
    assert command("downscale", tmp_path / "g.nc", *options) == 0
    fine = rsg.open_field(pattern)
    assert fine.sizes["member"] == 2 and fine.factor == 2 and (fine.time.dt.hour == 9).all()
    np.testing.assert_allclose(
        fine.mean(["member", *fine.dims[2:]]), true.mean(["lat", "lon"]), 1e-4
    )
