"""The ERA5 download, with the real client against a loopback server."""

import datetime
import errno
import logging
import os

import numpy as np
import pytest
import requests

from rainscalegan.datasets import fetching
from rainscalegan.datasets.cds import jobs, pieces
from rainscalegan.datasets.cds.pieces import missing_pieces, request_for
from rainscalegan.datasets.cds.service import find_account
from rainscalegan.datasets.manifest import load_manifest
from rainscalegan.utils.files import locked
from tests.loopback import TOKEN, era5_reply
from tests.support import command, write_manifest

DAILY = "derived-era5-single-levels-daily-statistics"


def manifest_for(
    folder, dataset=DAILY, domain="", variable="total_precipitation", last="2000-03-30"
):
    return write_manifest(
        folder / "era5.toml",
        f'[source]\nkind = "cds"\ndataset = "{dataset}"\nvariable = "{variable}"\n'
        f"[domain]\nbbox = [45, 45.75, 5, 5.75]\n{domain}\n[splits]\ntraining = [1999-12-01, "
        "2000-01-31]\n"
        f"validation = [2000-02-01, 2000-02-29]\ntest = [2000-03-01, {last}]",
    )


@pytest.fixture
def path(tmp_path):
    return manifest_for(tmp_path)


def test_the_papers_requests(tmp_path):
    manifest = load_manifest("era5-alps")
    years = missing_pieces(manifest, tmp_path)
    assert [piece.year for piece in years] == list(range(1940, 2023))
    request = request_for(manifest, years[0])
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


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_with_one_call_in_five_failing_each_request_makes_one_job(cds, path, seed):
    cds.failing_share, cds.queue_seconds, cds.max_days = 0.2, 100, 16
    cds.chance.seed(seed)
    assert command("data", "fetch", path) == 0
    assert cds.failed_calls > 15
    assert_whole(cds, path)


@pytest.mark.slow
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


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("faults", "cause"),
    [
        (["no data"], "MARS returned no data"),
        (["short"], "only 88 of its 91 days"),
        (["html"], "cannot be read"),
        (["timeout"] * 3, "timed out"),
        (["lost"] * 3, "has lost 3 jobs for this request. Run the command again later"),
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


@pytest.mark.parametrize(("fault", "requests"), [("lost", 2), ("killed", 3)])
def test_a_job_that_the_service_lost_is_repeated_and_one_it_killed_is_split(
    cds, path, fault, requests
):
    cds.faults = [None, fault]
    assert command("data", "fetch", path) == 0
    assert len(cds.served) == requests
    assert_whole(cds, path)


def test_another_accounts_job_is_replaced_at_once(cds, path, capsys):
    cds.queue_seconds, cds.interrupt_at = 5, 1
    assert command("data", "fetch", path) == 130
    cds.foreign, cds.jobs["id-0"].fault = {"id-0"}, "expired"
    assert command("data", "fetch", path) == 0
    assert "another account's" in capsys.readouterr().err and cds.time() < 30
    assert_whole(cds, path)


def test_a_dead_download_node_is_left_for_another(cds, path):
    cds.dead_nodes = 2
    assert command("data", "fetch", path) == 0
    assert cds.time() == 1 + 2
    assert_whole(cds, path)


PARTS = "convective_precipitation, large_scale_precipitation"
MIXED = f"{PARTS}, 2m_temperature, 10m_u_component_of_wind"


def daily_rain(cds):
    """In mm, from the first request for each year."""
    years = {request["year"]: request for request in reversed(cds.served)}
    asked = (years[year] | {"variable": ["total_precipitation"]} for year in sorted(years))
    return 1000 * np.concatenate([era5_reply(request).tp for request in asked])


@pytest.mark.parametrize(
    ("variable", "shares", "requests"),
    [
        (PARTS, {"cp": 0.25, "lsp": 0.75}, 2),
        (MIXED, {"cp": 0.25, "lsp": 0.75, "t2m": 2, "u10": -0.5}, 4),
        ("2m_temperature", {"t2m": 2}, 2),
    ],
)
def test_several_daily_variables_come_as_sums_and_means(cds, tmp_path, variable, shares, requests):
    path = manifest_for(tmp_path, DAILY, f"[variables]\ntargets = {list(shares)}", variable)
    assert command("data", "fetch", path) == 0
    fields = fetching.open_data(load_manifest(path))
    assert len(cds.served) == requests
    for name, share in shares.items():
        np.testing.assert_allclose(fields[name], share * daily_rain(cds), rtol=1e-5)


def test_daily_parts_of_rain_are_added(cds, tmp_path):
    path = manifest_for(tmp_path, DAILY, '[variables]\nrain = "cp+lsp"', PARTS)
    assert command("data", "fetch", path) == 0
    np.testing.assert_allclose(fetching.open_data(load_manifest(path)), daily_rain(cds), rtol=1e-5)


def test_a_reply_that_lacks_a_variable_is_rejected(cds, tmp_path, capsys):
    cds.faults = ["variable"]
    path = manifest_for(tmp_path, DAILY, '[variables]\ntargets = ["cp", "t2m"]', MIXED)
    assert command("data", "fetch", path) == 2
    assert f"only 1 of {PARTS}" in capsys.readouterr().err


def test_only_accumulations_are_summed(tmp_path):
    sums = ["snowfall", "surface_net_solar_radiation", "surface_latent_heat_flux", "runoff"]
    means = [
        "mean_total_precipitation_rate",
        "precipitation_type",
        "instantaneous_surface_sensible_heat_flux",
        "uv_visible_albedo_for_direct_radiation",
        "total_column_water_vapour",
    ]
    path = manifest_for(tmp_path, DAILY, '[variables]\ntargets = ["sf"]', ",".join(means + sums))
    assert pieces.variables(load_manifest(path)) == {False: sums, True: means}


@pytest.mark.filterwarnings("ignore:.*incomplete period")
@pytest.mark.parametrize("dataset", [DAILY, "reanalysis-era5-single-levels"])
def test_splits_may_end_in_an_unfinished_month(cds, tmp_path, monkeypatch, capsys, dataset):
    def fetched_until(last):
        path = manifest_for(tmp_path, dataset, "step_hours = 24", last=last)
        assert command("data", "fetch", path) == 0
        days = fetching.open_data(load_manifest(path)).time.dt.strftime("%F").values
        assert list(days) == list((np.datetime64("1999-12-01") + np.arange(days.size)).astype(str))
        return days[-1]

    cds.newest = "2000-03-13T23" if dataset == DAILY else "2000-03-14T06"
    monkeypatch.setattr(pieces, "_today", lambda: datetime.date(2000, 3, 19))
    assert fetched_until("2000-03-12") == "2000-03-12"
    too_new = "2000-03-14" if dataset == DAILY else "2000-03-13"
    assert command("data", "fetch", manifest_for(tmp_path, dataset, last=too_new)) == 2
    assert "five days before today" in capsys.readouterr().err
    cds.newest = "2000-05-01"
    monkeypatch.setattr(pieces, "_today", lambda: datetime.date(2000, 5, 6))
    assert fetching.is_present(load_manifest(manifest_for(tmp_path, dataset, last="2000-03-12")))
    assert fetched_until("2000-03-30") >= "2000-03-30"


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
