import numpy as np
import pytest

import rainscalegan
from paper_repro.options import Options
from paper_repro.running import run, scripts_of
from tests.support import (
    HINDCAST_STARTS,
    TINY,
    forecast,
    numbers_in,
    observations,
    saved,
    write_manifest,
)


def test_every_script_runs_and_agrees_with_evaluate(tmp_path, monkeypatch):
    monkeypatch.setattr("paper_repro.jin2023.experiment._MANY_STARTS", 2)
    monkeypatch.setattr("rainscalegan.plots.style.save", lambda *_: None)
    past = forecast(HINDCAST_STARTS, leads=20)
    saved(observations(), tmp_path / "obs.nc"), saved(past, tmp_path / "past.nc")
    manifest = write_manifest(
        tmp_path / "own.toml", '[source]\nfiles = ["obs.nc"]\ncoarse_files = ["past.nc"]'
    )
    settings = tuple((TINY | {"epochs": 1, "depth": 0}).items())
    assert run(scripts_of("jin2023"), Options(str(manifest), out=tmp_path, settings=settings)) == 0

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
    assert numbers_in(tmp_path, "tableC1")["rows"][1][-2:] == [
        "0.00563, -0.0102",
        "-0.142, -0.0652",
    ]
