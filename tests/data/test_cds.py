"""The ERA5 download, with the real client against a loopback server."""

import errno
import logging
import os

import numpy as np
import pytest
import requests

from rainscalegan.data import fetching
from rainscalegan.data.cds import jobs
from rainscalegan.data.cds.account import find_account
from rainscalegan.data.cds.pieces import missing_pieces, request_for
from rainscalegan.data.manifest import load_manifest
from rainscalegan.files import locked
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


@pytest.fixture
def path(tmp_path):
    return manifest_for(tmp_path)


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


def assert_whole(cds, path):
    field = fetching.open_data(load_manifest(path))
    asked = sorted(cds.served, key=lambda one: (one["year"], one["month"], one["day"]))
    expected = np.concatenate([era5_reply(request).tp for request in asked])
    assert len(expected) == 122, "each day is in exactly one job"
    np.testing.assert_allclose(field, 1000 * expected, rtol=1e-6)
    assert not list(fetching.folder_of(load_manifest(path)).glob("*.job"))


@pytest.mark.parametrize("seed", range(3))
def test_with_one_call_in_five_failing_each_request_makes_one_job(cds, path, seed):
    cds.failing_share, cds.queue_seconds, cds.max_days = 0.2, 100, 16
    cds.chance.seed(seed)
    assert command("data", "fetch", path) == 0
    assert cds.failed_calls > 15
    assert_whole(cds, path)


def test_a_restart_attaches_to_the_queued_jobs_and_shows_their_wait(cds, path, capsys):
    cds.queue_seconds, cds.interrupt_at, cds.max_days = 7200, 4000, 16
    assert command("data", "fetch", path) == 130
    said = capsys.readouterr().err
    assert "job id-0 is queued, after 0 h 30 min" in said and "4 job(s) stay" in said
    assert command("data", "verify", path) == 2
    assert command("data", "fetch", path) == 0
    said = capsys.readouterr().err
    assert all(f"id-0 is {one}" in said for one in ("queued, after 1 h 0", "running", "ready"))
    assert cds.most_queued == jobs.IN_FLIGHT
    assert_whole(cds, path)


def test_a_second_fetch_is_refused(cds, path, capsys):
    with locked(fetching.folder_of(load_manifest(path)), ""):
        assert command("data", "fetch", path) == 2
    assert "another process" in capsys.readouterr().err and not cds.jobs


def test_more_jobs_fly_again_once_the_queue_has_room(cds, path):
    cds.faults, cds.queue_seconds, cds.max_days = ["rejected"], 4 * 3600, 16
    assert command("data", "fetch", path) == 0
    assert cds.most_queued == jobs.IN_FLIGHT


def test_a_stop_before_the_id_arrives_makes_no_second_job(cds, path):
    cds.queue_seconds, cds.interrupt_at = 100, 1
    assert command("data", "fetch", path) == 130
    first, second = fetching.folder_of(load_manifest(path)).glob("*.job")
    first.write_text('{"id": null, "submitted": 0}'), second.write_text("")
    assert command("data", "fetch", path) == 0
    assert_whole(cds, path)


@pytest.mark.parametrize("rejects_later", [True, False])
def test_a_full_queue_is_waited_out(cds, path, capsys, rejects_later):
    cds.max_queued, cds.queue_seconds, cds.rejects_later = 1, 3600, rejects_later
    assert command("data", "fetch", path) == 0
    assert cds.refused == 1 and "Waiting for a place" in capsys.readouterr().err
    assert_whole(cds, path)


def test_lost_jobs_are_submitted_again_and_the_token_stays_secret(cds, path, capsys, caplog):
    caplog.set_level(logging.DEBUG)
    cds.faults = ["timeout", "expired"]
    assert command("data", "fetch", path) == 0
    said = "".join(capsys.readouterr()) + caplog.text
    assert "[token]" in said and TOKEN not in said
    assert not any(TOKEN.encode() in one.read_bytes() for one in path.parent.rglob("*.*"))
    assert_whole(cds, path)


@pytest.mark.parametrize(
    ("faults", "cause"),
    [
        (["no data"], "MARS returned no data"),
        (["short"], "only 88 of its 91 days"),
        (["html"], "cannot be read"),
        (["timeout"] * 3, "timed out"),
    ],
)
def test_a_job_that_cannot_succeed_stops_the_fetch(cds, path, capsys, faults, cause):
    cds.faults = [None, *faults]
    assert command("data", "fetch", path) == 2
    assert cause in capsys.readouterr().err.splitlines()[-1]
    assert len(cds.jobs) == 1 + len(faults) and not cds.pauses
    assert len(list(path.parent.rglob("*.rejected"))) == (faults[0] in ("short", "html"))
    assert command("data", "fetch", path) == 0
    assert_whole(cds, path)


def test_a_full_disk_stops_the_fetch_and_keeps_the_job(cds, path, monkeypatch, capsys):
    def fill(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("requests.Response.iter_content", only_for_files(fill))
        assert command("data", "fetch", path) == 1
    assert "is full" in capsys.readouterr().err and not cds.pauses
    assert command("data", "fetch", path) == 0
    assert_whole(cds, path)


def only_for_files(replacement, usual=requests.Response.iter_content):
    return lambda reply, size: (replacement if "/download" in reply.url else usual)(reply, size)


@pytest.mark.parametrize(
    ("status", "cause", "seconds"),
    [(404, "does not describe", 0), (401, "not accept the token", 0), (503, "failed 6 times", 59)],
)
def test_a_service_that_cannot_be_used_says_so_within_a_minute(
    cds, tmp_path, capsys, status, cause, seconds
):
    cds.description_status = status
    assert command("data", "fetch", manifest_for(tmp_path)) == 2
    assert cause in capsys.readouterr().err and cds.time() <= seconds and not cds.jobs


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_token_file_is_read_as_editors_save_it(cds, tmp_path, monkeypatch, encoding):
    url = os.environ["CDSAPI_URL"]
    text = f'url: {url}/  # new\r\n\r\nkey : "{TOKEN}" \r\n'
    (tmp_path / "rc").write_bytes(text.encode(encoding))
    monkeypatch.setenv("CDSAPI_RC", str(tmp_path / "rc"))
    monkeypatch.delenv("CDSAPI_URL"), monkeypatch.delenv("CDSAPI_KEY")
    account = find_account()
    assert (account.url, account.token) == (url, TOKEN) and TOKEN not in repr(account)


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
