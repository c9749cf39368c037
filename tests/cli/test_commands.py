import json
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import rainscalegan
from tests.support import TINY, command, rain, real_file, saved, write_manifest


@pytest.mark.slow
def test_from_a_fine_file_to_scores_and_plots(
    fine_file, conserving_run, tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    assert command("coarsen", fine_file, "--factor", 4, "-o", "coarse.nc") == 0
    assert (
        command(
            "downscale",
            "coarse.nc",
            "-o",
            "net.nc",
            "--model",
            conserving_run,
            "--members",
            3,
            "--seed",
            7,
            "--plot",
        )
        == 0
    )
    assert (
        command(
            "downscale",
            "coarse.nc",
            "-o",
            "farm.zarr",
            "--model",
            "rainfarm",
            "--factor",
            4,
            "--set",
            "slope=2",
        )
        == 0
    )
    with xr.open_dataset("net.nc") as written:
        assert written.pr.dims == ("member", "time", "lat", "lon")
        assert (written.pr.dtype, written.pr.units, written.pr.encoding["zlib"]) == (
            np.float32,
            "mm day-1",
            True,
        )
        assert (written.seed, written.source) == (7, f"rainscalegan {rainscalegan.__version__}")
        assert "conserving, small" in written.model
        twin = rainscalegan.downscale(
            rainscalegan.open_field("coarse.nc"), conserving_run, members=3, seed=7
        )
        np.testing.assert_array_equal(written.pr, twin)
    capsys.readouterr()
    assert (
        command(
            "evaluate", "net.nc", "farm.zarr", "--truth", fine_file, "--json", "--plots", "plots"
        )
        == 0
    )
    scores = json.loads(capsys.readouterr().out)
    assert scores["net.nc"]["conservation_error"] < 1e-5
    assert scores["farm.zarr"]["spread_skill"] is None
    assert len(list(tmp_path.rglob("*.png"))) == 6
    assert command("evaluate", "net.nc", "farm.zarr", "--truth", fine_file) == 0
    assert f"{scores['net.nc']['crps']:.3g}" in capsys.readouterr().out.splitlines()[1]


def test_inspect_and_prepare(tmp_path, capsys):
    hours = rain((72, 8, 8), freq="h", start="2000-01-01T01", cell=0.25, name="tp")
    source = saved((hours / 1000).assign_attrs(units="m"), tmp_path / "era5.nc")
    assert command("inspect", source, "--json") == 0
    report = json.loads(capsys.readouterr().out)
    assert (report["variable"], report["step_seconds"], report["stamp"]) == ("tp", 3600, "end")
    assert report["mean"] == pytest.approx(float(hours.mean()), rel=1e-5)
    options = [
        "--daily",
        "--bbox",
        40,
        40.75,
        5,
        5.25,
        "--start",
        "2000-01-02",
        "--end",
        "2000-01-02",
    ]
    assert command("prepare", source, "-o", tmp_path / "day.nc", *options) == 0
    np.testing.assert_allclose(
        rainscalegan.open_field(tmp_path / "day.nc"), [hours[24:48, :4, :2].sum("time")], rtol=1e-5
    )


def test_inspect_describes_what_other_commands_refuse(capsys):
    assert command("inspect", real_file("files/era5_monthly_by_hour_tp.grib")) == 0
    assert "not usable" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("coarsen absent.nc -o out", "absent.nc: no such file"),
        ("coarsen fine.nc --var snow -o out", "no variable 'snow'"),
        ("coarsen fine.nc --factor 5 -o out", "factor 5 does not divide the 16×24 grid"),
        ("coarsen fine.nc -o fine.nc", "also an input"),
        ("coarsen own.toml -o fine.nc", "also an input"),
        ("coarsen own.toml -o short.nc", "also an input"),
        ("downscale short.nc --model rainfarm --calibrate fine.nc -o fine.nc", "also an input"),
        ("coarsen fine.nc -o fine.nc/out", "cannot write"),
        ("train fine.nc --factor 5 -o out", "does not divide"),
        ("train short.nc -o out", "too few to split"),
        ("train dry.nc -o out", "no field with a mean above"),
        ("train radar-smaple -o out", "no such file"),
        ("train fine.nc -o .", "already exists"),
        ("train fine.nc -o out --set width=wide", "width must be a whole number"),
        ("train fine.nc -o out --set learning_rate=-1", "learning_rate must lie between"),
        ("train fine.nc -o out --static fine.nc", "changes with time"),
        ("downscale fine.nc -o out --model PAPER", "not on the coarse grid"),
        ("downscale fine.nc -o out --model PAPER --factor 8", "factor of 4, not 8"),
        ("downscale fine.nc -o out --model rainfram", "no such run folder"),
        ("downscale fine.nc -o out --model .", "not a run folder"),
        ("downscale fine.nc -o out --model bicubic --set slope=1", "nothing to set"),
        ("evaluate fine.nc --truth short.nc", "lacks 17 of the 20 times"),
        ("data fetch nothing", "no such data set"),
    ],
)
def test_a_mistake_gives_exit_2_one_message_and_no_output(
    line, cause, paper_run, tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    fine = rain((20, 16, 24))
    for name, data in (
        ("fine.nc", fine),
        ("short.nc", fine[:3]),
        ("dry.nc", fine.copy(data=0 * fine.values)),
    ):
        saved(data, name)
    write_manifest(tmp_path / "own.toml", '[source]\nfiles = ["f*.nc"]\ncoarse_files = ["s*.nc"]')
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    capsys.readouterr()
    assert command(*(paper_run if word == "PAPER" else word for word in line.split())) == 2
    out, err = capsys.readouterr()
    assert (out, err.count("\n")) == ("", 1)
    assert cause in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_help_baselines_and_scores_never_import_tensorflow(fine_file, tmp_path):
    program = f"""
import contextlib, sys
from rainscalegan.cli.main import main
with contextlib.suppress(SystemExit):
    main(["--help"])
assert "xarray" not in sys.modules
fine = {str(fine_file)!r}
assert not main(["coarsen", fine, "--factor", "2", "-o", "coarse.nc"])
assert not main("downscale coarse.nc --model rainfarm --factor 2 --members 2 -o out.nc".split())
assert not main(["evaluate", "out.nc", "--truth", fine])
assert not {{"tensorflow", "keras"}} & set(sys.modules)
"""
    result = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr


@pytest.mark.slow
def test_train_shows_progress_without_tensorflows_noise(fine_file, tmp_path, monkeypatch):
    monkeypatch.delenv("TF_CPP_MIN_LOG_LEVEL", raising=False)
    settings = [
        f"--set={key}={value}" for key, value in (TINY | {"critic_updates": 0, "depth": 0}).items()
    ]
    line = [
        sys.executable,
        "-m",
        "rainscalegan",
        "train",
        fine_file,
        "-o",
        "run",
        "--epochs",
        "1",
        *settings,
    ]
    result = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
    assert result.stdout.startswith("run: kept epoch 1 of 1"), result.stderr
    device, *progress = filter(None, result.stderr.splitlines())
    assert device.startswith("Training on CPU")
    assert progress and all(line.startswith("Training") and "left" in line for line in progress)
