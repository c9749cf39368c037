"""From a reanalysis on its own grid to the observed grid."""

import json

import numpy as np
import pytest
import xarray as xr

import rainscalegan as rsg
from tests.climates import modelled, observed
from tests.support import command, saved

pytestmark = pytest.mark.filterwarnings("ignore:.* was regridded")

QUICK = [
    "--epochs=1",
    *(f"--set={one}" for one in ("steps_per_epoch=400", "networks=1", "input_noise=0")),
]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The gauges' day is the model's day before. Pressure has a grid of its own."""
    folder, coarse = tmp_path_factory.mktemp("copula"), modelled(701)
    noon = coarse.time[1:].values + np.timedelta64(12, "h")
    saved(observed(701)[:-1].assign_coords(time=noon), folder / "seen.nc")
    saved(coarse[:, ::-1], folder / "rain.nc")
    pressure = (1e5 - 100 * coarse[:, ::2, ::2]).rename("psl").assign_attrs(units="Pa")
    inputs = folder / "rain.nc", saved(pressure, folder / "psl.nc")
    options = "--covariates", *inputs, "-o", folder / "run", *QUICK
    assert command("train", folder / "seen.nc", *options) == 0
    return folder


@pytest.mark.slow
def test_two_commands_give_a_skilful_ensemble_on_the_observed_grid(folder, capsys):
    inputs, out = (folder / "rain.nc", folder / "psl.nc"), folder / "out.nc"
    options = "--model", folder / "run", "--members=10", "-o", out, "--plot"
    assert command("downscale", *inputs, *options) == 0
    assert "regridded bilinearly" in capsys.readouterr().err
    recipe = json.loads((folder / "run/run.json").read_text())["recipe"]
    assert (recipe["name"], recipe["factor"]) == ("copula", 4)
    fine, truth = xr.load_dataset(out).pr[:, -70:], xr.load_dataset(folder / "seen.nc").pr[-70:]
    xr.testing.assert_equal(fine.lon.drop_attrs(), truth.lon.drop_attrs())
    assert (fine.isnull().values == truth.isnull().values).all() and not fine[..., 5, 6].any()
    fine, truth = fine.values, truth.values
    other_days = np.stack([np.roll(truth, shift, 0) for shift in range(1, 11)])
    assert rsg.scores.crps(fine, truth) < 0.5 * rsg.scores.crps(other_days, truth)
    assert 0.7 < rsg.scores.spread_skill(fine, truth) < 1.7


@pytest.mark.slow
def test_a_days_neighbours_count_unless_a_gap_lies_between(folder):
    given = {
        name: xr.load_dataarray(folder / f"{file}.nc")
        for name, file in (("pr", "rain"), ("psl", "psl"))
    }
    model = rsg.load_model(folder / "run")

    def day_24(days):
        fine = rsg.downscale({name: one[days] for name, one in given.items()}, model)
        return np.nan_to_num(fine[0, list(days).index(24)])

    # The first block of steps ends before day 24.
    np.testing.assert_allclose(day_24(range(40)), day_24([23, 24, 25]), atol=1e-3)
    np.testing.assert_allclose(day_24([20, 24, 25]), day_24([24, 25]), atol=1e-3)
    assert np.abs(day_24([24, 25]) - day_24([23, 24, 25])).max() > 0.5


@pytest.mark.parametrize(
    "spoil, cause",
    [
        (lambda rain: rain.assign_coords(lon=rain.lon - 100), "no area in common"),
        (lambda rain: rain[..., :3], "does not cover"),
        (lambda rain: modelled(300, start="2050-01-01"), "no steps in common"),
        (lambda rain: modelled(300, calendar="360_day"), "360_day and standard"),
    ],
)
def test_refusals(spoil, cause, folder, tmp_path, capsys):
    coarse = saved(spoil(modelled(300)), tmp_path / "coarse.nc")
    assert command("train", folder / "seen.nc", "--covariates", coarse, "-o", tmp_path / "run") == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert cause in message and not (tmp_path / "run").exists()


def test_unrelated_weather_gives_a_warning():
    with pytest.warns(rsg.InputWarning, match="hardly correlates"):
        rsg.choose_recipe("copula").paired(rsg.load_dataset(observed()), modelled(seed=1))


def test_only_the_common_days_are_split():
    recipe = rsg.choose_recipe("copula", settings={"factor": 4})
    with pytest.warns(rsg.InputWarning, match="200 of the 730 steps"):
        dataset = recipe.paired(rsg.load_dataset(observed()), modelled()[100:300])
    assert [len(getattr(dataset, one)) for one in ("training", "validation")] == [160, 20]
