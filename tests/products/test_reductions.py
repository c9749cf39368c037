"""Running sums and statistics, against pandas and NumPy, and the maps that they are written to."""

import datetime
import json

import dask.array
import dask.callbacks
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import rainscalegan as rsg
from rainscalegan.products import durations, reductions
from rainscalegan.products.writing import write_summary
from tests.support import cdo, command, forecast, program, rain, saved


def ensemble(shape=(6, 8, 8), **options):
    return xr.concat([rain(shape, seed=seed, **options) for seed in range(3)], "member")


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("seed", range(8))
def test_any_blocks_gaps_and_holes_give_what_pandas_and_numpy_do(seed, monkeypatch):
    monkeypatch.setattr(reductions, "_SORTED_AT_ONCE", 200)
    monkeypatch.setattr(durations, "CACHED_VALUES", 500)
    monkeypatch.setattr(reductions, "_COLUMNS_AT_ONCE", 100)
    monkeypatch.setattr(reductions, "_MOST_RANKS_KEPT", 10 * (seed < 6))
    random = np.random.default_rng(seed)
    whole = ensemble((60, 3, 4), freq="3h", units="mm h-1")
    whole = whole.where(random.random(whole.shape) > 0.03 * (seed % 2))
    is_kept = ~np.isin(np.arange(60), random.choice(60, 2))
    count, level = int(random.integers(1, 14)), random.random()
    columns = whole.where(xr.Variable("time", is_kept)).values.swapaxes(0, 1).reshape(60, -1)
    sums = pd.DataFrame(3 * columns).rolling(count).sum().to_numpy()[is_kept]
    sums = sums.reshape(-1, 3, 3, 4).swapaxes(0, 1)
    field = whole.isel(time=is_kept).chunk(member=1 + seed % 3, time=int(random.integers(4, 30)))

    def assert_gives(expected, **options):
        (result,) = rsg.summarise(field, duration=f"{3 * count}h", **options).values()
        np.testing.assert_allclose(result, expected, rtol=1e-5, atol=1e-5)

    assert_gives(sums)
    for axis, over in enumerate(("member", "time")):
        assert_gives(np.nanmax(sums, axis), maximum=True, over=over)
        assert_gives(np.nanquantile(sums, level, axis), quantile=level, over=over)
        assert_gives((sums > 20).sum(axis) / np.isfinite(sums).sum(axis), exceed=20, over=over)
    peaks = np.nanmax(sums, 1)
    assert_gives(np.nanquantile(peaks, level, 0), maximum=True, quantile=level)
    assert_gives((peaks > 30).sum(0) / np.isfinite(peaks).sum(0), maximum=True, exceed=30)


def test_a_summary_is_not_taken_for_rain(tmp_path, capsys):
    source, peaks = saved(ensemble(), tmp_path / "in.nc"), tmp_path / "peaks.nc"
    options = "--duration=2d", "--maximum"
    assert command("summarise", source, *options, "--over=time", "-o", peaks) == 0
    assert "CDO skips" in capsys.readouterr().err
    assert command("summarise", peaks, "--exceed=10", "-o", tmp_path / "a.nc") == 2
    assert "is a summary already" in capsys.readouterr().err
    assert command("summarise", source, *options, "--exceed=10", "-o", tmp_path / "a.nc") == 0
    expected = (xr.load_dataset(peaks).pr > 10).mean("member")
    np.testing.assert_allclose(xr.load_dataset(tmp_path / "a.nc").probability, expected)
    areas = {"A": shapely.box(5, 40, 6, 41)}
    highest = rsg.summarise(source, areas=areas, maximum=True, quantile=1)
    assert highest.pr == rsg.summarise(source, areas=areas).pr.max() and highest.coverage.size == 1


def test_dry_steps_after_a_storm_sum_to_exactly_nothing():
    field = rain((30, 2, 2)) * (np.arange(30) < 10)[:, None, None]
    sums = rsg.summarise(field, duration=[datetime.timedelta(days=3), "5 days"])
    assert list(sums.duration.values) == ["3d", "5d"] and not sums.pr[:, 14:].any()


def test_sums_stay_within_a_forecasts_start():
    result = rsg.summarise(forecast(["2000-01-01", "2000-01-07"]), duration="2d")
    assert list(np.flatnonzero(result.pr[0, :, 0, 0].isnull())) == [0, 6]


def test_an_area_is_averaged_before_its_maximum_is_taken():
    field = rain()
    field[0, 0, 0] = np.nan
    row = {"row": shapely.box(4.75, 39.75, 6.75, 40.25)}
    result = rsg.summarise(field, areas=row, maximum=True, over="time")
    np.testing.assert_allclose(result.pr, field[:, 0, :4].mean("lon").max(), 1e-6)
    np.testing.assert_allclose(result.coverage, 23 / 24, 1e-6)
    sums = rsg.summarise(field, areas=row, duration="2d")
    np.testing.assert_allclose(sums.coverage[:3, 0], [0, 7 / 8, 1], 1e-6)


@pytest.mark.parametrize(("west", "placed"), [(5, 4.75), (250, -110.25)])
def test_gdal_places_a_map_and_names_its_bands(tmp_path, west, placed):
    field = ensemble().assign_coords(lon=west + 0.5 * np.arange(8))
    source, output = saved(field, tmp_path / "in.nc"), tmp_path / "out.tif"
    options = "--maximum", "--over", "time", "--duration", "1d", "2d", "--plot"
    assert command("summarise", source, "--output", output, *options) == 0
    about = json.loads(program("gdalinfo", "-json", output))
    assert about["geoTransform"] == [placed, 0.5, 0, 43.75, 0, -0.5]
    assert about["bands"][1]["description"] == "pr duration=24h member=1"
    value = program("gdallocationinfo", "-valonly", "-wgs84", "-b", 2, output, placed + 0.75, 41)
    assert float(value) == pytest.approx(field[1, :, 2, 1].max().item())
    assert command("summarise", source, "-o", output, "--exceed", 2) == 0
    about = json.loads(program("gdalinfo", "-json", output))
    assert len(about["bands"]) == 6 and about["geoTransform"][0] == placed


def test_netcdf_states_what_each_value_covers(tmp_path):
    field = ensemble().convert_calendar("360_day", align_on="date")
    source, output = saved(field, tmp_path / "in.nc"), tmp_path / "out.nc"
    options = "--quantile", 0.5, "--duration", "3d", "--stamp", "start"
    assert command("summarise", source, "-o", output, *options, "--plot", tmp_path / "a.svg") == 0
    written = xr.load_dataset(output)
    assert [one.day for one in written.time_bnds.values[2]] == [1, 4] and written.pr.units == "mm"
    np.testing.assert_allclose(written.pr[2], np.median(field[:, :3].sum("time"), 0), 1e-6)
    source = saved(field[0], tmp_path / "one.nc")
    options = "--maximum", "--over", "time", "--duration", "1d", "2d"
    assert command("summarise", source, "-o", output, *options) == 0
    assert [one.day for one in xr.load_dataset(output).time_bnds.values[0]] == [1, 7]
    assert cdo("showlevel", output).split() == ["24", "48"]


def test_the_reading_options_are_used(tmp_path):
    field = rain(name="a").drop_vars("time").drop_attrs(deep=False)
    field[0, 0, 0] = -99
    source, output = saved(field, tmp_path / "in.nc"), tmp_path / "out.nc"
    reading = "--var", "a", "--units", "cm", "--missing", -99, "--dates", "2000-01-01/1D"
    options = "--accumulation", "step", "--maximum", "--over", "time", "-o", output
    assert command("summarise", source, *reading, *options) == 0
    np.testing.assert_allclose(xr.load_dataset(output).pr[0], 10 * field.max("time"), 1e-6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["-o", "a.nc"], "nothing to summarise"),
        (["--maximum"], "Add -o"),
        (["--maximum", "-o", "a.csv"], "needs --areas"),
        (["--maximum", "-o", "in.nc"], "also an input"),
        (["--areas", "a.geojson", "-o", "a.tif"], ".csv or .nc"),
        (["--areas", "a.geojson", "--plot"], "Name it"),
        (["--quantile", 1, "--exceed", 1, "-o", "a.nc"], "one at a time"),
        (["--maximum", "--exceed", 1, "--over", "time", "-o", "a.nc"], "Leave out --over"),
        (["--quantile", 90, "-o", "a.nc"], "from 0 to 1"),
        (["--exceed", "nan", "-o", "a.nc"], "0 or more"),
        (["--duration", "6h", "-o", "a.nc"], "--time-factor"),
        (["--duration", "6", "-o", "a.nc"], "such as 30min"),
        (["--duration", "7d", "-o", "a.nc"], "without a gap"),
        (["--duration", "1d", "2d", "--maximum", "-o", "a.tif"], "one duration"),
        (["--return-period", 1, "-o", "a.nc"], "above 1"),
        (["--maximum", "--against", "in.nc", "-o", "a.nc"], "--return-period"),
        (["--maximum", "--scheduler", "nowhere", "-o", "a.nc"], "--scheduler"),
    ],
)
def test_mistakes_give_one_message_and_no_file(tmp_path, monkeypatch, capsys, options, cause):
    (folder := tmp_path / "here").mkdir()
    monkeypatch.chdir(folder)
    assert command("summarise", saved(ensemble(), "in.nc"), *options) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message and [path.name for path in folder.iterdir()] == ["in.nc"]


@pytest.mark.parametrize(
    ("options", "remark"),
    [
        ({"over": "time"}, "--over is not"),
        ({"seed": 1}, "--seed is not"),
        ({"exceed": 1}, "one mem"),
    ],
)
def test_an_option_without_effect_is_reported(options, remark):
    with pytest.warns(rsg.InputWarning, match=remark):
        rsg.summarise(rain(), duration="2d", **options)


@pytest.mark.parametrize(
    "wrong",
    [{"areas": 3}, {"points": [(41, 6)]}, {"duration": 6}, {"duration": []}, {"maximum": "no"},
     {"exceed": "5"}, {"over": "year"}, {"return_period": "20"}],
)  # fmt: skip
def test_an_argument_of_the_wrong_type_is_named(wrong):
    with pytest.raises(rsg.InputError, match=next(iter(wrong))):
        rsg.summarise(rain(), **wrong)


@pytest.mark.parametrize("over", ["member", "time"])
def test_ten_times_the_steps_hold_no_more_blocks(tmp_path, over):
    def most_held(steps):
        field, held = ensemble((steps, 4, 4)).chunk(member=1, time=8), []
        # Blocks that are made when they are needed, as those of a file are.
        field = field.copy(data=dask.array.ones(field.shape, dtype="f4", chunks=field.chunks))

        def count(key, result, graph, state, worker):
            held.append(
                sum(one.size for one in state["cache"].values() if getattr(one, "ndim", 0) > 2)
            )

        with dask.callbacks.Callback(posttask=count):
            result = rsg.summarise(field, duration=["2d", "3d"], exceed=5, over=over)
            write_summary(result, tmp_path / "out.nc", field)
        return max(held)

    assert most_held(240) <= 1.2 * most_held(24)
