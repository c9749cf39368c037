"""The flags that the commands share, in each command, and those that no other test passes."""

import json

import numpy as np
import pytest
import xarray as xr

import rainscalegan as rsg
from rainscalegan.runs.folder import RunFolder
from tests.support import TINY, command, rain, saved

HOURS = rain((48, 4, 4), units="mm h-1", freq="h")
HOURS.time.attrs = {"step_seconds": 3600, "start_offset_seconds": 0}
EXPECTED = HOURS.copy(deep=True)
EXPECTED[:, 0, 0] = np.nan
READING = [
    "--var",
    "b",
    "--units",
    "m",
    "--accumulation",
    "daily",
    "--stamp",
    "start",
    "--missing",
    "7777",
]


@pytest.fixture
def obscure(tmp_path, monkeypatch):
    """`EXPECTED` in a file that is read rightly only with every flag of `READING`."""
    monkeypatch.chdir(tmp_path)
    totals = HOURS.values.astype(float).reshape(2, 24, 4, 4).cumsum(axis=1).reshape(HOURS.shape)
    totals = totals / 1000
    totals[:, 0, 0] = 7777
    axes = {"time": HOURS.time.values, "lat": HOURS.lat, "lon": HOURS.lon}
    fields = {"a": (HOURS.dims, 0 * totals), "b": (HOURS.dims, totals)}
    return saved(xr.Dataset(fields, axes), "obscure.nc")


def assert_is_expected(field):
    np.testing.assert_allclose(field, EXPECTED, atol=1e-3)
    start = field.time[0] + np.timedelta64(field.time.start_offset_seconds, "s")
    assert start == EXPECTED.time[0]


@pytest.mark.parametrize("name", ["prepare", "coarsen", "train", "downscale"])
def test_the_reading_flags_reach_each_commands_input(name, obscure, monkeypatch):
    def stop(field, *_, **__):
        assert_is_expected(field)
        raise KeyboardInterrupt

    monkeypatch.setattr(rsg, name, stop)
    assert command(name, obscure, "-o", "out.nc", *READING) == 130


def test_the_reading_flags_of_inspect_and_evaluate(obscure, capsys):
    assert command("inspect", obscure, "--json", *READING) == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["variable"], report["stamp"], report["missing_share"]) == ("b", "start", 1 / 16)
    assert report["mean"] == pytest.approx(float(EXPECTED.mean()), rel=1e-4)
    assert command("evaluate", saved(HOURS, "out.nc"), "--truth", obscure, "--json", *READING) == 0
    scores = json.loads(capsys.readouterr().out)["out.nc"]
    assert scores["rmse"] < 1e-3 and scores["missing_in_truth"] == 1 / 16


def test_open_fields_takes_the_same_options(obscure):
    options = {"units": "m", "accumulation": "daily", "stamp": "start", "missing": [7777]}
    source = saved(xr.load_dataset(obscure)[["b"]].rename(b="pr"), "pr.nc")
    assert_is_expected(rsg.open_fields(source, variables=["pr"], **options).pr)


def test_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        command("--version")
    assert capsys.readouterr().out == f"rainscalegan {rsg.__version__}\n"


@pytest.mark.slow
def test_train_records_its_size_and_seed(fine_file, tmp_path):
    settings = TINY | {"steps_per_epoch": 1, "depth": 0, "critic_updates": 0}
    flags = ["--size", "full", "--seed", 5, "--factor", 4, "--epochs", 1, "--devices", 1]
    flags += [f"--set={key}={value}" for key, value in settings.items()]
    assert command("train", fine_file, "-o", tmp_path / "run", *flags) == 0
    expected = rsg.choose_recipe("conserving", "full", settings | {"seed": 5, "factor": 4})
    assert RunFolder.open(tmp_path / "run").recipe == expected.changed({"epochs": 1})


def test_train_checks_its_devices(fine_file, tmp_path, capsys):
    assert command("train", fine_file, "-o", tmp_path / "run", "--devices", 0) == 2
    assert "devices" in capsys.readouterr().err


def test_evaluate_checks_its_factor_and_says_when_it_is_unused(fine_file, capsys):
    line = "evaluate", fine_file, "--truth", fine_file, "--factor"
    assert command(*line, 0) == 2
    assert "whole number" in capsys.readouterr().err
    assert command(*line, 4, "--climate") == 0
    assert "--factor is not used" in capsys.readouterr().err
