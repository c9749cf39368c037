import numpy as np
import pytest
import xarray as xr

import rainscalegan
from rainscalegan import InputError, open_field, open_fields
from rainscalegan.fields import times
from tests.support import command, forecast, real_file, saved

STARTS = ("2000-01-01", "2000-01-04")


def flat(values):
    return values.reshape(values.shape[0], -1, *values.shape[-2:])


def as_ecmwf(given, names, hours):
    """Totals in metres since the start, at the end of each step of `hours`."""
    steps = 24 // hours
    totals = (given.values.repeat(steps, axis=2) / steps).cumsum(axis=2) / 1000
    _, start, lead = names
    coordinates = {
        start: given.init_time.values,
        lead: (lead, hours * (1 + np.arange(totals.shape[2])), {"units": "hours"}),
        "lat": given.lat,
        "lon": given.lon,
    }
    return xr.DataArray(totals, coordinates, (*names, "lat", "lon"), "tp", {"units": "m"})


@pytest.mark.parametrize(
    "stored",
    [
        lambda f: f,
        lambda f: as_ecmwf(f, ("number", "forecast_reference_time", "forecast_period"), 24),
        lambda f: as_ecmwf(f, ("number", "time", "step"), 6).transpose("time", "step", ...),
        lambda f: f.rename(member="M", init_time="S", lead="L").isel(S=[1, 0]),
        lambda f: f.assign_coords(lead=f.lead.values.astype("timedelta64[D]")).rename(
            init_time="init"
        ),
    ],
    ids=["plain", "CDS seasonal", "S2S", "IRI", "timedelta"],
)
def test_forecasts_under_their_usual_names_read_alike(stored, tmp_path):
    given = forecast(STARTS)
    field = open_field(saved(stored(given), tmp_path / "forecast.nc"))
    assert field.dims == ("member", "time", "lat", "lon")
    np.testing.assert_allclose(field, flat(given.values), atol=1e-4)
    assert times.leads(field).tolist() == [*range(6)] * 2
    assert [times.label(stamp)[8:10] for stamp in field.time.values[[0, 5, 6]]] == [
        "01",
        "06",
        "04",
    ]


def test_access_s_has_a_file_for_each_start_member_and_variable(tmp_path):
    given = forecast(STARTS)
    for member, start in np.ndindex(3, 2):
        day = given.init_time.values[start]
        valid = day + np.timedelta64(12, "h") + np.arange(6).astype("timedelta64[D]")
        one = (
            given[member, start]
            .drop_vars("init_time")
            .rename(lead="time")
            .assign_coords(time=valid)
        )
        name = f"{str(day)[:10].replace('-', '')}_e{member + 1:02}.nc"
        saved(one, tmp_path / f"da_pr_{name}")
        saved((one + 1400).rename("zg").assign_attrs(units="m"), tmp_path / f"da_zg_{name}")
    fields = open_fields(tmp_path / "*.nc")
    np.testing.assert_allclose(fields.pr, flat(given.values))
    np.testing.assert_allclose(fields.zg, flat(given.values) + 1400)
    (tmp_path / "da_pr_20000104_e02.nc").unlink()
    with pytest.raises(InputError, match="members 1 and 2 have different starts"):
        open_field(tmp_path / "da_pr*.nc")


def test_downscale_keeps_members_starts_and_leads(tmp_path):
    given = as_ecmwf(forecast(STARTS), ("number", "forecast_reference_time", "forecast_period"), 24)
    out = tmp_path / "out.nc"
    options = "--model=nearest", "--factor=2", "-o", out, "--plot"
    assert command("downscale", saved(given, tmp_path / "in.nc"), *options) == 0
    expected = forecast(STARTS).values.repeat(2, -1).repeat(2, -2)
    written = xr.load_dataset(out, decode_timedelta=False).pr
    for fine in (written, rainscalegan.downscale(given, "nearest", factor=2)):
        assert fine.dims == ("member", "forecast_reference_time", "forecast_period", "lat", "lon")
        np.testing.assert_allclose(fine, expected, atol=1e-4)
    np.testing.assert_array_equal(open_field(out).time, open_field(tmp_path / "in.nc").time)


def test_each_member_of_a_forecast_gets_its_own_noise():
    same = forecast(STARTS).isel(member=[0, 0])
    fine = rainscalegan.downscale(same, "rainfarm", factor=2)
    assert not np.allclose(fine[0], fine[1])
    more = rainscalegan.downscale(same, "rainfarm", factor=2, members=2)
    assert len({one.tobytes() for one in more.values}) == 4


def test_monthly_leads_are_refused(tmp_path):
    given = forecast(STARTS)
    given.lead.attrs["units"] = "months"
    with pytest.raises(InputError, match="monthly forecasts cannot be downscaled"):
        open_field(saved(given, tmp_path / "monthly.nc"))


def test_inspect_tells_starts_and_leads(tmp_path, capsys):
    assert command("inspect", saved(forecast(STARTS), tmp_path / "forecast.nc")) == 0
    assert "2 start(s), leads 0 to 5 days" in capsys.readouterr().out


def test_the_real_hindcast():
    field = open_field(real_file("system4_iberia_hindcast.nc"))
    assert field.shape == (5, 903, 15, 21)
    assert (times.leads(field).min(), times.leads(field).max(), field.min()) == (30, 120, 0)
