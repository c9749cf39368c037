"""The cells that hold stations, the scores there, and series that are adjusted to gauges."""

import json

import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

from rainscalegan import InputError, InputWarning, downscale, evaluate, open_field
from rainscalegan.fields.points import cells_of
from rainscalegan.io.gauges import open_gauges
from tests.support import command, rain, saved

PLACES = {"Alpha": (40.6, 5.9), "=Beta": (42.2, 7.3), "Far": (10.0, 5.0)}
CELLS = {"Alpha": (1, 2), "=Beta": (4, 5)}


def gauges_of(values, stamps, units="mm day-1"):
    lat, lon = np.transpose(list(PLACES.values()))
    places = {"station": list(PLACES), "lat": ("station", lat), "lon": ("station", lon)}
    return xr.DataArray(
        values, {"time": stamps} | places, ("time", "station"), "pr", {"units": units}
    )


def as_table(gauges, path):
    rows = gauges.to_dataframe().rename(columns={"pr": "Rain (mm)"})
    rows.to_csv(path, date_format="%d/%m/%Y")
    return path


@pytest.mark.parametrize("flip", [1, -1])
def test_cells_across_the_date_line_in_either_direction(flip):
    field = rain((1, 4, 6)).assign_coords(lon=[179, 179.5, 180, -179.5, -179, -178.5])
    field = field[:, ::flip, ::flip]
    lat, lon = [40.25, 41.74, 40, 41.76, 40], [180.3, -181.2, -178.3, 180, 0]
    rows, columns, is_inside = cells_of(field, lat, lon)
    assert is_inside.tolist() == [True, True, True, False, False]
    assert field.lat.values[rows[:3]].tolist() == [40.5, 41.5, 40]
    assert field.lon.values[columns[:3]].tolist() == [-179.5, 179, -178.5]


@pytest.mark.parametrize(
    ("crs", "corner", "cell", "units"),
    [
        ("EPSG:3035", 3e6, 2e4, "m"),
        (
            "+proj=ob_tran +o_proj=longlat +o_lat_p=39.25 +o_lon_p=0 +lon_0=18 +R=6371229",
            -9,
            0.22,
            "degrees",
        ),
    ],
)
def test_cells_of_a_projected_or_rotated_grid_agree_with_proj(crs, corner, cell, units, tmp_path):
    axes = {dim: (dim, corner + cell * np.arange(8), {"units": units}) for dim in "yx"}
    field = xr.DataArray(np.ones((1, 8, 8)), axes, ("time", "y", "x"), "pr", {"units": "mm/h"})
    field = open_field(saved(field.assign_attrs(crs=crs), tmp_path / "grid.nc"))
    wanted = np.random.default_rng(0).integers(-2, 10, (2, 200))
    y, x = corner + cell * (wanted + np.random.default_rng(1).uniform(-0.48, 0.48, wanted.shape))
    degrees = "EPSG:4258" if units == "m" else "+proj=longlat +R=6371229"
    lon, lat = pyproj.Transformer.from_crs(crs, degrees, always_xy=True).transform(x, y)
    *found, is_inside = cells_of(field, lat, lon)
    np.testing.assert_array_equal(is_inside, ((wanted >= 0) & (wanted < 8)).all(axis=0))
    np.testing.assert_array_equal(np.array(found)[:, is_inside], wanted[:, is_inside])


def test_scores_agree_with_a_calculation_by_hand():
    members = xr.concat([rain((30, 8, 8), seed=seed) for seed in range(3)], "member")
    values = np.random.default_rng(0).gamma(0.5, 4, (30, 3))
    values[3, 0] = np.nan
    gauges = gauges_of(values, pd.date_range("2000-01-06", periods=30))
    with pytest.warns(InputWarning, match="outside the grid.*: Far"):
        result = evaluate(members.isel(lat=slice(None, None, -1)), gauges)
    own = np.stack([members.values[:, 5:, *cell] for cell in CELLS.values()], axis=-1)
    errors = own - values[:25, :2]
    crps = np.abs(errors).mean(axis=0) - np.abs(own - own[:, None]).sum(axis=(0, 1)) / (2 * 3 * 2)
    np.testing.assert_allclose(result.crps_by_station, np.nanmean(crps, axis=0), rtol=1e-5)
    assert result.crps == pytest.approx(np.nanmean(crps))
    assert result.rmse == pytest.approx(np.sqrt(np.nanmean(errors**2)))
    beta = result.sel(station="=Beta")
    correlation = np.corrcoef(own[..., 1].mean(axis=0), values[:25, 1])[0, 1]
    assert beta.correlation_by_station == pytest.approx(correlation, abs=1e-5)
    assert beta.maximum_by_station == pytest.approx(own[..., 1].max(axis=1).mean())
    assert result.steps_by_station.values.tolist() == [24, 25]
    assert (result.steps_left_out, result.stations_outside) == (5, ["Far"])
    with pytest.raises(InputError, match="No station"):
        evaluate(members, gauges.sel(station=["Far"]))
    with pytest.raises(InputError, match="no step in common"):
        evaluate(members[:, :4], gauges[:, :2])


def test_hours_are_summed_to_the_days_of_the_gauges():
    hours = rain((96, 8, 8), units="mm h-1", freq="h")
    hours.time.attrs = {"step_seconds": 3600, "start_offset_seconds": 0}
    days = hours.values[9:81, *CELLS["Alpha"]].reshape(3, 24).sum(axis=1)
    emptied = gauges_of(np.tile(days, (3, 1)).T, pd.date_range("2000-01-02 09:00", periods=3))
    with pytest.warns(InputWarning, match="averaged over steps of 1 day from 09:00"):
        result = evaluate(hours, open_gauges(emptied[:, :1], stamp="end"))
    assert result.mae < 1e-4 < result["mean"]
    assert result.steps == 3


def test_the_command_scores_all_outputs_on_the_same_values(tmp_path, capsys):
    field = rain((10, 8, 8))
    values = np.stack([field[:, *cell] + 1 for cell in (*CELLS.values(), (0, 0))], axis=1)
    truth = tmp_path / "gauges.csv"
    gauges_of(values, field.time).to_pandas().to_csv(truth, date_format="%m/%d/%Y")
    pd.DataFrame(PLACES, ["lat", "lon"]).T.to_csv(tmp_path / "s.csv", index_label="name")
    whole, holed = saved(field, tmp_path / "a.nc"), field.copy()
    holed[:4, *CELLS["Alpha"]] = np.nan
    outputs = whole, saved(holed, tmp_path / "b.nc"), "--truth", truth, "--date-order", "mdy"
    assert command("evaluate", *outputs) == 2
    assert "--stations" in capsys.readouterr().err
    outputs += "--stations", tmp_path / "s.csv"
    assert command("evaluate", *outputs, "--json", "--plots", tmp_path) == 0
    found = json.loads(capsys.readouterr().out)[str(whole)]
    assert found["bias"] == pytest.approx(-1)
    assert {name: own["steps"] for name, own in found["by_station"].items()} == {
        "Alpha": 6,
        "=Beta": 10,
    }
    assert (tmp_path / "stations.png").exists()
    assert command("evaluate", *outputs) == 0
    assert "\n=Beta " in capsys.readouterr().out


@pytest.fixture(scope="module")
def climates():
    """A model's past, a future with 20% more, and gauges of other weather with their own means."""
    days = pd.date_range("2000-01-01", "2003-12-31")
    past = rain((days.size, 8, 8))
    future = (
        (1.2 * past).assign_attrs(past.attrs).assign_coords(time=days + pd.Timedelta(days=14610))
    )
    rng = np.random.default_rng(1)
    values = rng.gamma(0.8, [8, 16, 8], (days.size, 3)) * (rng.random((days.size, 3)) < 0.4)
    return future, past, gauges_of(values.round(1), days)


@pytest.mark.parametrize("output", ["out.nc", "out.csv"])
def test_each_station_gets_its_own_climate_and_the_change(climates, tmp_path, capsys, output):
    future, past, gauges = climates
    files = saved(future, tmp_path / "f.nc"), "--historical", saved(past, tmp_path / "p.nc")
    files += "--observed", as_table(gauges, tmp_path / "gauges.csv"), "--date-order", "dmy"
    assert command("downscale", *files, "--members", 2, "-o", tmp_path / output) == 0
    told = capsys.readouterr().err
    assert "Not used: --members" in told
    assert "left out: Far" in told
    if output.endswith(".nc"):
        written = xr.load_dataset(tmp_path / output)
        assert (written.featureType, written.station_name.cf_role) == (
            "timeSeries",
            "timeseries_id",
        )
        assert written.station_name.encoding["dtype"] == "S1"
        means = written.pr.mean("time")
    else:
        means = pd.read_csv(tmp_path / output).groupby("station").pr.mean()[["Alpha", "'=Beta"]]
    np.testing.assert_allclose(means, 1.2 * gauges[:, :2].mean("time"), rtol=0.03)
    assert command("downscale", *files, "-o", tmp_path / "gauges.csv") == 2
    assert "also an input" in capsys.readouterr().err


def test_the_adjusted_past_has_the_climate_of_the_gauges(climates):
    _, past, gauges = climates
    gauges = gauges[:, :2].copy()
    gauges[10:, 0] = np.nan
    with pytest.warns(InputWarning, match="left out for under 30 days.*: Alpha"):
        series = downscale(past, historical=past, observed=gauges)
    true = gauges.sel(station=["=Beta"])
    assert np.corrcoef(series[:, 0], past[:, *CELLS["=Beta"]])[0, 1] > 0.8
    result = evaluate(series, true, climate=True)
    assert result.wet_day_frequency_truth_by_station == pytest.approx(float((true >= 1).mean()))
    assert abs(result.wet_day_frequency_bias) < 0.02
    assert result.rx1day == pytest.approx(float(true.groupby("time.year").max().mean()), rel=0.15)


def test_options_for_the_observed_file_are_sent_to_prepare(climates, tmp_path, capsys):
    past = saved(climates[1], tmp_path / "p.nc")
    (tmp_path / "g.csv").write_text("date,A\n2000-01-01,1\n2000-01-02,-7\n")
    (tmp_path / "s.csv").write_text("name,lat,lon\nA,41,6\n")
    files = past, "--historical", past, "--observed", tmp_path / "g.csv"
    assert (
        command("downscale", *files, "--stations", tmp_path / "s.csv", "-o", tmp_path / "o.nc") == 2
    )
    assert "give it to `rainscalegan prepare`" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore:Without --timing")
def test_hours_at_stations_keep_the_days_and_follow_their_distances(climates):
    future, past, gauges = climates
    # The first and the last are 1 km apart, and the one between them is 200 km away.
    places = {"lat": ("station", [40.6, 42.2, 40.61]), "lon": ("station", [5.9, 7.3, 5.9])}
    options = {"historical": past, "observed": gauges.assign_coords(places)}
    days = downscale(future, **options)
    hours, other = (downscale(future, **options, time_factor=24, seed=seed) for seed in (0, 1))
    assert (hours.dims, hours.units) == (("time", "station"), "mm h-1")
    assert hours.station.equals(days.station) and not hours.equals(other)
    np.testing.assert_allclose(hours.resample(time="D").sum(), days, rtol=1e-5)
    wet = hours.values.reshape(-1, 24, 3)[(days > 1).all("station")]
    _, far, near = np.corrcoef((wet / wet.sum(1, keepdims=True)).reshape(-1, 3).T)[0]
    assert near > 0.8 and abs(far) < 0.15
    with pytest.raises(InputError, match="not interpolated in time"):
        downscale(future, **options, time_factor=24, time_method="interpolation")


def test_each_station_takes_the_fragments_of_the_nearest_gauge(climates, tmp_path, capsys):
    future, past, gauges = climates
    stamps = pd.date_range("2000-01-13", periods=24 * 8, freq="h")
    record = gauges_of(5.0 * (stamps.hour.values[:, None] == [3, 15, 20]), stamps, "mm h-1")
    rows = record[:, ::-1].to_dataframe().rename(columns={"pr": "Rain (mm)"})
    rows.to_csv(tmp_path / "hours.csv")
    files = saved(future[:31], tmp_path / "f.nc"), "--historical", saved(past, tmp_path / "p.nc")
    files += "--observed", as_table(gauges, tmp_path / "gauges.csv"), "--timing"
    options = "--time-factor", 24, "--time-method", "fragments", "--seed", 3
    out = tmp_path / "out.csv"
    assert command("downscale", *files, tmp_path / "hours.csv", *options, "-o", out) == 0
    assert "Not used" not in capsys.readouterr().err
    written = pd.read_csv(out, parse_dates=["time"])
    by_hour = written.groupby([written.time.dt.hour, "station"]).pr.sum().unstack()
    assert by_hour.idxmax().to_dict() == {"Alpha": 3, "'=Beta": 15}


@pytest.mark.filterwarnings("ignore:Without --timing")
def test_members_at_stations_serve_the_other_commands(climates, tmp_path, capsys):
    _, past, gauges = climates
    table, model = as_table(gauges, tmp_path / "gauges.csv"), saved(past, tmp_path / "p.nc")
    line = "downscale", model, "--historical", model, "--time-factor=4", "--members=3"
    out = tmp_path / "out.nc"
    assert command(*line, "--observed", table, "-o", out) == 0
    assert "3 member(s), 5844 step(s), 2 station(s)" in capsys.readouterr().out
    written = xr.load_dataset(out).pr
    days = written.resample(time="D").mean()
    np.testing.assert_allclose(days, days[[0, 0, 0]], rtol=1e-5)
    assert not written[0].equals(written[1])

    peaks = tmp_path / "peaks.csv"
    assert command("summarise", out, "--duration=6h", "--maximum", "--over=time", "-o", peaks) == 0
    np.testing.assert_allclose(
        pd.read_csv(peaks).pr, 6 * written.max("time").T.values.ravel(), 1e-5
    )
    capsys.readouterr()
    assert command("inspect", out, "--json") == 0
    assert '"steps": 5844' in capsys.readouterr().out
    assert command("evaluate", out, "--truth", table) == 0
    assert command(*line, "--observed", out, "-o", tmp_path / "again.nc") == 2
    assert "is an ensemble, and not observations" in capsys.readouterr().err
    assert command(*line, "--observed", table, "-o", tmp_path / "out.csv") == 0
    assert "write .nc instead" in capsys.readouterr().err


def test_a_table_of_a_models_calendar_is_warned_of(climates, tmp_path, capsys):
    _, past, gauges = climates
    model = saved(past.convert_calendar("360_day", align_on="date"), tmp_path / "p.nc")
    files = model, "--historical", model, "--observed", as_table(gauges, tmp_path / "gauges.csv")
    assert command("downscale", *files, "-o", tmp_path / "out.csv") == 0
    assert "has the 360_day calendar" in capsys.readouterr().err


def test_a_missing_input_is_named_before_the_kind_of_output(tmp_path, capsys):
    assert command("summarise", tmp_path / "a.nc", "--duration=1d", "-o", tmp_path / "a.csv") == 2
    assert "no such file" in capsys.readouterr().err
