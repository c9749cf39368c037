import functools

import numpy as np
import pytest

import rainscalegan
from paper_repro.jin2023 import tableC1_claims
from paper_repro.jin2023.experiment import Experiment
from paper_repro.options import Options
from paper_repro.outputs import CannotServe
from paper_repro.running import run, scripts_of
from paper_repro.streaming import pieces
from tests.support import (
    HINDCAST_STARTS,
    TINY,
    forecast,
    numbers_in,
    observations,
    saved,
    stand_in_run,
    verdicts_on,
    write_manifest,
)


@pytest.fixture
def manifest(tmp_path):
    saved(observations(), tmp_path / "obs.nc")
    saved(forecast(HINDCAST_STARTS, leads=20), tmp_path / "past.nc")
    return write_manifest(
        tmp_path / "own.toml", '[source]\nfiles = ["obs.nc"]\ncoarse_files = ["past.nc"]'
    )


@pytest.mark.slow
def test_every_script_runs_and_agrees_with_evaluate(manifest, tmp_path, monkeypatch):
    monkeypatch.setattr("paper_repro.streaming.pieces", functools.partial(pieces, max_cells=4000))
    monkeypatch.setattr("paper_repro.jin2023.experiment._MANY_STARTS", 2)
    monkeypatch.setattr("rainscalegan.plots.style.save", lambda *_: None)
    past = forecast(HINDCAST_STARTS, leads=20)
    settings = tuple((TINY | {"epochs": 1, "depth": 0}).items())
    options = Options(str(manifest), out=tmp_path, settings=settings, trainings=1)
    assert run(scripts_of("jin2023"), options) == 0

    bicubic = rainscalegan.load_model("bicubic", calibrate=manifest)
    last, earlier = (
        rainscalegan.evaluate(
            rainscalegan.downscale(past.sel(init_time=year), bicubic), observations()
        )
        for year in ("2003", "2001")
    )
    for prefix, year, expected in (
        ("fig03", 2003, last.crps_skill_by_lead),
        ("fig05", 2003, last.mae_skill_by_lead),
        ("fig06", 2001, earlier.crps_skill_by_lead),
        ("fig08", 2001, earlier.mae_skill_by_lead),
    ):
        curves = next(
            chart for title, chart in numbers_in(tmp_path, prefix).items() if str(year) in title
        )
        np.testing.assert_allclose(curves["Bicubic"]["y"], expected, atol=1e-4)
    for prefix, expected in (("figS2", last), ("figS4", earlier)):
        summary = next(iter(numbers_in(tmp_path, prefix)["maps"][0].values()))
        assert summary[1] == pytest.approx(float(expected.crps_skill_map.clip(-1).mean()), abs=1e-4)
    rows = {tuple(row[:2]): row[2:] for row in numbers_in(tmp_path, "tableE1")["rows"]}
    assert rows["All", "Climatology"][0] == "0.000 (0.000 to 0.000)"
    pooled = float(rows["All", "Bicubic"][0].split()[0])
    assert (
        min(last.crps_skill, earlier.crps_skill)
        <= pooled
        <= max(last.crps_skill, earlier.crps_skill)
    )
    assert rows["All", "Zero"][3].startswith("-100.0")
    assert numbers_in(tmp_path, "tableC1")["rows"][1][11] == "1.025 against 1.085"
    assert [row[0] for row in numbers_in(tmp_path, "tableE2")["rows"][2:]] == [
        *("VDSR", "RCAN", "ESRGAN")
    ]


@pytest.fixture
def untrained(manifest, monkeypatch):
    """Every network forecasts no rain."""
    real = Experiment.downscaled
    monkeypatch.setattr(Experiment, "_train", lambda *_: stand_in_run())
    monkeypatch.setattr(
        Experiment,
        "downscaled",
        lambda self, method, year, run: real(self, "Zero" if run else method, year, None),
    )
    return Experiment(Options(str(manifest)))


@pytest.mark.slow
def test_a_forecast_of_no_rain_gets_no_verdict_despite_its_mae(untrained):
    table = tableC1_claims.make(untrained)
    assert any(row[1].startswith("MAE") and row[7] < 0 for row in table.rows[1:-2])
    for network in ("VDSR", "VDSD"):
        verdicts = verdicts_on(network, table)
        assert verdicts and all("does not beat zero" in one for one in verdicts)
    assert "holds" not in {row[8] for row in table.rows}


def test_with_few_starts_the_figures_pool_all_years(untrained):
    assert untrained.shown_years() == [2000, 2001, 2002, 2003]
    with pytest.raises(CannotServe, match="pool all the years"):
        untrained.shown_years(is_second=True)


def test_the_papers_networks_share_one_schedule(manifest):
    vdsr, other = (
        vars(Experiment(Options(str(manifest)))._recipe(name, 2003, 0))
        for name in ("VDSR", "VDSD without height")
    )
    assert {name for name in vdsr if vdsr[name] != other[name]} == {"name", "loss"}
