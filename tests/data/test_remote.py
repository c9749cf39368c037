"""Inputs and outputs at URLs, against servers on loopback."""

import itertools
import json
import pickle
import re
import threading
import time
import uuid
from pathlib import Path

import fsspec.config
import numpy as np
import pytest
import werkzeug
import xarray as xr

import rainscalegan as rsg
from rainscalegan.cli.main import main
from rainscalegan.datasets.manifest import load_manifest
from rainscalegan.io import containers, remote, remote_zarr
from tests import buckets

BOX = {"bbox": (42, 45.9, 8, 11.9), "start": "2001-01-11", "end": "2001-01-20"}
SECRET = "s3cr3t"

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


def rain(units="mm day-1", steps=40):
    values = np.random.default_rng(0).gamma(0.5, 4, (steps, 96, 128)).astype(np.float32)
    coords = {
        "time": xr.date_range("2001-01-01", periods=steps),
        "lat": 34 + np.arange(96) / 4,
        "lon": np.arange(128) / 4,
    }
    return xr.DataArray(values, coords, name="pr", attrs={"units": units})


def stored(folder, name, field=None, chunks=(5, 16, 16), **options):
    field = rain() if field is None else field
    if name.endswith(".zarr"):
        encoding = {"pr": {"chunks": chunks, **options.pop("encoding", {})}}
        field.to_dataset().to_zarr(folder / name, encoding=encoding, **{"zarr_format": 2} | options)
    else:
        encoding = {} if "format" in options else {"pr": {"chunksizes": chunks, "zlib": True}}
        field.to_netcdf(folder / name, encoding=encoding, **options)
    return name


@pytest.fixture(autouse=True)
def isolated(monkeypatch, tmp_path):
    for name, value in buckets.ENVIRONMENT.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setenv("RAINSCALEGAN_CACHE", str(tmp_path / "cache"))
    monkeypatch.setitem(fsspec.config.conf, "gs", {"token": "anon"})
    monkeypatch.setattr(remote, "PAUSES", (0,) * len(remote.PAUSES))
    remote._connected.cache_clear()


@pytest.fixture
def web(tmp_path, monkeypatch):
    with buckets.running(buckets.web(tmp_path)) as server:
        monkeypatch.setenv("STORAGE_EMULATOR_HOST", server.root)
        yield server


@pytest.fixture
def s3(monkeypatch):
    import s3fs

    with buckets.running(buckets.s3()) as server:
        monkeypatch.setenv("AWS_ENDPOINT_URL", server.root)
        # Without retries of its own, it leaves every failure to the package.
        monkeypatch.setenv("AWS_MAX_ATTEMPTS", "1")
        monkeypatch.setattr(s3fs.S3FileSystem, "retries", 1)
        server.files = s3fs.S3FileSystem(skip_instance_cache=True, use_listings_cache=False)
        server.bucket = f"s3://b{uuid.uuid4().hex}"
        server.files.mkdir(server.bucket)
        yield server


@pytest.fixture(params=["http", "s3", "gs"])
def host(request, tmp_path):
    """A server, and a function that puts a file of `tmp_path` on it and returns the URL."""
    server = request.getfixturevalue("s3" if request.param == "s3" else "web")

    def url_of(name):
        if request.param != "s3":
            return f"{server.root if request.param == 'http' else 'gs://bucket'}/{name}"
        server.files.put(str(tmp_path / name), f"{server.bucket}/{name}", recursive=True)
        return f"{server.bucket}/{name}"

    return server, url_of


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_box_and_a_period_read_only_their_chunks(host, tmp_path, zarr_format):
    server, url_of = host
    name = stored(tmp_path, "rain.zarr", chunks=(10, 32, 32), zarr_format=zarr_format)
    got = rsg.prepare(rsg.open_field(url_of(name)), **BOX).compute()
    xr.testing.assert_equal(got, rsg.prepare(rsg.open_field(tmp_path / name), **BOX))
    assert server.chunks_of("pr") == ["1.1.1" if zarr_format == 2 else "c/1/1/1"]


@pytest.mark.slow
def test_a_box_of_a_netcdf_file_reads_a_small_part_of_it(host, tmp_path):
    server, url_of = host
    name = stored(tmp_path, "rain.nc", rain(steps=120), chunks=(10, 32, 32))
    got = rsg.prepare(rsg.open_field(url_of(name)), **BOX).compute()
    xr.testing.assert_equal(got, rsg.prepare(rsg.open_field(tmp_path / name), **BOX))
    assert sum(length for _, length in server.served) < (tmp_path / name).stat().st_size / 20


@pytest.mark.parametrize("seed", range(6))
def test_any_chunks_box_and_period_read_the_chunks_that_they_touch(web, tmp_path, seed):
    random = np.random.default_rng(seed)
    field = rain(steps=12).isel(lat=slice(None, None, random.choice([1, -1])))
    chunks = tuple(int(random.integers(size // 5, size)) for size in field.shape)
    edges = [np.sort(random.choice(size, 2, replace=False)) for size in field.shape]
    part = field[tuple(slice(first, last + 1) for first, last in edges)]
    box = part.lat.min(), part.lat.max(), part.lon.min(), part.lon.max()
    url = f"{web.root}/{stored(tmp_path, 'rain.zarr', field, chunks)}"
    got = rsg.prepare(
        rsg.open_field(url), bbox=box, start=part.time.values[0], end=part.time.values[-1]
    )
    np.testing.assert_array_equal(got.sortby("lat"), part.sortby("lat"))
    touched = [
        range(first // n, last // n + 1) for (first, last), n in zip(edges, chunks, strict=True)
    ]
    expected = [".".join(map(str, index)) for index in itertools.product(*touched)]
    assert sorted(web.chunks_of("pr")) == sorted(expected)


def test_depths_are_told_from_running_totals_on_a_few_chunks(web, tmp_path):
    url = f"{web.root}/{stored(tmp_path, 'steps.zarr', rain('mm'), (10, 32, 32))}"
    rsg.open_field(url)
    assert 0 < len(web.chunks_of("pr")) <= 2
    totals = rain("mm").cumsum("time", keep_attrs=True)
    totals[:, 32:64, 32:96] = np.nan
    with pytest.raises(rsg.InputError, match="--accumulation running"):
        rsg.open_field(f"{web.root}/{stored(tmp_path, 'totals.zarr', totals, (10, 32, 32))}")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rain.zarr", "rain.nc"])
@pytest.mark.parametrize("host", ["http", "s3"], indirect=True)
def test_one_request_in_five_may_fail(host, tmp_path, name):
    server, url_of = host
    url = url_of(stored(tmp_path, name, chunks=(10, 32, 32)))
    server.failing_share = 0.2
    assert main(["prepare", url, "-o", str(tmp_path / "out.nc")]) == 0
    np.testing.assert_array_equal(xr.load_dataset(tmp_path / "out.nc").pr, rain())
    assert server.failures >= 3


@pytest.mark.parametrize("status", [403, 503])
def test_a_chunk_that_cannot_be_had_is_never_read_as_missing(web, tmp_path, status):
    url = f"{web.root}/{stored(tmp_path, 'rain.zarr', chunks=(20, 96, 64))}"
    web.refusal = lambda request: status if request.path.endswith("pr/1.0.1") else None
    with pytest.raises(rsg.InputError, match=rf"pr/1\.0\.1.*{status}"):
        rsg.open_field(url).compute()


def test_a_chunk_that_was_never_written_is_missing(web, tmp_path):
    field = rain()
    field[:20] = np.nan
    url = f"{web.root}/{stored(tmp_path, 'rain.zarr', field, (20, 96, 128))}"
    assert not (tmp_path / "rain.zarr/pr/0.0.0").exists()
    np.testing.assert_array_equal(rsg.open_field(url), field)


def test_a_sharded_store_is_read_in_parts(web, tmp_path):
    shards = {"shards": (40, 96, 128)}
    name = stored(tmp_path, "a.zarr", chunks=(10, 32, 32), zarr_format=3, encoding=shards)
    got = rsg.prepare(rsg.open_field(f"{web.root}/{name}"), **BOX)
    np.testing.assert_array_equal(got, rain()[10:20, 32:48, 32:48])
    assert sum(length for _, length in web.served) < rain().nbytes / 20


def test_requests_overlap(web, tmp_path):
    url = f"{web.root}/{stored(tmp_path, 'rain.zarr', chunks=(5, 96, 128))}"
    # Unless two requests are under way together, the barrier breaks and the server fails.
    together = threading.Barrier(2, timeout=20)
    web.refusal = lambda request: "/pr/" in request.path and together.wait() and None
    assert main(["prepare", url, "-o", str(tmp_path / "out.nc")]) == 0
    assert not together.broken


def test_other_formats_are_downloaded_once_for_each_version(web, tmp_path):
    url = f"{web.root}/{stored(tmp_path, 'old.nc', format='NETCDF3_CLASSIC')}"
    size = (tmp_path / "old.nc").stat().st_size
    for _ in range(2):
        np.testing.assert_array_equal(rsg.open_field(url), rain())
    assert sum(length for _, length in web.served) < 1.1 * size
    time.sleep(0.01)
    stored(tmp_path, "old.nc", rain().copy(data=rain() / 2), format="NETCDF3_CLASSIC")
    np.testing.assert_array_equal(rsg.open_field(url), rain() / 2)


def test_a_server_without_ranges_is_downloaded_from_up_to_a_limit(tmp_path, monkeypatch):
    with buckets.running(buckets.web(tmp_path, ranges=False)) as server:
        url = f"{server.root}/{stored(tmp_path, 'rain.nc')}"
        with pytest.warns(rsg.InputWarning, match="all of it is downloaded"):
            np.testing.assert_array_equal(rsg.open_field(url), rain())
        monkeypatch.setattr(remote, "MAX_DOWNLOAD_BYTES", 1000)
        with pytest.raises(rsg.InputError, match="past the limit"), pytest.warns(rsg.InputWarning):
            rsg.open_field(url)


def test_wrong_units_are_noticed_in_the_chunks_that_are_read(web, tmp_path):
    url = f"{web.root}/{stored(tmp_path, 'rain.zarr', rain('m day-1') + 1, (20, 96, 128))}"
    with pytest.warns(rsg.InputWarning, match="more than any rain"):
        rsg.open_field(url, units="m/day").compute()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("absent.nc", "no such file"),
        ("absent.zarr", "no such file"),
        ("page.nc", "web page"),
        ("cut.nc", "truncated or damaged"),
        ("plain.zarr", "consolidate"),
    ],
)
def test_a_bad_url_names_the_cause_and_no_secret(web, tmp_path, capsys, name, cause):
    (tmp_path / "page.nc").write_text("<html>Log in</html>")
    whole = (tmp_path / stored(tmp_path, "rain.nc")).read_bytes()
    (tmp_path / "cut.nc").write_bytes(whole[: len(whole) // 2])
    stored(tmp_path, "plain.zarr", chunks=(40, 96, 128), consolidated=False)
    url = web.root.replace("//", f"//me:{SECRET}@") + f"/{name}?signature={SECRET}"
    assert main(["inspect", url]) == 2
    message = capsys.readouterr().err
    assert f"{web.root}/{name}: " in message
    assert cause in message
    assert SECRET not in message


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        (f"s3://key:{SECRET}/+x@bucket/a.nc", "no credentials"),
        ("ftp://127.0.0.1/a.nc", "only http"),
    ],
)
def test_other_kinds_of_url_are_refused_without_a_request(url, cause, s3):
    s3.refusal = (requests := []).append
    with pytest.raises(rsg.InputError, match=cause) as caught:
        rsg.open_field(url)
    assert SECRET not in str(caught.value) and not requests


def test_credentials_reach_the_server_and_nothing_else(web, tmp_path, capsys):
    def refusal(request):
        password = request.authorization and request.authorization.password
        return None if password == request.args.get("signature") == SECRET else 401

    stored(tmp_path, "fine.zarr", rain(steps=12)[:, :32, :32], (6, 32, 32))
    web.refusal = refusal
    url = web.root.replace("//", f"//me:{SECRET}@") + f"/fine.zarr?signature={SECRET}"
    out = str(tmp_path / "out.nc")
    assert main(["downscale", url, "--model", "bicubic", "--factor", "2", "-o", out]) == 0
    assert main(["evaluate", url, "--truth", url, "--factor", "2", "--json"]) == 0
    assert main(["inspect", f"{web.root}/fine.zarr"]) == 2
    with pytest.raises(SystemExit):
        main(["inspect", "other.nc", "--mistyped", url])
    assert rsg.open_field(Path(url)).shape == (12, 32, 32)
    printed = capsys.readouterr()
    assert "access is denied (401)" in printed.err
    written = [path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()]
    assert not any(SECRET.encode() in one for one in [*written, "".join(printed).encode()])


def test_a_redirect_keeps_its_signature(web, tmp_path):
    query = "sig=a%2Fb%3D&until=00%3A00"
    web.refusal = lambda request: None if request.query_string.decode() == query else 403
    target = f"{web.root}/{stored(tmp_path, 'rain.nc')}?{query}"
    with buckets.running(werkzeug.Response(status=302, headers={"Location": target})) as front:
        np.testing.assert_array_equal(rsg.open_field(f"{front.root}/rain.nc")[0], rain()[0])


def test_a_public_bucket_is_read_without_credentials(s3, tmp_path, monkeypatch):
    stored(tmp_path, "rain.nc")
    s3.files.pipe(f"{s3.bucket}/rain.nc", (tmp_path / "rain.nc").read_bytes(), ACL="public-read")
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    monkeypatch.delenv("AWS_SECRET_ACCESS_KEY")
    np.testing.assert_array_equal(rsg.open_field(f"{s3.bucket}/rain.nc")[0], rain()[0])


def test_a_manifest_names_files_in_a_bucket_by_a_wildcard(s3, tmp_path):
    for year, part in enumerate([rain()[:20], rain()[20:]]):
        name = stored(tmp_path, f"{year}.nc", part, (20, 32, 32))
        s3.files.put(str(tmp_path / name), f"{s3.bucket}/{name}")
    (tmp_path / "own.toml").write_text(
        '[about]\ntitle = "t"\nlicence = "l"\ncredit = "c"\n'
        f'[source]\nfiles = ["{s3.bucket}/*.nc"]\n[domain]\nbbox = [42, 45.9, 8, 11.9]\n'
    )
    dataset = rsg.load_dataset(tmp_path / "own.toml")
    joined = xr.concat([dataset.training, dataset.validation, dataset.test], "time")
    np.testing.assert_array_equal(joined, rain()[:, 32:48, 32:48])


@pytest.mark.parametrize("name", ["rain.zarr", "rain.nc"])
def test_a_lazy_field_can_be_sent_to_a_worker(web, tmp_path, name):
    field = rsg.open_field(f"{web.root}/{stored(tmp_path, name)}?signature=1")
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(field))[0], rain()[0])


@pytest.fixture
def downscale(tmp_path):
    coarse = tmp_path / stored(tmp_path, "coarse.nc", rain(steps=6)[:, :8, :8], (6, 8, 8))

    def run(output, *options):
        model = ["--model", "rainfarm", "--members", "2"]
        return main(["downscale", str(coarse), *model, "-o", str(output), *options])

    return run


def test_a_zarr_output_replaces_a_store_though_requests_fail(s3, tmp_path, downscale):
    url = f"{s3.bucket}/out/fine.zarr"
    stored(tmp_path, "old.zarr", chunks=(10, 96, 128), zarr_format=3)
    s3.files.put(str(tmp_path / "old.zarr"), url, recursive=True)
    s3.failing_share = 0.2
    assert downscale(url) == downscale(tmp_path / "fine.zarr") == 0
    s3.failing_share = 0
    s3.files.get(url, str(tmp_path / "copy.zarr"), recursive=True)
    xr.testing.assert_identical(*(xr.open_zarr(tmp_path / n) for n in ("copy.zarr", "fine.zarr")))
    assert not list((tmp_path / "copy.zarr").rglob("zarr.json"))
    assert not [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]


def test_members_go_to_a_bucket_and_are_read_back_as_one_ensemble(s3, tmp_path, downscale, capsys):
    url = f"{s3.bucket}/fine_{{member}}.zarr"
    assert downscale(url) == downscale(tmp_path / "fine.nc") == 0
    np.testing.assert_array_equal(rsg.open_field(url), rsg.open_field(tmp_path / "fine.nc"))
    capsys.readouterr()
    assert main(["evaluate", url, "--truth", f"{s3.bucket}/fine_0.zarr", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)[url]["crps"] >= 0


@pytest.mark.slow
def test_a_broken_upload_is_no_store_and_resumes(s3, tmp_path, downscale, capsys, monkeypatch):
    monkeypatch.setattr(remote_zarr, "_FILES_AT_ONCE", 1)
    url, sent = f"{s3.bucket}/fine[1].zarr", []

    def refusal(request):
        sent.extend([request.path] * (request.method == "PUT"))
        return 403 if is_broken and request.path.endswith("pr/.zarray") else None

    s3.refusal, is_broken = refusal, True
    assert downscale(url) == 2
    assert "--resume" in capsys.readouterr().err
    assert not containers.is_zarr(remote.Url(url))
    is_broken = False
    assert downscale(url, "--resume") == downscale(url, "--resume") == 0
    chunks = [path for path in sent if "/pr/0" in path]
    assert len(chunks) == len(set(chunks)) == 1
    assert downscale(tmp_path / "fine.nc") == 0
    np.testing.assert_array_equal(rsg.open_field(url), rsg.open_field(tmp_path / "fine.nc"))


def test_an_output_replaces_neither_an_input_nor_other_files(s3, tmp_path, downscale, capsys):
    url = f"{s3.bucket}/fine.zarr"
    assert downscale(url) == 0
    s3.files.pipe(f"{s3.bucket}/notes.zarr/thesis.txt", b"mine")
    before = s3.files.find(s3.bucket)
    assert main(["coarsen", f"{url}/", "-o", url]) == 2
    assert downscale(f"{s3.bucket}/notes.zarr") == downscale(f"{s3.bucket}/fine.nc") == 2
    errors = capsys.readouterr().err
    assert all(cause in errors for cause in ("also an input", "not a Zarr store", "only Zarr"))
    assert s3.files.find(s3.bucket) == before


def test_a_run_is_not_written_to_a_url(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(rsg.InputError, match="local path"):
        rsg.train("radar-sample", "s3://bucket/run")
    with pytest.raises(SystemExit):
        main(["train", "radar-sample", "-o", "s3://bucket/run"])


@pytest.fixture
def weatherbench(web, tmp_path):
    """The built-in manifest, on a few days of a store with WeatherBench 2's layout."""
    days = xr.date_range("1998-12-28", periods=9)
    metres = np.zeros((9, 721, 1440), np.float32)
    metres[:, 100:250, :100] = np.random.default_rng(0).gamma(0.5, 0.01, (9, 150, 100)) - 1e-9
    metres[0] = np.nan
    axes = {"time": days, "latitude": 90 - np.arange(721) / 4, "longitude": np.arange(1440) / 4}
    field = xr.DataArray(metres, axes)
    names = "total_precipitation_24hr", "total_precipitation_6hr"
    encoding = {name: {"chunks": (1, 721, 1440)} for name in names}
    store = xr.Dataset(dict(zip(names, (field, field / 4), strict=True)))
    store.to_zarr(tmp_path / "era5.zarr", encoding=encoding, zarr_format=2)
    text = load_manifest("era5-alps-weatherbench").path.read_text(encoding="utf-8")
    text = re.sub(r'url = ".*"', f'url = "{web.root}/era5.zarr"', text)
    for old, new in (("1959-01-01", "1998-12-28"), ("2010-12-31", "1999-01-02")):
        text = text.replace(old, new)
    text = text.replace("2011-01-01, 2022-12-31", "1999-01-03, 1999-01-04")
    (tmp_path / "own.toml").write_text(text, encoding="utf-8")
    box = field.sel(latitude=slice(53.75, 38), longitude=slice(3, 18.75))
    return str(tmp_path / "own.toml"), 1000 * box[:8, ::-1].clip(0)


def test_weatherbench_says_its_size_resumes_and_is_then_read_offline(weatherbench, web, capsys):
    manifest, expected = weatherbench
    web.refusal = lambda request: 403 if request.path.endswith("24hr/7.0.0") else None
    assert main(["data", "fetch", manifest]) == 2
    assert f"up to {8 * 721 * 1440 * 4 / 1e9:.3g} GB" in capsys.readouterr().err
    with pytest.raises(rsg.InputError, match="not been downloaded"):
        rsg.load_dataset(manifest)
    web.refusal, web.served = None, []
    assert main(["data", "fetch", manifest]) == 0
    assert f"up to {4 * 721 * 1440 * 4 / 1e9:.3g} GB" in capsys.readouterr().err
    assert set(web.chunks_of("total_precipitation_24hr")) <= {f"{n}.0.0" for n in (4, 5, 6, 7)}
    web.refusal = lambda request: 403
    dataset = rsg.load_dataset(manifest)
    joined = xr.concat([dataset.training, dataset.validation, dataset.test], "time")
    assert joined.shape == (8, 64, 64) and len(dataset.samples("training")) == 3
    np.testing.assert_allclose(joined, expected, rtol=1e-6)


def test_a_store_that_lacks_days_of_the_splits_is_refused(weatherbench, web, capsys):
    path = Path(weatherbench[0])
    path.write_text(path.read_text("utf-8").replace("1999-01-04", "1999-02-01"), "utf-8")
    assert main(["data", "fetch", str(path)]) == 2
    assert "covers 1998-12-28 to 1999-01-05" in capsys.readouterr().err
    assert not web.chunks_of("total_precipitation_24hr")
