import json

import numpy as np
import pytest
import scipy.ndimage
import scipy.stats
from PIL import Image

from paper_repro.__main__ import main
from paper_repro.glawion2025 import experiment, tableC1_claims
from paper_repro.options import Options
from paper_repro.streaming import pieces
from rainscalegan import coarsen, downscale, open_field
from rainscalegan.baselines.calibration import calibrate_rainfarm
from rainscalegan.baselines.rainfarm import RainFarm
from rainscalegan.datasets.cds.pieces import Piece, request_for
from rainscalegan.datasets.dataset import load_dataset
from rainscalegan.datasets.manifest import load_manifest
from rainscalegan.runs.loading import find_run
from tests.support import minutes, numbers_in, saved, verdicts_on


@pytest.fixture(autouse=True)
def uncalibrated(monkeypatch):
    monkeypatch.setattr(experiment, "calibrate_rainfarm", lambda *_: RainFarm(12, 2.0))


@pytest.mark.slow
def test_every_script_runs_and_measures_what_it_says(tmp_path, monkeypatch, capsys):
    # Pieces of one part, so that the test period takes several.
    monkeypatch.setattr(
        "paper_repro.streaming.pieces", lambda shape, steps, _: pieces(shape, steps, 1)
    )
    monkeypatch.setattr("rainscalegan.plots.style.save", lambda *_: None)
    fine = minutes(steps=480, side=36)
    data, run = (
        saved(fine.assign_attrs(credit="test"), tmp_path / "own.nc"),
        find_run("radar-spategan").path,
    )
    assert not main(["glawion2025", "--data", str(data), "--run", str(run), "--out", str(tmp_path)])
    assert "learned from cells of 12 km" in capsys.readouterr().err

    truth = fine.values[-48:]
    coarse = truth.reshape(8, 6, 3, 12, 3, 12).mean(axis=(1, 3, 5))
    trilinear = scipy.ndimage.zoom(coarse, (6, 12, 12), order=1, mode="nearest", grid_mode=True)
    header, *rows = numbers_in(tmp_path, "tableE1")["rows"]
    scores = {row[0]: dict(zip(header, row, strict=True)) for row in rows}
    assert scores["Trilinear"]["CRPS"] == pytest.approx(np.abs(trilinear - truth).mean(), rel=1e-3)
    assert scores["Trilinear"]["ΔmFSS (%)"] == 0
    assert scores["spateGAN"]["Water"] < 1e-4
    claim = numbers_in(tmp_path, "tableC1")["rows"][2]
    assert claim[5] == pytest.approx(
        scores["spateGAN"]["CRPS"] - scores["Trilinear"]["CRPS"], abs=1e-3
    )
    curves = numbers_in(tmp_path, "fig03")["1 mm/h"]["Trilinear"]
    p, t = ((one >= 1).reshape(8, 6, 36, 36).mean(axis=1) for one in (trilinear, truth))
    assert curves["y"][0] == pytest.approx(1 - np.sum((p - t) ** 2) / np.sum(p**2 + t**2), rel=1e-3)
    assert numbers_in(tmp_path, "fig05")["shapes"][::5] == [[16, 28, 28], [48, 168, 168]]
    density = numbers_in(tmp_path, "fig06")["Threshold of the total"]["ε₂"]
    lognormal = scipy.stats.lognorm(1).pdf((4500 - np.array(density["x"])) / 450) / 450
    np.testing.assert_allclose(density["y"][50:95], lognormal[50:95], rtol=0.1)
    with Image.open(tmp_path / "glawion2025/own/figA1_animation.gif") as animation:
        assert animation.n_frames == len(numbers_in(tmp_path, "figA1")["mean"]["Truth"]) >= 12
    stamp = json.loads((tmp_path / "glawion2025/own/fig02_case_study.json").read_text())["stamp"]
    assert stamp.endswith("Its loss is not the paper's. The input is coarsened radar, not ERA5.")
    inputs = numbers_in(tmp_path, "fig02")["maps"][0]
    hour = (truth >= 1).reshape(8, -1).sum(axis=1).argmax()
    means = coarse[max(hour - 3, 0) : hour + 4].mean(axis=(1, 2))
    assert [mean for _, mean, *_ in inputs.values()] == pytest.approx(means, rel=1e-3)
    assert claim[9] == "our comparison"
    hours = coarsen(open_field(data)[-48:], factor=12, time_factor=6)
    members = downscale(hours, run, members=6).values
    members, truth = (np.where(one < 0.01, 0, one) for one in (members, truth))
    assert scores["spateGAN"]["MAE"] == pytest.approx(np.abs(members - truth).mean(), rel=1e-3)
    ranks = (members < truth).sum(axis=0) + np.random.default_rng(0).integers(
        (members == truth).sum(axis=0) + 1
    )
    shares = numbers_in(tmp_path, "figS1")["All cells"]["spateGAN"]["y"]
    assert shares == pytest.approx(np.bincount(ranks.ravel()) / ranks.size, abs=0.01)


@pytest.mark.parametrize(
    ("hours", "widest", "first"), [(24, 10, 4), (24, 1, 0), (24, 23, 11), (8, 7, 0)]
)
def test_the_case_is_the_hour_of_the_widest_rain_and_not_of_the_heaviest(hours, widest, first):
    radar = minutes(steps=6 * hours, side=12) * 0
    radar[6 * widest : 6 * widest + 6, :6] = 1
    radar[18:24, 0, 0], radar[24:30] = 500, np.nan
    case, hour = experiment.choose_case(radar)
    assert case.equals(radar[6 * first : 6 * (first + 13)])
    assert first + hour == widest


@pytest.mark.slow
def test_the_stored_rainfarm_is_the_one_that_calibration_finds():
    found = calibrate_rainfarm(load_dataset(experiment.DEFAULT_DATA), 12, 6)
    assert vars(found) == vars(experiment.SAMPLE_RAINFARM)


def test_a_check_calibrates_rainfarm_anew():
    for options, slope in (Options(), experiment.SAMPLE_RAINFARM.slope), (Options(check=True), 2):
        assert experiment.Experiment(options).load(experiment.RAINFARM, 0).spatial.slope == slope


def test_the_claims_are_tested_with_the_papers_loss():
    recipe = experiment.Experiment(Options()).run.recipe
    assert (recipe.content_loss, recipe.members, recipe.adversarial_weight) == ("l1", 3, 1)


@pytest.mark.filterwarnings("ignore:.* learned from cells")
def test_a_forecast_of_no_rain_gets_no_verdict(tmp_path, monkeypatch):
    real = experiment.Experiment.downscaled

    def downscaled(self, method, radar, repeat=0):
        return real(self, "Trilinear", radar) * (method != "spateGAN")

    monkeypatch.setattr(experiment.Experiment, "downscaled", downscaled)
    monkeypatch.setattr("paper_repro.trials.MIN_EVENTS", 2)
    radar = minutes(steps=2400, side=24)
    radar[-54:-24] = np.nan  # An outage.
    data = saved(radar, tmp_path / "long.nc")
    options = Options(str(data), find_run("radar-spategan-l1").path)
    table = tableC1_claims.make(experiment.Experiment(options))
    assert np.isfinite(table.rows[1][2:8:2]).all()
    assert "no verdict: spateGAN does not beat zero" in verdicts_on("spateGAN", table)
    assert all(one.endswith("does not beat zero") for one in verdicts_on("spateGAN", table))


def test_both_parts_of_era5s_rain_are_requested_hourly():
    request = request_for(load_manifest("era5-germany-hourly"), Piece(2021, range(7, 8)))
    assert request["variable"] == ["convective_precipitation", "large_scale_precipitation"]
    assert len(request["time"]) == 24
