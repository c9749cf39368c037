import dataclasses
import functools
import http.server
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from rainscalegan import InputError
from rainscalegan.datasets import fetching
from rainscalegan.datasets.dataset import load_dataset
from rainscalegan.datasets.manifest import builtin_names, load_manifest
from rainscalegan.recipes.scaling import RootScaling
from rainscalegan.utils.files import sha256
from tests.loopback import serving
from tests.support import command, rain, rain_values, real_file, saved, write_manifest

FILES = '[source]\nfiles = ["a.nc"]\n'
SPLITS = (
    "[splits]\ntraining = [2000-01-01, 2000-01-10]\nvalidation = [2000-01-11, 2000-01-15]\ntest "
    "= [2000-01-16, 2000-01-20]\n"
)


def test_radar_protocol():
    dataset = load_dataset("radar-sample")
    assert dataset.training.shape == (144, 184, 184)
    assert dataset.training.units == "mm h-1"
    assert dataset.samples("validation").shape == (126, 64, 64)
    assert dataset.samples("test").shape == (148, 64, 64)


def test_built_in_manifests_are_valid():
    names = [load_manifest(name).name for name in builtin_names()]
    page = (Path(__file__).parents[2] / "docs/data-sets.md").read_text(encoding="utf-8")
    assert {"era5-alps", "radar-sample"} < set(names)
    assert [name for name in names if f"`{name}`" not in page] == []
    south, north, west, east = load_manifest("era5-alps").domain.bbox
    assert (north - south, east - west) == (63 * 0.25, 63 * 0.25)


def test_racmo_from_its_original_equals_the_netcdf_copy():
    manifest = load_manifest("racmo-iberia")
    fetching.folder_of(manifest).mkdir(parents=True)
    shutil.copy(real_file("upstream/CORDEX_Iberia_pr.rda"), fetching.folder_of(manifest))
    copy = xr.load_dataarray(real_file("racmo_iberia_daily.nc"))[:, :, :28]
    xr.testing.assert_allclose(fetching.open_data(manifest), copy)


def test_climate4r_grid(tmp_path):
    rdata = pytest.importorskip("rdata")
    truth = rain((12, 4, 6))
    dates = np.array([f"{day} 00:00:00 GMT" for day in truth.time.values.astype("datetime64[D]")])
    grid = {
        "Data": truth.values.astype(float),
        "xyCoords": {"x": truth.lon.values, "y": truth.lat.values},
        "Dates": {"start": dates},
    }
    rdata.write_rda(tmp_path / "a.rda", {"grid": grid})
    body = '[source]\nfiles = ["a.rda"]\nformat = "climate4r"\n[variables]\nunits = "mm/day"'
    np.testing.assert_array_equal(
        fetching.open_data(load_manifest(write_manifest(tmp_path / "m.toml", body))), truth
    )


def test_a_plain_file_is_split_by_time():
    dataset = load_dataset(rain((30, 4, 4)))
    assert [
        part.sizes["time"] for part in (dataset.training, dataset.validation, dataset.test)
    ] == [24, 3, 3]
    assert dataset.training.time.max() < dataset.validation.time.min()
    assert dataset.validation.time.max() < dataset.test.time.min()
    assert (
        dataset.fingerprint() != dataclasses.replace(dataset, test=dataset.test * 2).fingerprint()
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_own_manifest_with_splits_and_a_dry_filter(tmp_path, encoding):
    field = rain((20, 8, 8))
    field[:] = np.arange(20)[:, None, None] / 4
    saved(field, tmp_path / "a.nc")
    path = write_manifest(tmp_path / "mine.toml", f"{FILES}{SPLITS}[samples]\nmin_mean = 1")
    path.write_bytes(path.read_text().replace("\n", "\r\n").encode(encoding))
    assert load_dataset(path).samples("training").time.dt.day.values.tolist() == [5, 6, 7, 8, 9, 10]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("", "needs `files`"),
        (FILES + "[sample]\n", "'sample' is not one of the tables"),
        (FILES + "[samples]\nfacter = 4", "no setting 'facter'"),
        (FILES + "[samples]\nfactor = 4.5", "factor must be a whole number"),
        (FILES + SPLITS.replace("01-11", "01-10"), "training and validation splits overlap"),
        (FILES + "[splits]\ntraining = [2000, 2001]", "first day, last day"),
        (FILES + "[domain]\nbbox = [1, 2]", "south, north"),
        ('[source]\nkind = "url"\nurl = "https://example.org/a.nc"', "needs `sha256`"),
        (FILES + "oops", "line 7|end of document"),
    ],
)
def test_invalid_manifests(tmp_path, body, cause):
    with pytest.raises(InputError, match=rf"m\.toml.*({cause})"):
        load_manifest(write_manifest(tmp_path / "m.toml", body))


def test_fetch_and_verify_by_checksum(tmp_path, capsys):
    source = saved(rain((20, 8, 8)), tmp_path / "a.nc")
    with serving(
        functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    ) as url:
        body = f'[source]\nkind = "url"\nurl = "{url}/a.nc"\nsha256 = '
        good = write_manifest(tmp_path / "good.toml", f'{body}"{sha256(source)}"')
        wrong = write_manifest(tmp_path / "wrong.toml", f'{body}"{"0" * 64}"')
        assert command("data", "verify", good) == 2
        assert "data fetch" in capsys.readouterr().err
        assert command("data", "fetch", wrong) == 2
        assert "checksum" in capsys.readouterr().err
        assert not list((tmp_path / "cache").rglob("*.nc"))
        assert command("data", "fetch", good) == 0
    assert command("data", "fetch", good) == 0, "needs no server the second time"
    assert command("data", "verify", good) == 0
    next((tmp_path / "cache").rglob("*.nc")).write_bytes(b"CDF")
    assert command("data", "verify", good) == 2
    assert "checksum" in capsys.readouterr().err


def test_per_point_scaling_spans_tanh_and_survives_a_point_that_never_rains():
    values = rain_values((40, 4, 4))
    values[:, 0, 0] = 0
    scaling = RootScaling.from_json(RootScaling.min_max(values, per_point=True).to_json())
    scaled = scaling.scale(values)
    np.testing.assert_allclose(
        [-scaled.min(axis=0).ravel()[1:], scaled.max(axis=0).ravel()[1:]], 1, atol=1e-6
    )
    np.testing.assert_allclose(scaling.unscale(scaled), values, atol=1e-4)
    assert np.isfinite(scaling.scale(values + 1)).all()
    assert scaling.unscale(np.ones((4, 4)))[0, 0] == 0
