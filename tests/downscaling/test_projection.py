"""A climate model's run, adjusted and downscaled onto an observed grid."""

import numpy as np
import pytest
import xarray as xr

import rainscalegan as rsg
from tests.climates import modelled, observed
from tests.support import command, rain, real_file, saved

pytestmark = pytest.mark.filterwarnings("ignore:.* was regridded")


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


@pytest.mark.slow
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
