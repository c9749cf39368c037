"""GeoTIFF outputs, the reference systems that GDAL finds, and the CF conventions."""

import json
from pathlib import Path

import netCDF4
import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr

from rainscalegan import InputError, open_field
from rainscalegan.io.output import geotiff
from rainscalegan.io.output.writing import write_field
from tests.data.test_other_programs import INPUTS, curvilinear, on_rotated_pole
from tests.support import command, forecast, program, rain, saved, weather

NEAREST = "--model=nearest", "--factor=2", "-o"


@pytest.fixture(autouse=True)
def in_its_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("seed", range(8))
def test_a_geotiff_has_each_value_at_its_place_and_date(seed, monkeypatch):
    random = np.random.default_rng(seed)
    monkeypatch.setattr(geotiff, "_TILE_SIDE", 16)
    step, units = [("D", "mm day-1"), ("10min", "mm h-1")][seed % 2]
    shape = random.integers(1, 5), *random.integers(2, 40, 2)
    field = rain(shape, seed=seed, freq=step, units=units, cell=random.uniform(0.01, 1))
    field.values[random.random(shape) < 0.1] = np.nan
    given = field[:, :: random.choice([1, -1]), :: random.choice([1, -1])]
    write_field(given.chunk(time=2, lat=int(random.integers(2, 30))), "out.tif")
    with rasterio.open("out.tif") as file:
        assert (file.driver, file.crs.to_epsg(), file.units[0]) == ("GTiff", 4326, units)
        rows, columns = rasterio.transform.rowcol(
            file.transform, *(one.ravel() for one in np.meshgrid(field.lon, field.lat))
        )
        np.testing.assert_array_equal(file.read()[:, rows, columns].reshape(shape), field)
        np.testing.assert_array_equal(np.array(file.descriptions, "M8[ns]"), field.time)
    back = open_field("out.tif")[:, ::-1]
    np.testing.assert_array_equal(back, field)
    np.testing.assert_array_equal(back.time, field.time)
    np.testing.assert_allclose(back.latitude, field.lat)
    np.testing.assert_allclose(back.longitude, field.lon)


def test_gdalinfo_reads_the_corners_and_periods():
    given = saved(rain((2, 6, 8)), "in.nc")
    assert command("prepare", given, "--daily", "-o", "days.nc") == 0
    assert command("downscale", "days.nc", *NEAREST, "out.tif") == 0
    described = json.loads(program("gdalinfo", "-json", "out.tif"))
    assert described["files"] == ["out.tif"]
    assert described["geoTransform"] == pytest.approx([4.75, 0.25, 0, 42.75, 0, -0.25])
    assert described["bands"][1]["description"] == "2000-01-02T00:00:00"
    assert described["bands"][1]["metadata"][""]["time_end"] == "2000-01-03T00:00:00"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("grid", "output"),
    [
        *((grid, "out.tif") for grid in ("projected", "UTM", "Albers in km")),
        *((grid, "out.zarr") for grid in ("projected", "UTM", "Albers in km", "rotated")),
        ("rotated", "out.nc"),
    ],
)
def test_gdal_finds_a_cell_by_its_latitude_and_longitude(grid, output, tmp_path):
    given = INPUTS[grid](tmp_path / "given")
    assert command("prepare", given, "-o", "reference.nc") == 0
    assert command("prepare", given, "-o", output) == 0
    field = xr.load_dataset("reference.nc").pr[0]
    name = {"out.zarr": 'ZARR:"out.zarr":/pr:0', "out.nc": "NETCDF:out.nc:pr"}.get(output, output)
    for place in np.argsort(field.values, axis=None)[-2:]:
        cell = field[np.unravel_index(place, field.shape)]
        degrees = cell.longitude.item(), cell.latitude.item()
        found = program("gdallocationinfo", "-valonly", "-b", 1, "-wgs84", name, *degrees)
        assert float(found) == pytest.approx(cell.item())


def test_a_zarr_store_with_a_projection_can_still_be_saved_as_netcdf(tmp_path, capsys):
    assert command("prepare", INPUTS["UTM"](tmp_path / "given"), "-o", "out.zarr") == 0
    xr.open_zarr("out.zarr").to_netcdf("copy.nc")
    assert pyproj.CRS.from_cf(xr.load_dataset("copy.nc").crs.attrs).to_epsg() == 32632
    assert command("inspect", "out.zarr") == 0
    assert "pam.aux.xml" not in capsys.readouterr().err


def in_360_days():
    days = xr.date_range("2000-02-27", periods=6, calendar="360_day", use_cftime=True)
    return rain().assign_coords(time=days)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: weather()[["pr", "u10"]], "one variable"),
        (lambda: rain().expand_dims(member=[0, 1]), "Put {member} in its name"),
        (lambda: open_field(saved(forecast(["2000-01-01"]), "in.nc")), "no forecast"),
        (lambda: open_field(saved(on_rotated_pole(), "in.nc")), "rotated pole"),
        (lambda: curvilinear().expand_dims(time=[0]), "known projection"),
        (lambda: rain().isel(lat=[0, 1, 2, 5]), "evenly spaced"),
        (in_360_days, "only real dates"),
    ],
)
def test_what_a_geotiff_cannot_hold_is_refused(make, cause):
    with pytest.raises(InputError, match=cause):
        write_field(make(), "out.tif")
    assert not list(Path().glob("*out.tif"))


@pytest.mark.parametrize("given", [rain(), on_rotated_pole(), forecast(["2000-01-01"])])
def test_outputs_have_the_types_and_attributes_that_cf_asks_for(given):
    assert command("downscale", saved(given, "in.nc"), *NEAREST, "out.nc") == 0
    with netCDF4.Dataset("out.nc") as file:
        assert file.title and file.history and file["member"].units == "1"
        assert [file[dim].axis for dim in file["pr"].dimensions[-2:]] == ["Y", "X"]
        for name, variable in file.variables.items():
            assert variable.dtype != np.int64, name
            if variable.ndim and not name.endswith("_bnds"):
                assert {"standard_name", "long_name"} & set(variable.ncattrs()), name
