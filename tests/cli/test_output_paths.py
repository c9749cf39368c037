"""Where outputs go, and which files belong to one ensemble."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import netCDF4
import numpy as np
import pytest

from rainscalegan import InputError, open_field
from tests.support import command, rain, saved

ENSEMBLE = "--model=nearest", "--factor=2", "--members=3", "-o"


@pytest.fixture(autouse=True)
def in_its_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(rain(), "in_0.nc")


def names():
    return sorted(str(path) for path in Path().iterdir())


@pytest.mark.parametrize(
    "output", ["nosuch/../in_0.nc", "nosuch/../in_{member}.nc", "~/in_0.nc", "link.nc"]
)
def test_no_spelling_of_an_input_overwrites_it(output, tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("HOME", str(tmp_path))
    Path("link.nc").symlink_to("in_0.nc")
    assert command("downscale", "in_0.nc", *ENSEMBLE, output) == 2
    assert "is also an input" in capsys.readouterr().err
    assert names() == ["in_0.nc", "link.nc"]


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    assert command("prepare", "in_0.nc", "-o", "~/x.nc") == 0
    assert names() == ["home", "in_0.nc"] and Path("home/x.nc").is_file()


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
def test_a_link_is_written_through(name):
    Path(name).symlink_to(target := f"elsewhere/{name}")
    for factor in (2, 4):
        assert command("coarsen", "in_0.nc", "--factor", factor, "-o", name) == 0
        assert Path(name).is_symlink() and open_field(target).shape[-1] == 8 // factor


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("x.grib2", ".grib2 files are not written"),
        ("x.CSV", ".csv files are not written"),
        ("x.nc.gz", ".gz files are not written"),
        ("pipe", "is a device or a pipe"),
        ("loop.nc", "cannot write here"),
    ],
)
def test_an_unusable_output_is_refused(name, cause, capsys):
    os.mkfifo("pipe")
    Path("loop.nc").symlink_to("loop.nc")
    assert command("prepare", "in_0.nc", "-o", name) == 2
    assert cause in capsys.readouterr().err
    assert names() == ["in_0.nc", "loop.nc", "pipe"]


@pytest.mark.slow
def test_a_closed_pipe_ends_quietly():
    reading, writing = os.pipe()
    os.close(reading)
    line = sys.executable, "-m", "rainscalegan", "inspect", "in_0.nc"
    done = subprocess.run(line, stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")


def unmark(path):
    with netCDF4.Dataset(path, "a") as file:
        file["pr"].delncattr("ensemble_id")


def test_members_of_two_commands_with_the_same_options_are_not_mixed():
    assert command("downscale", "in_0.nc", *ENSEMBLE, "old/f_{member}.nc") == 0
    assert command("downscale", saved(rain(seed=1), "b.nc"), *ENSEMBLE, "new/f_{member}.nc") == 0
    shutil.copy("new/f_2.nc", "old")
    with pytest.raises(InputError, match=r"f_0.nc and .*f_2.nc .* not written together"):
        open_field("old/f_{member}.nc")
    unmark("new/f_0.nc")
    with pytest.raises(InputError, match="not written together"):
        open_field("new/f_{member}.nc")


def test_members_without_a_mark_are_read():
    assert command("downscale", "in_0.nc", *ENSEMBLE, "f_{member}.nc") == 0
    for number in range(3):
        unmark(f"f_{number}.nc")
    assert open_field("f_{member}.nc").shape == (3, 6, 16, 16)


def test_an_ensemble_may_be_written_a_period_at_a_time():
    for name, part in {"early": rain()[:3], "late": rain()[3:]}.items():
        given = saved(part, f"{name}.nc")
        assert command("downscale", given, *ENSEMBLE, name + "/f_{member}.nc") == 0
    np.testing.assert_allclose(open_field("*/f_*.nc")[2, :, ::2, ::2], rain())


@pytest.mark.parametrize("pattern", ["out/m{member}/f.nc", "{member}/day/f_{member}.nc"])
def test_evaluate_gathers_members_from_their_folders(pattern, capsys):
    assert command("coarsen", "in_0.nc", "--factor=2", "-o", "coarse.nc") == 0
    assert command("downscale", "coarse.nc", *ENSEMBLE, pattern) == 0
    capsys.readouterr()
    files = [pattern.format(member=number) for number in range(3)]
    assert command("evaluate", *files, "--truth", "in_0.nc", "--json") == 0
    scores = json.loads(capsys.readouterr().out)
    assert list(scores) == [pattern] and scores[pattern]["members"] == 3


def test_members_cannot_overwrite_each_other(capsys):
    assert command("downscale", "in_0.nc", *ENSEMBLE, "{member}/../f.nc") == 2
    assert "the same file for several members" in capsys.readouterr().err
