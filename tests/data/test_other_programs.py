"""What CDO, GDAL and `evaluate` make of the outputs."""

import json

import numpy as np
import pyproj
import pytest
import xarray as xr

from rainscalegan import InputError, InputWarning, downscale, open_field
from rainscalegan.nn.devices import processor
from tests.formats import LAEA, write_geotiff, write_odim
from tests.support import cdo, command, program, rain, rain_values, saved, weather

UTM = {"crs": "EPSG:32632", "corner": (4e5, 5e6), "cell": 8000}
BASELINE = "--model=rainfarm", "--factor=4"


@pytest.fixture(autouse=True)
def in_its_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def on_rotated_pole():
    dataset = rain((2, 6, 8)).rename(lat="rlat", lon="rlon").assign_attrs(grid_mapping="pole")
    dataset = dataset.assign_coords(rlat=dataset.rlat - 42).to_dataset()
    for dim, name in (("rlat", "latitude"), ("rlon", "longitude")):
        dataset[dim].attrs = {"standard_name": f"grid_{name}", "units": "degrees"}
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    return dataset.assign(pole=((), 0, {"grid_mapping_name": "rotated_latitude_longitude"} | pole))


def on_albers():
    """As the Australian radar has it."""
    axes = {
        dim: (dim, 4.0 * np.arange(size), {"standard_name": f"projection_{dim}_coordinate"})
        for dim, size in (("y", 6), ("x", 8))
    }
    attributes = {"units": "mm/h", "grid_mapping": "proj"}
    dataset = xr.DataArray(rain_values((6, 8)), axes, ("y", "x"), "pr", attributes).to_dataset()
    dataset.x.attrs["units"] = dataset.y.attrs["units"] = "km"
    mapping = {
        "grid_mapping_name": "albers_conical_equal_area",
        "standard_parallel": [-36.3, -39.4],
        "longitude_of_central_meridian": 144.75,
        "latitude_of_projection_origin": -37.85,
    }
    return dataset.assign(proj=((), 0, mapping))


def curvilinear():
    """Across the date line, with rows from the north."""
    rows, columns = np.mgrid[:6, :8]
    degrees = {"lat": 20 - rows + 0.2 * columns, "lon": (356 + columns + 0.2 * rows) % 360 - 180}
    field = xr.DataArray(rain_values((6, 8)), dims=("y", "x"), name="pr", attrs={"units": "mm/h"})
    return field.assign_coords({name: (("y", "x"), values) for name, values in degrees.items()})


def global_grid():
    axes = {"lat": np.linspace(90, -90, 37), "lon": np.arange(0, 360, 5.0)}
    return rain((2, 37, 72)).assign_coords(axes)


INPUTS = {
    "regular": lambda path: saved(rain((2, 6, 8)), path),
    "global": lambda path: saved(global_grid(), path),
    "rotated": lambda path: saved(on_rotated_pole(), path),
    "curvilinear": lambda path: saved(curvilinear(), path),
    "projected": lambda path: write_odim(path, rain_values((6, 8))),
    "UTM": lambda path: write_geotiff(path, rain_values((6, 8)), units=["mm/h"], **UTM),
    "Albers in km": lambda path: saved(on_albers(), path),
}


@pytest.mark.slow
@pytest.mark.parametrize("grid", INPUTS)
def test_cdo_finds_the_inputs_water_in_a_member(grid, tmp_path):
    given = INPUTS[grid](tmp_path / "given")
    assert command("prepare", given, "-o", "coarse.nc") == 0
    assert command("downscale", given, *BASELINE, "--members=2", "-o", "fine_{member}.nc") == 0
    areas = [
        float(cdo("output", "-fldsum", "-gridarea", name)) for name in ("coarse.nc", "fine_1.nc")
    ]
    assert areas[1] == pytest.approx(areas[0], rel=2e-3)
    cdo("remapcon,coarse.nc", "fine_1.nc", "back.nc")
    back, coarse = (xr.load_dataset(name).pr.values for name in ("back.nc", "coarse.nc"))
    # Block means are not weighted by area, which matters in cells of 5° beside a pole.
    rows = slice(9, -9) if grid == "global" else slice(None)
    np.testing.assert_allclose(back[:, rows], coarse[:, rows], rtol=0.04, atol=0.02)


@pytest.mark.parametrize("grid", ["rotated", "Albers in km"])
def test_cells_lie_where_cdo_or_proj_puts_them(grid, tmp_path):
    given = INPUTS[grid](tmp_path / "given")
    assert command("prepare", given, "-o", "ours.nc") == 0
    ours = xr.load_dataset("ours.nc")
    if grid == "rotated":
        cdo("setgridtype,curvilinear", given, "theirs.nc")
        theirs = xr.load_dataset("theirs.nc")
        expected = theirs.lon, theirs.lat
        np.testing.assert_allclose(np.sort(ours.latitude_bnds), np.sort(theirs.lat_bnds), atol=2e-3)
    else:
        albers = "+proj=aea +lat_1=-36.3 +lat_2=-39.4 +lat_0=-37.85 +lon_0=144.75 +units=km"
        expected = pyproj.Proj(albers)(*np.meshgrid(ours.x, ours.y), inverse=True)
    np.testing.assert_allclose([ours.longitude, ours.latitude], expected, atol=1e-4)


def gdal_view(name):
    described = json.loads(program("gdalinfo", "-json", name))
    corners = described["cornerCoordinates"]
    return [*corners["upperLeft"], *corners["lowerRight"]], described["coordinateSystem"]["wkt"]


@pytest.mark.slow
@pytest.mark.parametrize("output", ["fine.nc", "fine_{member}.nc"])
@pytest.mark.parametrize("form", ["tif", "nc", "nc from the south"])
@pytest.mark.parametrize("grid", [{}, UTM], ids=["degrees", "UTM"])
def test_gdal_finds_the_inputs_corners(grid, form, output):
    given = write_geotiff("given.tif", rain_values((6, 8)), units=["mm/h"], **grid)
    corners, crs = gdal_view(given)
    if form != "tif":
        order = f"WRITE_BOTTOMUP={'YES' if 'south' in form else 'NO'}"
        program("gdal_translate", "-co", order, given, given := "given.nc")
    assert (
        command("downscale", given, "--units=mm/h", "--model=nearest", "--factor=4", "-o", output)
        == 0
    )
    name = f"NETCDF:{output.format(member=0)}:pr"
    assert gdal_view(name)[0] == pytest.approx(corners)
    assert pyproj.CRS(gdal_view(name)[1]).equals(crs, ignore_axis_order=True)
    x, y = np.array(corners[:2]) + np.array([2.5, -1.5]) * grid.get("cell", 0.5)
    value = program("gdallocationinfo", "-valonly", "-geoloc", name, x, y)
    assert float(value) == pytest.approx(rain_values((6, 8))[1, 2])


@pytest.mark.parametrize("direction", [1, -1])
def test_gdal_places_a_grid_with_rows_on_the_poles(direction):
    given = saved(global_grid()[:1, ::direction], "given.nc")
    assert command("downscale", given, "--model=nearest", "--factor=4", "-o", "f_{member}.nc") == 0
    west, north, east, south = gdal_view("f_0.nc")[0]
    assert (east - west, max(north, south), min(north, south)) == pytest.approx((360, 92.5, -92.5))
    value = program("gdallocationinfo", "-valonly", "-geoloc", "f_0.nc", 21, 46)
    assert float(value) == pytest.approx(global_grid()[0].sel(lat=45, lon=20).item())


def test_gdal_finds_a_composites_corners(tmp_path):
    given = write_odim(tmp_path / "a.h5", rain_values((6, 8)))
    assert command("downscale", given, *BASELINE, "-o", "fine_{member}.nc") == 0
    corners, crs = gdal_view("fine_0.nc")
    assert corners == pytest.approx([1_800_000, -3_000_000, 1_816_000, -3_012_000])
    assert pyproj.CRS(crs).equals(LAEA)


def test_the_geotransform_follows_the_cells():
    pytest.importorskip("rioxarray")
    coarse = rain()[:, ::-1].rename(lat="y", lon="x").rio.write_crs(4326).rio.write_transform()
    coarse.x.attrs["resolution"] = 0.5
    fine = downscale(coarse, "nearest", factor=4)
    assert fine.spatial_ref.GeoTransform == "4.75 0.125 0.0 43.75 0.0 -0.125"
    assert "resolution" not in fine.x.attrs
    coarse.to_netcdf("given.nc")
    assert command("prepare", "given.nc", "--bbox", 41, 42, 6, 7, "-o", "cut.nc") == 0
    assert xr.load_dataset("cut.nc").spatial_ref.GeoTransform == "5.75 0.5 0.0 42.25 0.0 -0.5"


@pytest.mark.slow
@pytest.mark.parametrize("pattern", ["fine_{member}.nc", "m{member:02d}/fine.zarr"])
def test_member_files_are_the_ensemble(pattern, capsys, monkeypatch):
    monkeypatch.setattr("rainscalegan.io.output.writing._FILES_AT_ONCE", 5)
    truth = saved(rain((3, 16, 16)), "truth.nc")
    assert command("coarsen", truth, "--factor=4", "-o", "coarse.nc") == 0
    line = "downscale", "coarse.nc", *BASELINE, "--members=11", "-o"
    assert command(*line, pattern) == 0
    assert capsys.readouterr().err == f"Downscaling on {processor()}, in float32.\n"
    assert command(*line, "whole.nc") == 0
    assert capsys.readouterr().err.count("-o 'whole_{member}.nc'") == 1
    whole = xr.load_dataset("whole.nc").pr
    assert whole.dims == ("member", "time", "lat", "lon")
    np.testing.assert_array_equal(xr.load_dataset(pattern.format(member=10)).pr, whole[10])
    np.testing.assert_array_equal(open_field(pattern), whole)
    assert command("evaluate", pattern, "whole.nc", "--truth", truth, "--json") == 0
    scores = json.loads(capsys.readouterr().out)
    assert scores[pattern] == pytest.approx(scores["whole.nc"])


def test_evaluate_gathers_members_that_the_shell_named(capsys):
    truth = saved(weather((3, 8, 8)), "truth.nc")
    assert command("coarsen", truth, "--variables=u10,pr", "--factor=4", "-o", "coarse.nc") == 0
    line = "downscale", "coarse.nc", "--variables=u10,pr", "--factor=4", "--members=2", "--model"
    for model in ("nearest", "bicubic"):
        assert command(*line, model, "-o", model + "_{member}.nc") == 0
    capsys.readouterr()
    assert command("evaluate", "*_0.nc", "*_1.nc", "--truth", truth, "--json") == 0
    scores = json.loads(capsys.readouterr().out)
    assert len(scores) == 4 and scores["nearest_{member}.nc:u10"]["members"] == 2


def test_members_of_two_ensembles_are_not_mixed(tmp_path, capsys):
    line = "downscale", saved(rain(), "coarse.nc"), *BASELINE, "-o", "fine_{member}.nc"
    assert command(*line, "--members=3", "--plot") == 0
    assert (tmp_path / "fine.png").exists()
    (tmp_path / "fine_1.nc").unlink()
    with pytest.warns(InputWarning, match="only 2 of its 3 members"):
        open_field("fine_{member}.nc")
    assert command(*line, "--members=2") == 0
    assert "fine_2.nc and any later ones" in capsys.readouterr().err
    with pytest.raises(InputError, match="different ensembles"):
        open_field("fine_{member}.nc")


def test_a_pattern_loses_nothing(tmp_path, capsys, monkeypatch):
    line = *BASELINE, "--members=2", "-o", "rain_{member}.nc"
    assert command("downscale", saved(rain(), "rain_1.nc"), *line) == 2
    assert "rain_1.nc is also an input" in capsys.readouterr().err
    monkeypatch.setattr("rainscalegan.io.reader._LOADED_AT_ONCE_VALUES", 0)
    assert (
        command("downscale", saved(rain().where(rain() < 8, -9), "bad.nc"), *line, "--set=slope=2")
        == 2
    )
    assert sorted(path.name for path in tmp_path.iterdir()) == ["bad.nc", "rain_1.nc"]
    assert open_field("rain_1.nc").shape == rain().shape
    assert command("prepare", "rain_1.nc", "-o", "out_{member}.nc") == 2
