"""The flood gallery, and the first study of its page."""

import re
import runpy
import shlex
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

import rainscalegan as rsg
from paper_repro.__main__ import main
from paper_repro.flood import experiment, tableE1_peaks
from paper_repro.options import Options
from tests.support import command, numbers_in, rain, real_file, saved

ROOT = Path(__file__).parents[2]
GALLERY = ROOT / "figures/flood"

pytestmark = pytest.mark.filterwarnings("ignore:Without --timing", "ignore:.*which end of a step")


@pytest.fixture
def radar(tmp_path, monkeypatch):
    """Eight days over the outlines, whose third is the wettest. `nearest` stands in for speed."""
    hours = rain((8 * 24, 16, 16), units="mm h-1", freq="h")
    hours = hours.assign_coords(
        lat=hours.lat.copy(data=np.linspace(45.1, 45.4, 16)),
        lon=hours.lon.copy(data=np.linspace(4.4, 4.85, 16)),
    )
    hours.values *= np.repeat([0.01, 1, 3, 2, 0.01, 1.5, 1, 0.01], 24)[:, None, None]
    saved(hours, tmp_path / experiment.RADAR)
    monkeypatch.setenv(experiment.FOLDER_VARIABLE, str(tmp_path))
    monkeypatch.setattr(experiment, "STORM_MEMBERS", 2)
    downscale, records = rsg.downscale, []

    def quickly(coarse, model, **options):
        if "timing" in options:
            records.append((coarse, options["timing"]))
            options |= {"time_method": "stochastic", "timing": None}
        return downscale(coarse, "nearest", **options | {"factor": 8})

    monkeypatch.setattr(rsg, "downscale", quickly)
    return records


def test_no_day_is_timed_on_itself(radar):
    experiment.Experiment(Options()).divided()
    assert len(radar) == 2
    for days, record in radar:
        assert not set(days.time.dt.day.values) & set(record.time.dt.day.values)


def test_storms_are_the_wettest_days_that_do_not_overlap(radar):
    storms = experiment.Experiment(Options()).storms()
    assert storms == {"2000-01-03": slice(24, 96), "2000-01-06": slice(96, 168)}


def test_members_that_are_all_too_high_count_as_misses(radar):
    own = experiment.Experiment(Options())
    own.divided = lambda: xr.concat([own.radar() * 2, own.radar() * 4], "member").assign_attrs(
        units="mm h-1"
    )
    table = tableE1_peaks.make(own)
    assert "There are 5 such days" in table.note
    for *_, ratio, _, above, below in table.rows[1:]:
        assert (ratio, above, below) == (pytest.approx(3), 0, 5)


def test_the_storms_are_drawn_without_the_iberian_files(radar, tmp_path, capsys):
    assert main(["flood", "--out", str(tmp_path / "out")]) == 0
    assert capsys.readouterr().err.count("It needs iberia/") == 3
    page = (tmp_path / "out/flood/README.md").read_text()
    assert re.findall(r"(?m)^## (.*)", page) == ["Table E1", "Figure E1", "Figure E2"]
    assert "size small" in page and "No paper's result" in page and "Data: radar over" in page
    summed = numbers_in(tmp_path / "out", "figE1")["2000-01-03, summed"]
    members, even = (summed[name]["y"][23::24] for name in ("Members", "Evenly spread"))
    assert members == pytest.approx(even, rel=1e-3)


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ([], "RAINSCALEGAN_TEST_DATA"),
        (["--data", "radar-sample"], "Leave out --data"),
        (["--size", "full"], "trains nothing"),
    ],
)
def test_what_cannot_be_drawn_is_refused(options, remedy, tmp_path, monkeypatch, capsys):
    monkeypatch.delenv(experiment.FOLDER_VARIABLE, raising=False)
    assert main(["flood", "--out", str(tmp_path), *options]) == 2
    assert remedy in capsys.readouterr().err.splitlines()[-1]


def test_the_findings_describe_the_committed_numbers():
    """If this fails after a new drawing, findings.toml and docs/flood-study.md need new words."""
    peaks = pd.read_csv(GALLERY / "tableE1_peaks.csv")
    short = peaks[peaks.Sum != "24h"]
    assert (abs(short["Members / radar"] - 1) < 0.25).all()
    assert (short["Evenly spread / radar"] < 0.5).all()
    assert (peaks["Members (mm)"].str.split().str[0].astype(int) > peaks["Radar (mm)"]).all()
    expected = float(re.search(r"about ([\d.]+)", (GALLERY / "tableE1_peaks.md").read_text())[1])
    assert (peaks["Days above all"] + peaks["Days below all"]).mean() > 2 * expected

    heaviest = next(one for name, one in numbers_in(GALLERY, "figE1").items() if name != "maps")
    assert max(heaviest["Members"]["y"]) > max(heaviest["Radar"]["y"])
    storms = [percentages_in(row) for row in numbers_in(GALLERY, "figE2")["maps"]]
    assert all(even == 0 for _, even, _, _ in storms)
    assert storms[0][3] > storms[0][0] + 20

    rises, median, falls = percentages_in(numbers_in(GALLERY, "figE3")["maps"][1])
    assert median > 0 and rises + falls < 50
    changes = pd.read_csv(GALLERY / "tableE2_design_rain.csv")["Change (%)"]
    change, low, high = np.array([re.findall(r"-?\d+", one) for one in changes], int).T
    assert np.median(change) > 0 and (low <= 0).all() and (high >= 0).all()
    gauges = pd.read_csv(GALLERY / "tableE3_gauges.csv")
    assert gauges.Downscaled.mean() == pytest.approx(gauges["E-OBS"].mean(), rel=0.1)
    assert (gauges.Downscaled < gauges["Wettest day: gauge"]).all()
    assert gauges["Days above the level"].mean() > 3


def percentages_in(titles):
    return [int(re.search(r"(-?\d+)%", title)[1]) for title in titles]


@pytest.mark.slow
def test_the_gallery_is_what_the_scripts_compute(capsys):
    real_file(experiment.RADAR)
    assert main(["flood", "--check"]) == 0
    assert re.search(r"6 result\(s\)\. agrees[^;]*: 6\.", capsys.readouterr().out)


@pytest.mark.slow
def test_the_first_study_of_the_page_runs_as_printed(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples/flood", tmp_path / "examples/flood")
    monkeypatch.chdir(tmp_path)
    study = (ROOT / "docs/flood-study.md").read_text("utf-8").split("\n## ")[1]
    for block in re.findall(r"(?s)```sh\n(.*?)```", study):
        for program, *words in map(shlex.split, block.replace("\\\n", "").splitlines()):
            if program == "python":
                runpy.run_path(words[0], run_name="__main__")
            else:
                assert command(*words) == 0
    peaks = pd.read_csv("peaks.csv")
    assert len(peaks) == 2 * 10 * 3 and (peaks.pr > 0).all() and (peaks.coverage == 1).all()
    with rasterio.open("probability.tif") as chances:
        assert chances.count == 1 and 0.1 < chances.read().mean() < 0.9
