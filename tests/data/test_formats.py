"""ODIM, GeoTIFF and GRIB as they come, and as they come damaged."""

import csv
import struct

import h5py
import numpy as np
import pyproj
import pytest
import xarray as xr

from rainscalegan import InputError, InputWarning, open_field, open_fields
from rainscalegan.datasets.preparing import crop
from rainscalegan.fields import times
from tests.formats import (
    LAEA,
    NCEP_MEAN_RATE,
    NCEP_TOTAL,
    totals_over,
    write_geotiff,
    write_grib,
    write_odim,
)
from tests.support import assert_reads_as, command, program, rain, rain_values, real_file, saved

MAPS = rain_values((3, 6, 8))
STORED = np.array([[0, 1, 2, 255], [10, 20, 0, 254]], "uint8")
MRMS = {"centre": 161, "discipline": 209, "parameterCategory": 6}


@pytest.mark.parametrize("level", ["dataset1", "dataset1/data1"])
def test_odim_rate(level, tmp_path):
    field = open_field(write_odim(tmp_path / "a.h5", STORED, level=level, gain=0.5, offset=1.0))
    assert_reads_as(field[0], [[0, 1.5, 2, np.nan], [6, 11, 0, 128]], "mm h-1")
    assert times.label(field.time.values[0]) == "2021-03-01 12:00"
    np.testing.assert_allclose(field.x, 1_801_000 + 2000 * np.arange(4), atol=0.1)
    np.testing.assert_allclose(field.y, [-3_001_000, -3_003_000], atol=0.1)
    assert pyproj.CRS.from_cf(field.crs.attrs) == pyproj.CRS(LAEA)


def test_odim_depth_covers_its_own_span(tmp_path):
    span = {
        "startdate": "20210301",
        "starttime": "114502",
        "enddate": "20210301",
        "endtime": "120000",
    }
    field = open_field(write_odim(tmp_path / "a.h5", STORED[:, :3], quantity="ACRR", **span))
    assert_reads_as(field[0], 4 * STORED[:, :3], "mm h-1")


def test_a_box_is_cut_from_a_projection(tmp_path):
    field = open_field(write_odim(tmp_path / "a.h5", MAPS[0]))
    east, north = pyproj.Proj(LAEA)(field.x[5], field.y[2], inverse=True)
    box = north - 0.001, north + 0.001, east - 0.001, east + 0.001
    assert crop(field, box).item() == MAPS[0, 2, 5]


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"kind": "PVOL"}, "own scans"), ({"quantity": "DBZH"}, "DBZH, QIND, and no rain")],
)
def test_odim_that_is_no_map_of_rain(options, cause, tmp_path):
    with pytest.raises(InputError, match=rf"a\.h5.*{cause}"):
        open_field(write_odim(tmp_path / "a.h5", STORED, **options))


@pytest.mark.parametrize(
    ("replacement", "cause"),
    [
        ({"shape": (10**5, 10**5), "dtype": "u1", "chunks": (64, 64)}, "past the limit"),
        ({"data": STORED[:1]}, "damaged.*not the grid"),
        ({"shape": (2, 4), "dtype": "u1", "external": [("other.bin", 0, 8)]}, "not stored in it"),
    ],
)
def test_odim_whose_values_are_wrong(replacement, cause, tmp_path):
    with h5py.File(write_odim(tmp_path / "a.h5", STORED), "r+") as file:
        del file["dataset1/data1/data"]
        file.create_dataset("dataset1/data1/data", **replacement)
    with pytest.raises(InputError, match=rf"a\.h5.*{cause}"):
        open_field(tmp_path / "a.h5")


def test_a_geotiff_series_with_dates_in_its_names(tmp_path):
    stored = np.rint(MAPS * 10).astype("int16")
    stored[:, 0, 0] = -1
    for day, values in enumerate(stored, 1):
        write_geotiff(tmp_path / f"chirps.2021.03.0{day}.tif", values, nodata=-1, scales=[0.1])
    with pytest.raises(InputError, match=r"no units.*--units"):
        open_field(tmp_path / "*.tif")
    with pytest.warns(InputWarning, match="from the name"):
        field = open_field(tmp_path / "*.tif", units="mm")
    assert_reads_as(field, np.where(stored < 0, np.nan, stored / 10))
    assert (field.latitude[0], field.longitude[0]) == (43.75, 5.25)
    assert times.label(field.time.values[2]) == "2021-03-03 00:00"


def test_bands_are_steps_if_they_have_dates(tmp_path):
    dates = ["2021-03-01", "2021-03-02", "2021-03-03"]
    dated = write_geotiff(tmp_path / "a.tif", MAPS, descriptions=dates, units=["mm"] * 3)
    assert_reads_as(open_field(dated), MAPS)
    plain = write_geotiff(tmp_path / "b.tif", MAPS, units=["mm/day"] * 3)
    with pytest.raises(InputError, match=r"band1, band2, band3.*--var"):
        open_field(plain)
    assert_reads_as(open_field(plain, var="band2"), MAPS[1:2])


@pytest.mark.parametrize("is_tagged", [True, False])
def test_mrms_as_geotiff(is_tagged, tmp_path):
    stored = MAPS[0].copy()
    stored[0, :2] = -3, -0.4
    tags = {
        "GRIB_DISCIPLINE": 209,
        "GRIB_PDS_TEMPLATE_NUMBERS": "6 10 8",
        "GRIB_VALID_TIME": 1503910800,
    }
    name = "a.tif" if is_tagged else "GaugeCorr_QPE_03H_00.00_20170828-090000.tif"
    field = open_field(write_geotiff(tmp_path / name, stored, tags=tags if is_tagged else {}))
    assert_reads_as(field[0], np.where(stored < 0, np.nan, stored / 3), "mm h-1")
    assert times.label(field.time.values[0]) == "2017-08-28 09:00"


def test_an_oversized_geotiff(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    size = {"width": 10**5, "height": 10**5, "count": 1, "dtype": "uint8", "crs": "EPSG:4326"}
    layout = {"tiled": True, "sparse_ok": True, "transform": rasterio.Affine.scale(0.001)}
    rasterio.open(tmp_path / "a.tif", "w", driver="GTiff", **size, **layout).close()
    with pytest.raises(InputError, match=r"a\.tif.*past the limit"):
        open_field(tmp_path / "a.tif")


@pytest.mark.parametrize(("number", "hours"), [(1, 1), (2, 1), (39, 6), (45, 0.25)])
def test_mrms_grib(number, hours, tmp_path):
    stored = MAPS[0].copy()
    stored[0, :2] = -3, -1
    field = open_field(write_grib(tmp_path / "a", [(MRMS | {"parameterNumber": number}, stored)]))
    expected = np.where(stored < 0, np.nan, stored / hours)
    assert_reads_as(field[0, ::-1], expected.clip(0), "mm h-1", atol=1e-4)


def test_the_total_is_found_among_many_fields(tmp_path):
    levels = [
        ({"shortName": name, "typeOfLevel": "isobaricInhPa", "level": level}, MAPS[1] + level)
        for name in ("t", "u", "gh")
        for level in range(100, 1000, 100)
    ]
    rate = NCEP_MEAN_RATE | {"stepRange": "114-120"}, MAPS[2]
    (total,) = totals_over([(114, 120)], np.tile(MAPS[0], (120, 1, 1)))
    path = write_grib(tmp_path / "a.grib2", [*levels, rate, total, ({"shortName": "2t"}, MAPS[1])])
    assert_reads_as(open_field(path)[0, ::-1], MAPS[0], "mm h-1", atol=1e-4)
    np.testing.assert_allclose(open_fields(path, variables="t2m").t2m[0, ::-1], MAPS[1], atol=1e-4)


@pytest.mark.parametrize(
    ("sample", "shape", "keys"),
    [
        ("regular_gg_sfc_grib2", (64, 128), {}),
        ("rotated_ll_sfc_grib2", (31, 16), {"latitudeOfSouthernPoleInDegrees": -40}),
        (
            "polar_stereographic_sfc_grib2",
            (31, 16),
            {"DxInMetres": 5000, "DyInMetres": 5000, "LaDInDegrees": 60},
        ),
        ("regular_ll_sfc_grib2", (31, 16), {"longitudeOfFirstGridPointInDegrees": 350}),
    ],
)
def test_grib_grids_are_those_of_cfgrib(sample, shape, keys, tmp_path):
    message = keys | {"shortName": "prate"}, rain_values(shape) / 3600
    path = write_grib(tmp_path / "a.grib", [message], sample=sample)
    theirs, field = xr.load_dataset(path, engine="cfgrib", indexpath=""), open_field(path)
    assert_reads_as(field[0], theirs.prate * 3600, "mm h-1")
    assert ("crs" in field.coords) == (not sample.startswith("regular"))
    for name in ("latitude", "longitude"):
        np.testing.assert_allclose(
            (field[name].values - theirs[name].values + 1) % 360, 1, atol=1e-5
        )


@pytest.mark.parametrize(
    "keys",
    [
        {"productDefinitionTemplateNumber": 9, "probabilityType": 1},
        {"productDefinitionTemplateNumber": 10, "percentileValue": 90},
        {"productDefinitionTemplateNumber": 12, "derivedForecast": 4},
    ],
    ids=["probability", "percentile", "spread"],
)
def test_statistics_of_rain_are_not_the_rain(keys, tmp_path):
    other = totals_over([(0, 1)], MAPS[1:], NCEP_TOTAL | keys)
    with pytest.raises(InputError, match="no variable is recognisably rain"):
        open_field(write_grib(tmp_path / "a.grib", other))
    field = open_field(write_grib(tmp_path / "b.grib", other + totals_over([(0, 1)], MAPS)))
    assert_reads_as(field[0, ::-1], MAPS[0], "mm h-1", atol=1e-4)


def test_a_netcdf_series_that_gdal_converted(tmp_path):
    program("gdal_translate", saved(rain(), tmp_path / "a.nc"), tmp_path / "a.tif")
    field = open_field(tmp_path / "a.tif")
    assert_reads_as(field[:, ::-1], rain())
    np.testing.assert_array_equal(field.time, rain().time)


@pytest.mark.parametrize(("side", "cause"), [(60_000, "past the limit"), (7, "damaged")])
def test_grib_whose_header_gives_another_size(side, cause, tmp_path):
    path = write_grib(tmp_path / "a.grib", totals_over([(0, 3)], MAPS))
    own, other = struct.pack(">II", 8, 6), struct.pack(">II", side, side)
    path.write_bytes(path.read_bytes().replace(own, other, 1))
    with pytest.raises(InputError, match=rf"a\.grib.*{cause}"):
        open_field(path)


LARGE = rain_values((100, 100))
WRITERS = {
    "odim": lambda path: write_odim(path, LARGE),
    "geotiff": lambda path: write_geotiff(path, LARGE, cell=0.1, compress="lzw", units=["mm/h"]),
    "grib": lambda path: write_grib(
        path, [(MRMS | {"parameterNumber": 1, "packingType": "grid_png"}, LARGE)]
    ),
}


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("damage", ["header alone", "half", "the end", "overwritten"])
def test_damaged_files(kind, damage, tmp_path):
    content = WRITERS[kind](tmp_path / "sound").read_bytes()
    assert open_field(tmp_path / "sound").shape == (1, 100, 100)
    damaged = {
        "header alone": content[:20],
        "half": content[: len(content) // 2],
        "the end": content[:-300],
        "overwritten": content[:12_000] + bytes(2000) + content[14_000:],
    }
    (tmp_path / "a").write_bytes(damaged[damage])
    with pytest.raises(InputError, match=r"/a: .*damaged"):
        open_field(tmp_path / "a")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "mean", "units", "first"),
    [
        ("ecmwf_forecast_24h.grib", 2.3281, "mm day-1", "2013-03-25 00:00"),
        ("gfs_307_fields.grib2", 0.10163, "mm h-1", "2011-01-15 12:00"),
        ("PrecipRate_00.00_20190610-000000.grib2", 0.13520, "mm h-1", "2019-06-10 00:00"),
        ("opera_rate.hdf", 0.14518, "mm h-1", "2018-08-24 18:00"),
        ("GaugeCorr_QPE_01H_*.tif", 0.41114, "mm h-1", "2017-08-28 09:00"),
        ("imerg_half_hour.nc4", 0.25512, "mm h-1", "2017-08-26 05:30"),
    ],
)
def test_real_files(name, mean, units, first):
    field = open_field(real_file(f"files/{name}"))
    assert (field.units, times.label(field.time.values[0])) == (units, first)
    assert float(field.mean(dtype="float64")) == pytest.approx(mean, rel=1e-4)


def test_one_rain_as_users_reported_it(tmp_path, capsys):
    table = real_file("cases/expected.csv")
    for row in csv.DictReader(table.read_text().splitlines()):
        line = "prepare", table.with_name(row["file"]), "-o", tmp_path / "out.nc"
        if command(*line):
            assert row["must"] == "read or ask" and "--missing -9999" in capsys.readouterr().err
            assert command(*line, "--missing", "-9999") == 0
        written = xr.load_dataset(tmp_path / "out.nc")
        assert written.pr.units == row["units"], row
        assert float(written.pr.mean()) == pytest.approx(float(row["mean"]), rel=1e-4), row
        if row["first_step_starts"]:
            assert written.time_bnds[0, 0] == np.datetime64(row["first_step_starts"]), row
