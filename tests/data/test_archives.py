"""Any raster format in any archive gives the same rain, and a damaged one gives none."""

import bz2
import gzip
import shutil
import tarfile
import zipfile

import numpy as np
import pytest

from rainscalegan import InputError, open_field
from rainscalegan.fields import times
from rainscalegan.io.formats import archives
from tests.formats import write_geotiff
from tests.support import assert_reads_as, rain, rain_values, saved

pytestmark = pytest.mark.filterwarnings("ignore::rainscalegan.InputWarning")

ENDINGS = {"GTiff": "tif", "EHdr": "bil", "ENVI": "dat", "RST": "rst", "SAGA": "sdat"}
ENDINGS |= {"AAIGrid": "asc", "GSBG": "grd", "GS7BG": "grd", "PCRaster": "map"}
WITH_HEADERS = ("EHdr", "ENVI", "RST", "SAGA")
FLAGS = dict.fromkeys(("GSBG", "GS7BG"), 1.701410009187828e38) | {"PCRaster": np.finfo("f4").min}
STREAMS = {"gz": gzip.compress, "bz2": bz2.compress}
BUNDLES = ("zip", "tar", "gztar", "bztar")


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("RAINSCALEGAN_CACHE", str(tmp_path / "cache"))


def write_raster(stem, driver, values, **grid):
    path = stem.with_suffix(f".{ENDINGS[driver]}")
    own = {"PCRASTER_VALUESCALE": "VS_SCALAR"} if driver == "PCRaster" else {}
    return write_geotiff(path, values, driver=driver, **grid, **own)


def compressed(path, ending):
    packed = path.with_name(f"{path.name}.{ending}")
    packed.write_bytes(STREAMS[ending](path.read_bytes()))
    path.unlink()
    return packed


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(36))
def test_any_raster_in_any_archive(seed, tmp_path):
    random, driver = np.random.default_rng(seed), list(ENDINGS)[seed % len(ENDINGS)]
    shape = random.integers(1, 5), *random.integers(2, 12, 2)
    values = random.gamma(0.5, 8, shape).astype("float32")
    is_missing = random.random(shape) < 0.2
    west, north, cell = *random.integers(-60, 60, 2), random.choice([0.125, 0.5, 2])
    flag = FLAGS.get(driver, -9999)
    days = np.datetime64("1950-01-01") + random.integers(30_000) + np.arange(shape[0])
    (folder := tmp_path / "maps").mkdir()
    grid = {"corner": (west, north), "cell": cell, "nodata": flag}
    paths = [
        write_raster(folder / f"rain_{day}", driver, one, **grid)
        for day, one in zip(days, np.where(is_missing, np.float32(flag), values), strict=True)
    ]
    if driver not in WITH_HEADERS and (ending := random.choice(["", *STREAMS])):
        paths = [compressed(path, ending) for path in paths]
    if bundle := random.choice(["", *BUNDLES]):
        paths = [shutil.make_archive(tmp_path / "all", bundle, folder)]
    field = open_field(paths[::-1], units="mm/day")
    assert_reads_as(field, np.where(is_missing, np.nan, values))
    assert [times.label(one)[:10] for one in field.time.values] == list(map(str, days))
    y, x = (field[dim].values for dim in field.dims[1:])
    np.testing.assert_allclose(y, north - cell * (np.arange(shape[1]) + 0.5))
    np.testing.assert_allclose(x, west + cell * (np.arange(shape[2]) + 0.5))


@pytest.mark.parametrize("ending", STREAMS)
def test_compressed_netcdf(ending, tmp_path):
    assert_reads_as(open_field(compressed(saved(rain(), tmp_path / "a.nc"), ending)), rain())


@pytest.mark.parametrize("driver", ENDINGS)
@pytest.mark.parametrize("lost", [40, 3000])
def test_truncated_rasters(driver, lost, tmp_path):
    path = write_raster(tmp_path / "a", driver, 1 + rain_values((40, 40)))
    assert open_field(path, units="mm/day").min() >= 1
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.raises(InputError, match=rf"{path.name}: .*damaged"):
        open_field(path, units="mm/day")


def test_a_bare_array_without_its_header(tmp_path):
    path = write_raster(tmp_path / "a", "EHdr", rain_values((4, 4)))
    path.with_suffix(".hdr").unlink()
    with pytest.raises(InputError, match="needs its header file"):
        open_field(path)


@pytest.mark.parametrize("kind", [*STREAMS, "tar"])
@pytest.mark.parametrize("damage", ["cut", "overwritten"])
def test_damaged_archives(kind, damage, tmp_path):
    path = saved(rain((20, 16, 16)), tmp_path / "a.nc")
    if kind == "tar":
        with tarfile.open(packed := tmp_path / "a.nc.tar", "w") as archive:
            archive.add(path, "a.nc")
            place = archive.offset  # Where the second file's header begins.
            archive.add(path, "b.nc")
    else:
        packed, place = compressed(path, kind), 3000
    content = packed.read_bytes()
    rest = b"" if damage == "cut" else b"x" * 200 + content[place + 200 :]
    packed.write_bytes(content[:place] + rest)
    with pytest.raises(InputError, match=rf"a\.nc\.{kind}: .*damaged"):
        open_field(packed)
    assert not list((tmp_path / "cache/unpacked").iterdir())


def test_damage_inside_an_archive_names_the_archive(tmp_path):
    path = saved(rain(), tmp_path / "a.nc")
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(InputError, match=r"a\.nc\.gz \(a\.nc\): .*damaged"):
        open_field(compressed(path, "gz"))


@pytest.mark.parametrize("kind", [*STREAMS, *BUNDLES, "zip of gz"])
def test_archives_past_the_limit(kind, tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", 10**6)
    (folder := tmp_path / "parts").mkdir()
    for name in "abc":
        (folder / name).write_bytes(bytes(2 * 10**6 if kind in STREAMS else 4 * 10**5))
        if kind == "zip of gz" or kind in STREAMS:
            path = compressed(folder / name, kind.split()[-1])
    if kind not in STREAMS:
        path = shutil.make_archive(tmp_path / "all", kind.split()[0], folder)
    with pytest.raises(InputError, match=r"more than the limit of 0\.001 GB"):
        open_field(path)
    assert not list((tmp_path / "cache/unpacked").iterdir())


@pytest.mark.parametrize("ending", STREAMS)
def test_a_huge_stream_is_refused_long_before_the_limit(ending, tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", 10**8)
    member = STREAMS[ending](bytes(10**6))
    # Damage after a fifth of the limit would be reported, if unpacking came that far.
    (tmp_path / "a").write_bytes(member * 20 + member[:12] + b"x" * 30 + member * 5000)
    with pytest.raises(InputError, match="more than the limit"):
        open_field(tmp_path / "a")


def test_a_tar_member_outside_its_folder(tmp_path):
    with tarfile.open(tmp_path / "a.tar", "w") as archive:
        archive.add(saved(rain(), tmp_path / "a.nc"), "../../escaped.nc")
    with pytest.raises(InputError, match="outside its folder"):
        open_field(tmp_path / "a.tar")
    assert not list(tmp_path.rglob("escaped.nc"))


def test_archives_nested_too_deep(tmp_path):
    path = saved(rain(), tmp_path / "a.nc")
    for _ in range(6):
        path = compressed(path, "gz")
    with pytest.raises(InputError, match="more than 5 deep"):
        open_field(path)


def test_overviews_in_a_zip_are_not_maps(tmp_path):
    values = rain_values((4, 4))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(write_geotiff(tmp_path / "a.tif", values), "a.tif")
        archive.write(write_geotiff(tmp_path / "b.tif", values[::2, ::2]), "a.tif.ovr")
    assert_reads_as(open_field(tmp_path / "a.zip", units="mm/day")[0], values)
