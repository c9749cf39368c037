"""The ERA5 download, with the real client against a loopback server."""

import logging

import numpy as np
import pytest

from rainscalegan.data import fetching
from rainscalegan.data.cds import RETRY_SECONDS, missing_pieces, request_for
from rainscalegan.data.manifest import load_manifest
from tests.loopback import TOKEN, era5_reply
from tests.support import command, write_manifest

DAILY = "derived-era5-single-levels-daily-statistics"


def manifest_for(folder, dataset=DAILY, domain=""):
    return write_manifest(
        folder / "era5.toml",
        f'[source]\nkind = "cds"\ndataset = "{dataset}"\nvariable = "total_precipitation"\n'
        f"[domain]\nbbox = [45, 45.75, 5, 5.75]\n{domain}\n[splits]\ntraining = [1999-12-01, "
        "2000-01-31]\n"
        "validation = [2000-02-01, 2000-02-29]\ntest = [2000-03-01, 2000-03-30]",
    )


def days_of(path):
    return fetching.open_data(load_manifest(path)).sizes["time"]


def test_the_papers_requests(tmp_path):
    manifest = load_manifest("era5-alps")
    pieces = missing_pieces(manifest, tmp_path)
    assert [piece.year for piece in pieces] == list(range(1940, 2023))
    request = request_for(manifest, pieces[0])
    assert request["area"] == [53.75, 3, 38, 18.75]
    assert (request["daily_statistic"], request["frequency"], request["time_zone"]) == (
        "daily_sum",
        "1_hourly",
        "utc+00:00",
    )


@pytest.mark.parametrize("zipped", [False, True])
def test_requests_shrink_until_they_are_accepted(cds, tmp_path, zipped):
    cds.max_days, cds.zipped = 20, zipped
    path = manifest_for(tmp_path)
    assert command("data", "fetch", path) == 0
    field = fetching.open_data(load_manifest(path))
    assert field.sizes["time"] == 122
    assert cds.refused <= 2, "a size that was refused is not asked for again"
    np.testing.assert_allclose(field[-1], 1000 * era5_reply(cds.served[-1]).tp[-1], rtol=1e-6)


def test_hourly_data_are_summed_to_days(cds, tmp_path):
    path = manifest_for(tmp_path, "reanalysis-era5-single-levels", "step_hours = 24")
    assert command("data", "fetch", path) == 0
    with pytest.warns(UserWarning, match="dropped 2 incomplete"):
        days = fetching.open_data(load_manifest(path))
    np.testing.assert_allclose(
        days[0], 1000 * era5_reply(cds.served[0]).tp[1:25].sum("valid_time"), rtol=1e-5
    )


def test_faults_are_retried_with_longer_pauses_and_the_token_stays_secret(
    cds, tmp_path, capsys, caplog
):
    caplog.set_level(logging.DEBUG)
    cds.faults = ["503", "failed", "html"]
    assert command("data", "fetch", manifest_for(tmp_path)) == 0
    assert cds.pauses == sorted(cds.pauses) == list(RETRY_SECONDS[:3])
    assert TOKEN not in "".join(capsys.readouterr()) + caplog.text
    assert not any(
        TOKEN.encode() in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()
    )


def test_a_restart_fetches_only_what_is_missing(cds, tmp_path, capsys):
    cds.max_days, cds.faults = 31, [None, None] + ["503"] * 6
    path = manifest_for(tmp_path)
    assert command("data", "fetch", path) == 2
    assert "keeps what it has" in capsys.readouterr().err
    assert command("data", "verify", path) == 2
    cds.max_days = 366
    assert command("data", "fetch", path) == 0
    assert [request["month"] for request in cds.served] == [["12"], ["01"], ["02", "03"]]
    assert days_of(path) == 122


@pytest.mark.parametrize(
    ("token", "accepted", "advice"),
    [
        (None, True, "No CDS token"),
        ("other", True, "did not accept the token"),
        ("1:old", True, "old UID:key"),
        (TOKEN, False, f"datasets/{DAILY}"),
    ],
)
def test_account_problems_say_what_to_do(
    cds, tmp_path, monkeypatch, capsys, token, accepted, advice
):
    cds.licence_accepted = accepted
    monkeypatch.setenv("CDSAPI_KEY", token) if token else monkeypatch.delenv("CDSAPI_KEY")
    assert command("data", "fetch", manifest_for(tmp_path)) == 2
    assert advice in capsys.readouterr().err
    assert not cds.pauses
