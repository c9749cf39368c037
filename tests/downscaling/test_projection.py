"""A climate model's run, adjusted and downscaled onto an observed grid."""

import numpy as np
import pytest
import xarray as xr

import rainscalegan as rsg
from rainscalegan.data.reading.reader import as_field
from rainscalegan.downscaling import bias
from tests.climates import modelled, observed
from tests.support import command, rain, real_file, saved

pytestmark = pytest.mark.filterwarnings("ignore:.* was regridded")


def gamma_rain(seed, scale, dry=0.0, years=12, start="1990-01-01"):
    random, field = np.random.default_rng(seed), rain((365 * years, 2, 2), start=start)
    values = random.gamma(0.8, scale, field.shape) * (random.random(field.shape) >= dry)
    return as_field(field.copy(data=values.astype("float32")))


def test_delta_mapping_is_xsdbas():
    xsdba = pytest.importorskip("xsdba")
    true, past, future = (gamma_rain(n, scale) + 1 for n, scale in enumerate((6, 3, 4)))
    true, past, future = (one.assign_attrs(units="mm/d") for one in (true, past, future))
    model = xsdba.QuantileDeltaMapping.train(true, past, nquantiles=500, kind="*")
    theirs = model.adjust(future, interp="linear").transpose(*future.dims).values.reshape(-1, 4)
    series = [one.values.reshape(-1, 4) for one in (future, future, past, true)]
    ours = bias.delta_mapping(*series, np.full((len(future), 1), 0.5), trace=0)
    assert np.quantile(np.abs(ours / theirs - 1), 0.98) < 0.01


@pytest.mark.parametrize("model_dry, observed_dry", [(0, 0.6), (0.7, 0.3), (0.4, 0.4)])
def test_the_past_gets_the_observed_climate_and_the_future_its_change(model_dry, observed_dry):
    true, past = gamma_rain(0, 6, observed_dry), gamma_rain(1, 3, model_dry)
    adjusted = bias.adjusted(past, past, true)
    np.testing.assert_allclose(np.sort(adjusted, 0), np.sort(true, 0), rtol=0.1, atol=0.15)
    assert float((adjusted == 0).mean()) == pytest.approx(observed_dry, abs=0.02)
    future = past.copy(data=0.7 * past.values**1.2)
    changed = bias.adjusted(future, past, true)
    for statistic in (np.mean, lambda one: np.quantile(one, 0.995)):
        own = statistic(future.values) / statistic(past.values)
        assert statistic(changed.values) / statistic(true.values) == pytest.approx(own, rel=0.03)
    assert changed.max() > true.max() and changed.min() == 0


def test_each_season_has_its_own_bias():
    true, past = gamma_rain(0, 6), gamma_rain(1, 3)
    true.values[true.time.dt.season == "JJA"] /= 10
    means = [one.groupby("time.season").mean() for one in (bias.adjusted(past, past, true), true)]
    np.testing.assert_allclose(*means, rtol=1e-3)


def test_a_century_keeps_its_trend():
    true, past, future = gamma_rain(0, 6, 0.5), gamma_rain(1, 3), gamma_rain(2, 3, years=100)
    future.values *= np.linspace(1, 2, len(future), dtype="float32")[:, None, None]
    thirty = [
        one.values.reshape(10, -1).mean(1) for one in (bias.adjusted(future, past, true), future)
    ]
    np.testing.assert_allclose(thirty[0] / float(true.mean()), thirty[1] / float(past.mean()), 0.06)


@pytest.mark.parametrize("model", ["radar-conserving", "rainfarm", "bicubic"])
def test_the_result_has_the_observed_grid_mask_mean_and_texture(model):
    true = observed(400)[:, ::-1].sel(time=slice("1990-03", "1990-08"))
    past = modelled(400, 1, calendar="360_day").sel(time=slice("1990-03", "1990-08"))
    fine = rsg.downscale(past, model, historical=past, observed=true, members=2)
    np.testing.assert_array_equal(fine.lat, true.lat)
    assert (fine.isnull().values == true[0].isnull().values).all()
    assert (fine.sel(lat=43.5, lon=9.5) == 0).all() and fine.time.dt.calendar == "360_day"
    scores = rsg.evaluate(fine, true, climate=True)
    assert scores.mean_rmse < 0.12 * scores.mean_truth and scores.wet_day_frequency_rmse < 0.08
    assert 0.9 < scores.roughness_ratio < 1.1
    steps = [line.split()[0] for line in fine.processing.splitlines()]
    assert steps == ["regridded", "bias-adjusted", "downscaled", "given"]


def test_shorter_steps_share_the_adjusted_rain():
    true, past = observed(59), modelled(59, 1)
    days, parts = (
        rsg.downscale(past, "nearest", historical=past, observed=true, time_factor=n)
        for n in (1, 2)
    )
    np.testing.assert_allclose(24 * parts.mean("time"), days.mean("time"), rtol=0.1)
    assert parts.sizes["time"] == 118


FAULTS = {
    "no area in common": lambda f, h, o: (f, h, o.assign_coords(lon=o.lon + 90)),
    "does not cover": lambda f, h, o: (f, h, o.assign_coords(lon=o.lon + 4)),
    "no steps in June–August": lambda f, h, o: (f, h, o[:150]),
    "is not on the grid of": lambda f, h, o: (f.assign_coords(lat=f.lat + 0.4), h, o),
}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("model", ["radar-conserving", "quantile-mapping"])
def test_refusals(fault, model, tmp_path, capsys):
    fields = FAULTS[fault](modelled(365, 2, "2090-01-01"), modelled(365, 1), observed(365))
    future, past, true = (saved(one, tmp_path / f"{n}.nc") for n, one in enumerate(fields))
    options = "--historical", past, "--observed", true, "--model", model, "-o", tmp_path / "out.nc"
    assert command("downscale", future, *options) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert fault in message and not (tmp_path / "out.nc").exists()


def test_a_model_of_another_grid_is_not_relabelled(paper_run):
    past, true = modelled(90, 1), rain((90, 16, 24), start="1990-01-01")
    past = past.assign_coords(lat=2 * past.lat - 43, lon=2 * past.lon - 6)
    with pytest.raises(rsg.InputError, match="trained on another grid"):
        rsg.downscale(
            past, paper_run, historical=past, observed=true.assign_coords(lat=true.lat + 1)
        )
    assert rsg.downscale(past, paper_run, historical=past, observed=true).notnull().all()


def test_the_command_records_its_steps_and_spares_its_inputs(tmp_path, capsys):
    past, true = saved(modelled(90, 1), tmp_path / "h.nc"), saved(observed(90), tmp_path / "o.nc")
    options = past, "--historical", past, "--model=bicubic"
    assert command("downscale", *options, "--observed", true, "-o", tmp_path / "out.nc") == 0
    assert "bias-adjusted" in xr.load_dataset(tmp_path / "out.nc").history
    assert command("downscale", *options, "--observed", true, "-o", true) == 2
    assert command("downscale", *options, "-o", tmp_path / "out.nc") == 2
    assert "go together" in capsys.readouterr().err


def test_cnrm_keeps_its_change_over_iberia():
    names = "eobs", "cnrm_historical", "cnrm_rcp85"
    true, past, future = (rsg.open_field(real_file(f"iberia/{name}.nc")) for name in names)
    true = true[:, 2:18, :28]
    true = true.where(true.notnull().all("time"))
    before, after = (
        rsg.downscale(run, historical=past, observed=true)[0] for run in (past, future)
    )
    scores = rsg.evaluate(before, true, climate=True)
    assert scores.mean_rmse < 0.15 and scores.wet_day_frequency_rmse < 0.03
    assert 0.9 < scores.roughness_ratio < 1.15
    assert float(after.mean() / before.mean()) == pytest.approx(0.927, abs=0.02)
    extremes = [np.quantile(one.values, 0.99, axis=0) for one in (after, before)]
    assert np.nanmean(extremes[0] / extremes[1]) == pytest.approx(1.06, abs=0.02)
