"""Rasters as GDAL writes them, and the dates that a user gives to those without any."""

import numpy as np
import pytest
import xarray as xr

from rainscalegan import InputError, load_dataset, open_field, open_fields
from rainscalegan.fields import times
from tests.formats import NCEP_TOTAL, totals_over, write_geotiff, write_grib
from tests.support import assert_reads_as, command, rain, rain_values, real_file, saved

rasterio = pytest.importorskip("rasterio")
pytestmark = pytest.mark.filterwarnings("ignore::rainscalegan.InputWarning")

MAPS = rain_values((4, 6, 8))
ABOUT = '[about]\ntitle = "a"\nlicence = "b"\ncredit = "c"\n'


def converted(path):
    import rasterio.shutil

    rasterio.shutil.copy(path, path.with_suffix(".tif"), driver="GTiff")
    return path.with_suffix(".tif")


def starts_of(field):
    seconds = times.to_seconds(field.time.values) + field.time.attrs[times.START]
    return [times.label(one) for one in seconds.astype("datetime64[s]")]


@pytest.mark.parametrize("template", [8, 11, 12])
@pytest.mark.parametrize("is_running", [False, True])
def test_gdals_copy_of_daily_grib_keeps_its_days(template, is_running, tmp_path):
    ranges = [(0 if is_running else 24 * day, 24 * day + 24) for day in range(4)]
    keys = NCEP_TOTAL | {"productDefinitionTemplateNumber": template}
    path = write_grib(tmp_path / "a.grib", totals_over(ranges, MAPS.repeat(24, 0) / 24, keys))
    field = open_field(converted(path))
    assert_reads_as(field[:, ::-1], MAPS, atol=1e-3)
    assert starts_of(field) == [f"2021-03-0{day} 00:00" for day in (1, 2, 3, 4)]


def test_gdals_copy_of_grib_1_is_stamped_at_the_end(tmp_path):
    keys = {"centre": 7, "table2Version": 2, "indicatorOfParameter": 61, "stepType": "accum"}
    days = [(keys | {"stepRange": "0-24", "dataDate": 20210301 + n}, MAPS[n]) for n in range(4)]
    field = open_field(converted(write_grib(tmp_path / "a.grib", days, edition=1)))
    assert_reads_as(field[:, ::-1], MAPS, atol=1e-3)
    assert starts_of(field)[0] == "2021-03-01 00:00"


@pytest.mark.parametrize("dtype", ["uint8", "float32"])
@pytest.mark.parametrize("mask", ["inside", "beside", "alpha"])
def test_masked_cells_are_missing(mask, dtype, tmp_path):
    is_valid, stored = np.indices((6, 8)).sum(0) % 3 > 0, MAPS[0].astype(dtype)
    bands = np.array([stored * is_valid, 255 * is_valid], dtype)
    if mask == "alpha":
        write_geotiff(tmp_path / "a.tif", bands, alpha="YES")
    else:
        write_geotiff(tmp_path / "a.tif", bands[0])
        internal = rasterio.Env(GDAL_TIFF_INTERNAL_MASK=mask == "inside")
        with internal, rasterio.open(tmp_path / "a.tif", "r+") as file:
            file.write_mask(is_valid)
    field = open_field(tmp_path / "a.tif", units="mm/day")
    assert_reads_as(field[0], np.where(is_valid, stored, np.nan))


def test_one_band_cut_from_netcdf(tmp_path):
    with rasterio.open(converted(saved(rain(), tmp_path / "a.nc"))) as whole:
        path = write_geotiff(tmp_path / "b.tif", whole.read(2), tags=whole.tags(2))
        with rasterio.open(path, "r+") as file:
            file.update_tags(**whole.tags())
    field = open_field(path)
    assert_reads_as(field[:, ::-1], rain()[1:2])
    assert field.time[0] == rain().time[1]


@pytest.mark.parametrize("name", ["a.tif", "a.tif.msk", "a.tif.ovr"])
def test_a_vrt_is_refused_under_any_name(name, tmp_path):
    import rasterio.shutil

    write_geotiff(tmp_path / "a.tif", MAPS[0])
    other = write_geotiff(tmp_path / "other.tif", MAPS[1])
    (tmp_path / name).unlink(missing_ok=True)
    rasterio.shutil.copy(other, tmp_path / name, driver="VRT")
    with pytest.raises(InputError, match=r"a\.tif: .*(a VRT can point|not a TIFF)"):
        open_field(tmp_path / "a.tif", units="mm/day")


def test_a_stack_takes_its_dates_from_the_option(tmp_path, capsys):
    line = "prepare", write_geotiff(tmp_path / "a.tif", MAPS), "-o", tmp_path / "out.nc"
    assert command(*line, "--units", "mm") == 2
    assert "4 bands have no dates" in capsys.readouterr().err
    assert command(*line, "--units", "mm", "--dates", "1984-02-27/1D") == 0
    written = xr.load_dataset(tmp_path / "out.nc")
    assert_reads_as(written.pr, MAPS)
    np.testing.assert_array_equal(written.time_bnds[:, 0], xr.date_range("1984-02-27", periods=4))


@pytest.mark.parametrize(("stamp", "start"), [(None, "06:00"), ("end", "03:00")])
@pytest.mark.parametrize("axis", ["time", "band", None])
def test_dates_for_netcdf_without_any(axis, stamp, start, tmp_path):
    depths = rain(units="mm").drop_vars("time")
    path = saved(depths.rename(time=axis) if axis else depths[0], tmp_path / "a_19990101.nc")
    field = open_field(path, dates="2020-06-01T06:00/3h", stamp=stamp)
    assert_reads_as(field, (depths if axis else depths[:1]) / 3, "mm h-1")
    assert starts_of(field)[0] == f"2020-06-01 {start}"


def test_dates_for_other_variables(tmp_path):
    path = saved(rain(units="K", name="tas").drop_vars("time"), tmp_path / "a.nc")
    fields = open_fields(path, dates="2000-01-01/1D")
    np.testing.assert_array_equal(fields.time, rain().time)


@pytest.mark.parametrize(
    ("names", "dates", "cause"),
    [
        ("dated.nc", "1983-01-01/1D", "dates of its own"),
        ("*.tif", "1983-01-01/1D", "for one file"),
        ("a.tif", "1983-01-01", "first date and a step"),
        ("a.tif", "1983-02-30/1D", "first date and a step"),
        ("a.tif", "1983-01-01/1M", "first date and a step"),
        ("a.tif", "1983-01-01/99999D", "outside the years"),
    ],
)
def test_dates_that_cannot_be_used(names, dates, cause, tmp_path):
    saved(rain(), tmp_path / "dated.nc")
    for name in ("a.tif", "b.tif"):
        write_geotiff(tmp_path / name, MAPS)
    with pytest.raises(InputError, match=cause):
        open_field(tmp_path / names, dates=dates, units="mm")


def test_a_manifest_with_dates_in_a_folder_with_brackets(tmp_path):
    (folder := tmp_path / "rain [v2]").mkdir()
    write_geotiff(folder / "a.tif", rain_values((20, 8, 8)))
    tables = '[source]\nfiles = ["*.tif"]\n[variables]\nunits = "mm"\ndates = "1983-01-01/1D"\n'
    (folder / "set.toml").write_text(ABOUT + tables)
    assert starts_of(load_dataset(folder / "set.toml").test)[-1] == "1983-01-20 00:00"


@pytest.mark.parametrize(
    ("name", "options", "mean", "first"),
    [
        ("CHIRPS5km.tif", {"dates": "1983-01-01/1D", "units": "mm"}, 1.5589, "1983-01-01 00:00"),
        ("PRISM_ppt_stable_4kmD2_19810101_bil.zip", {}, 0.25442, "1981-01-01 00:00"),
        ("RAD_NL25_RAP_5min_201008260000.h5", {}, 0.39913, "2010-08-26 00:00"),
    ],
)
def test_real_files(name, options, mean, first):
    field = open_field(real_file(f"files/{name}"), **options)
    assert times.label(field.time.values[0]) == first
    assert float(field.mean(dtype="float64")) == pytest.approx(mean, rel=1e-4)


def test_every_command_takes_dates(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_geotiff("a.tif", rain_values((4, 8, 8)))
    given = "a.tif", "--units", "mm", "--dates", "1984-02-27/1D"
    assert command("inspect", *given) == 0
    assert "1984-03-01" in capsys.readouterr().out
    assert command("coarsen", *given, "--factor", 2, "-o", "coarse.nc") == 0
    assert command("downscale", *given, "--model", "bicubic", "--factor", 2, "-o", "b.nc") == 0
    for name in ("coarse.nc", "b.nc"):
        assert starts_of(open_field(name))[-1] == "1984-03-01 00:00"
    assert command("prepare", *given, "-o", "same.nc") == 0
    assert command("evaluate", "same.nc", "--truth", *given, "--factor", 2) == 0
    assert command("train", "same.nc", *given[3:], "-o", "run") == 2
    assert "dates of its own" in capsys.readouterr().err
