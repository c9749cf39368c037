import json
import re

import numpy as np
import pytest
import xarray as xr

import rainscalegan
from rainscalegan import InputError, open_fields
from rainscalegan.datasets.dataset import load_dataset
from rainscalegan.fields.units import spelled_plainly
from rainscalegan.recipes.scaling import StandardScaling
from tests.support import TINY_STOCHASTIC, command, real_file, saved, weather, write_manifest


def test_signed_variables_keep_their_values_and_rain_gets_its_rules(tmp_path):
    given = weather()
    stored = given.rename(pr="precip").transpose("lon", "time", "lat")
    stored["precip"] = (stored.precip / 3600).assign_attrs(units="kg m-2 s-1")
    fields = open_fields(saved(stored, tmp_path / "all.nc"))
    assert list(fields) == ["pr", "u10", "t2m"]
    assert [field.units for field in fields.values()] == ["mm h-1", "m s-1", "K"]
    assert fields.u10.min() < -5
    for name in fields:
        np.testing.assert_allclose(fields[name], given[name], rtol=1e-6)


def test_files_split_by_variable_and_time_read_as_one(tmp_path):
    given = weather()
    for name in ("u10", "pr"):
        for part in (slice(0, 10), slice(10, None)):
            piece = given[[name]].isel(time=part, lat=slice(None, None, 1 if name == "pr" else -1))
            saved(piece, tmp_path / f"{name}-{part.start}.nc")
    fields = open_fields(tmp_path / "*.nc", variables=["u10", "pr"])
    xr.testing.assert_equal(fields, given[["u10", "pr"]])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.isel(time=slice(5, None)), "t2m of .* lacks 5 of the 30 times of u10"),
        (lambda t: t.isel(lon=slice(8)), r"t2m of .* has the shape \(30, 16, 8\)"),
        (lambda t: t.assign_coords(lon=t.lon + 3), "t2m of .* is not on the grid of u10"),
        (lambda t: t.where(t > 279, 1e20), "t2m of .* looks like a missing value"),
        (lambda t: t.rename("tas"), "lacks t2m. It holds: u10, tas"),
    ],
)
def test_a_variable_that_does_not_fit_is_refused_by_name(tmp_path, change, message):
    given = weather()
    files = saved(given.u10, tmp_path / "a.nc"), saved(change(given.t2m), tmp_path / "b.nc")
    with pytest.raises(InputError, match=message):
        open_fields(files, variables=["u10", "t2m"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c.isel(time=slice(20)), "t2m of .* lacks 4 of the 24 times"),
        (lambda c: c.assign_coords(lat=c.lat + 4), "t2m of .* does not cover .* coarsened by 4"),
        (lambda c: xr.full_like(c, 3.0), "t2m of .* does not vary"),
    ],
)
def test_covariates_that_do_not_fit_are_refused_before_training(tmp_path, change, message):
    coarse = change(rainscalegan.coarsen(weather()[["t2m"]], factor=4))
    with pytest.raises(InputError, match=message):
        rainscalegan.train(
            weather()[["u10"]], tmp_path / "run", recipe="stochastic", factor=4, covariates=coarse
        )
    assert not (tmp_path / "run").exists()


def test_methods_for_rain_refuse_other_variables(tmp_path):
    wind = weather()[["u10"]]
    with pytest.raises(InputError, match="Use --recipe stochastic"):
        rainscalegan.train(wind, tmp_path / "run")
    with pytest.raises(InputError, match=r"u10 of .* is not rain"):
        rainscalegan.downscale(wind, "rainfarm")


def test_bicubic_is_linear_in_a_signed_variable():
    wind = weather()[["u10"]]
    flipped = rainscalegan.downscale(-wind, "bicubic", factor=2).u10
    np.testing.assert_array_equal(flipped, -rainscalegan.downscale(wind, "bicubic", factor=2).u10)


def test_the_commands_take_any_variables(tmp_path, capsys):
    given = weather((48, 17, 24))
    fine, coarse, out = (tmp_path / name for name in ("fine.nc", "coarse.nc", "out.zarr"))
    both = ("--variables", "t2m,pr")
    source = saved(given, tmp_path / "source.nc")
    assert command("prepare", source, *both, "--daily", "--multiple-of", 4, "-o", fine) == 0
    daily = given.isel(lat=slice(16)).resample(time="D").mean()
    np.testing.assert_allclose(open_fields(fine).t2m, daily.t2m, rtol=1e-6)
    np.testing.assert_allclose(open_fields(fine).pr, 24 * daily.pr, rtol=1e-5)
    assert command("coarsen", fine, *both, "--factor", 4, "-o", coarse) == 0
    assert command("downscale", coarse, *both, "--model=nearest", "--factor=4", "-o", out) == 0
    capsys.readouterr()
    assert command("evaluate", out, "--truth", fine, "--json") == 0
    scores = json.loads(capsys.readouterr().out)[f"{out}:t2m"]
    blocks = daily.t2m.values.reshape(2, 4, 4, 6, 4)
    error = np.abs(blocks - blocks.mean(axis=(2, 4), keepdims=True)).mean()
    assert (scores["units"], scores["crps"]) == ("K", pytest.approx(error, rel=1e-3))
    assert "wet_fraction" not in scores
    assert command("evaluate", out, "--truth", fine) == 0
    assert re.search(r"t2m\n.*\ncrps +K ", capsys.readouterr().out)
    assert command("inspect", fine, *both, "--json") == 0
    assert [one["variable"] for one in json.loads(capsys.readouterr().out)] == ["t2m", "pr"]


def test_a_manifest_pairs_fine_coarse_and_static_files(tmp_path):
    given = weather()
    saved(given, tmp_path / "fine.nc")
    saved(rainscalegan.coarsen(given, factor=4) + 1, tmp_path / "coarse.nc")
    body = """[source]\nfiles = ["fine.nc"]\ncoarse_files = ["coarse.nc"]\nstatic_file = "fine.nc"
[variables]\ntargets = ["u10"]\ncovariates = ["t2m"]\n[samples]\nfactor = 4"""
    dataset = load_dataset(write_manifest(tmp_path / "pairs.toml", body))
    expected = given.t2m[-3:].coarsen(lat=4, lon=4).mean() + 1
    np.testing.assert_allclose(dataset.inputs_for(dataset.test, 4)[0], expected, rtol=1e-6)
    assert list(dataset.static) == ["orog"]


def test_a_set_that_cannot_be_fetched_says_how_to_obtain_it(capsys):
    assert command("data", "fetch", "wrf-southwest") == 2
    assert "Li et al. 2019" in capsys.readouterr().err


@pytest.mark.parametrize("seed", range(5))
def test_standard_scaling_has_unit_moments_and_undoes_itself(seed):
    random = np.random.default_rng(seed)
    values = random.normal(random.normal(0, 50), random.uniform(1, 9), (2, 9, 4, 4))
    values[1] = np.maximum(values[1] - np.median(values[1]), 0)
    scaling = StandardScaling.fit(values, [False, True], [False, True])
    scaled = scaling.scale(values)
    np.testing.assert_allclose(scaled.mean(axis=(1, 2, 3)), 0, atol=1e-9)
    np.testing.assert_allclose(scaled.std(axis=(1, 2, 3)), 1)
    restored = scaling.unscale(scaled.astype("float32"))
    np.testing.assert_allclose(restored, values, rtol=1e-4, atol=1e-5)
    np.testing.assert_array_equal(restored[1] == 0, values[1] == 0)


def test_spellings_of_one_unit_agree():
    assert {spelled_plainly(text) for text in ("m/s", "m s**-1", "m s^-1", "m.s-1")} == {"m s-1"}
    assert spelled_plainly("km/h") != spelled_plainly("m/s")


def test_real_wind_and_era5_temperature():
    path = real_file("icon_alps_wind_hourly.nc")
    xr.testing.assert_equal(open_fields(path), xr.load_dataset(path)[["u10", "v10"]])
    daily = open_fields(real_file("files/era5_newcds_daily.nc"), variables=["t2m", "pr"])
    assert float(daily.pr.mean()) == pytest.approx(17.468, abs=1e-3)
    assert 250 < daily.t2m.mean() < 320


@pytest.mark.slow
def test_covariates_on_another_grid_are_regridded_in_training_and_after(tmp_path):
    fine, coarse = weather()[["u10"]], rainscalegan.coarsen(weather()[["t2m"]], factor=8)
    options = {"recipe": "stochastic", "factor": 4, "epochs": 1}
    settings = TINY_STOCHASTIC | {"critic_updates": 0}
    with pytest.warns(rainscalegan.InputWarning, match="regridded bilinearly"):
        rainscalegan.train(fine, tmp_path, covariates=coarse, settings=settings, **options)
        result = rainscalegan.downscale(coarse.isel(time=[0]), tmp_path)
    np.testing.assert_allclose(result.lon, fine.lon)
    assert result.u10.notnull().all()
