"""`downscale --resume`, after stops at chosen moments and after real kills."""

import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from rainscalegan import InputError, open_field
from rainscalegan.downscaling import blocks
from rainscalegan.recipes.registry import DEFAULT_MODEL, SHIPPED
from rainscalegan.utils import files
from tests.programs import run_program
from tests.support import command, rain, saved

LINE = "downscale", "in.nc", "--model=rainfarm", "--set=slope=2", "--factor=2", "--members=2", "-o"
OUTPUTS = "out.nc", "out_{member}.nc", "out.zarr", "m{member}/out.zarr"
BLOCKS = 6


class Work:
    """Counts the computed blocks, and presses Ctrl-C instead of computing block `stop`."""

    count, stop = 0, None

    def run(self, *line, stop=None):
        self.count, self.stop = 0, stop
        return command(*line), self.count


@pytest.fixture(autouse=True)
def work(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    given = rain()
    given[1] = np.nan
    saved(given, "in.nc")
    work, compute = Work(), blocks._Block.__call__

    def counted(*arguments):
        if work.count == work.stop:
            raise KeyboardInterrupt
        work.count += 1
        return compute(*arguments)

    monkeypatch.setattr(blocks._Block, "__call__", counted)
    monkeypatch.setattr(blocks, "BLOCK_CELLS", 2 * 16**2)
    return work


def assert_is_the_whole(output):
    assert not list(Path().rglob("*partial*"))
    assert command(*LINE, "whole.nc") == 0
    xr.testing.assert_equal(open_field(output), open_field("whole.nc"))


@pytest.mark.slow
@pytest.mark.parametrize("output", OUTPUTS)
def test_no_block_is_computed_twice(output, work):
    assert work.run(*LINE, output, stop=2) == (130, 2)
    assert work.run(*LINE, output, "--resume", stop=3) == (130, 3)
    assert work.run(*LINE, output, "--resume") == (0, BLOCKS - 5)
    assert work.run(*LINE, output, "--resume") == (0, 0)
    assert_is_the_whole(output)


def test_geotiffs_are_resumed(work):
    assert work.run(*LINE, "out_{member}.tif", stop=4) == (130, 4)
    assert work.run(*LINE, "out_{member}.tif", "--resume") == (0, BLOCKS - 4)
    assert work.run(*LINE, "out_{member}.tif", "--resume") == (0, 0)
    assert command(*LINE, "whole.nc") == 0
    np.testing.assert_array_equal(open_field("out_1.tif"), open_field("whole.nc")[1, :, ::-1])


@pytest.mark.parametrize("seed", range(6))
def test_a_damaged_journal_costs_only_its_end(seed, work):
    work.run(*LINE, "out.nc", stop=5)
    journal = Path(".partial-out.nc/.journal")
    content, random = journal.read_bytes(), np.random.default_rng(seed)
    place = random.integers(len(content) // 2, len(content))
    ends = b"", bytes(len(content)), random.bytes(len(content) - place)
    journal.write_bytes(content[:place] + ends[seed % 3])
    status, count = work.run(*LINE, "out.nc", "--resume")
    assert status == 0 and 1 < count < BLOCKS
    assert_is_the_whole("out.nc")


def test_lost_zarr_chunks_are_computed_again(work):
    work.run(*LINE, "out.zarr", stop=5)
    chunks = sorted(Path().glob(".partial-out.zarr/*/out.zarr/pr/0.*"))
    chunks[0].unlink()
    chunks[1].write_bytes(b"")
    assert work.run(*LINE, "out.zarr", "--resume") == (0, 3)
    assert_is_the_whole("out.zarr")


@pytest.mark.parametrize("change", ["--seed=1", "--members=3", "--set=slope=3", "the input"])
def test_another_job_is_refused_and_costs_nothing(change, work, capsys):
    work.run(*LINE, "out.nc", stop=4)
    shutil.copy2("in.nc", "kept.nc")
    options = [change] if change.startswith("--") else []
    if not options:
        Path(saved(rain(seed=1), "other.nc")).replace("in.nc")
    assert work.run(*LINE, "out.nc", *options, "--resume") == (2, 0)
    assert f"a difference in: {change.split('=')[0]}." in capsys.readouterr().err
    Path("kept.nc").replace("in.nc")
    assert work.run(*LINE, "out.nc", "--resume") == (0, 2)


def test_other_weights_are_refused(work, capsys):
    shutil.copytree(SHIPPED / DEFAULT_MODEL, "run")
    line = "downscale", "in.nc", "--model=run", "-o", "out.nc"
    assert work.run(*line, stop=2)[0] == 130
    os.utime("run/generator.weights.h5", (0, 0))
    assert command(*line, "--resume") == 2
    assert "a difference in: --model." in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("output", OUTPUTS)
def test_a_rerun_clears_what_was_left(output, work):
    assert work.run(*LINE, output, "--seed=1", "--members=3", stop=3)[0] == 130
    assert work.run(*LINE, output) == (0, BLOCKS)
    assert_is_the_whole(output)


def before_each_rename(monkeypatch, name, action):
    replace = Path.replace

    def replacing(draft, path):
        if Path(path).name == name:
            action()
        return replace(draft, path)

    monkeypatch.setattr(Path, "replace", replacing)


def test_ctrl_c_waits_for_the_renaming(work, monkeypatch):
    assert command(*LINE, "out_{member}.nc", "--seed=1") == 0
    before_each_rename(monkeypatch, "out_0.nc", lambda: signal.raise_signal(signal.SIGINT))
    assert command(*LINE, "out_{member}.nc") == 130
    assert_is_the_whole("out_{member}.nc")


@pytest.mark.slow
@pytest.mark.parametrize("ending", ["nc", "zarr"])
def test_a_stop_between_two_renames_is_resumed(ending, work, monkeypatch):
    def fail():
        raise OSError("stopped")

    output = f"out_{{member}}.{ending}"
    assert command(*LINE, output, "--persistence=0.5") == 0
    with monkeypatch.context() as patch:
        before_each_rename(patch, f"out_0.{ending}", fail)
        assert command(*LINE, output) == 1
    with pytest.raises(InputError, match="not written together"):
        open_field(output)
    assert work.run(*LINE, output, "--resume") == (0, 0)
    assert_is_the_whole(output)


def test_a_second_writer_is_refused(work, capsys):
    work.run(*LINE, "out.nc", stop=4)
    with files.locked(Path(".partial-out.nc"), ""):
        assert command(*LINE, "out.nc") == 2
    assert "Another command is writing" in capsys.readouterr().err
    assert work.run(*LINE, "out.nc", "--resume") == (0, 2)


@pytest.mark.slow
def test_kills_cost_little_and_change_nothing(tmp_path):
    for found in run_program("resuming", tmp_path, 3, *OUTPUTS[:3]).values():
        assert found["is_same"] and found["status"] == 0 and not found["scratch"]
        assert found["killed"] > 0 and found["repeated"] <= 2 * found["killed"]
