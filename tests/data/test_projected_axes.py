"""Projected grids lie where PROJ puts them, in whatever units and wherever the file says so."""

import numpy as np
import pyproj
import pytest
import xarray as xr

from rainscalegan import InputError, InputWarning, open_field
from rainscalegan.fields import grids, map_projections, templates
from rainscalegan.fields.units import AxisUnit, parse_axis_units
from rainscalegan.io.output.writing import write_field
from tests.support import rain, saved

LAMBERT = {
    "grid_mapping_name": "lambert_conformal_conic",
    "standard_parallel": 49.5,
    "latitude_of_projection_origin": 49.5,
    "longitude_of_central_meridian": 10.5,
    "earth_radius": 6371229.0,
}
GOES = {
    "grid_mapping_name": "geostationary",
    "perspective_point_height": 35786023.0,
    "sweep_angle_axis": "x",
    "semi_major_axis": 6378137.0,
    "semi_minor_axis": 6356752.31414,
    "latitude_of_projection_origin": 0.0,
    "longitude_of_projection_origin": -75.0,
}
EUROPE = "+proj=laea +lat_0=52 +lon_0=10 +x_0=4321000 +y_0=3210000 +ellps=GRS80"


def projected(first, cell, units, mapping=None, dims=("y", "x")):
    attributes = {"units": units} if units else {}
    field = rain((3, 4, 4)).rename(lat=dims[0], lon=dims[1])
    for dim, start in zip(dims, np.broadcast_to(first, 2), strict=True):
        field.coords[dim] = dim, start + cell * np.arange(4), attributes
    if mapping is None:
        return field.to_dataset()
    return xr.Dataset({"pr": field.assign_attrs(grid_mapping="crs"), "crs": ((), 0, mapping)})


def first_cell(field):
    return map_projections.degrees_of(field)[:, 0, 0]


def shifted(origin):
    return LAMBERT | {"false_easting": origin, "false_northing": origin}


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("Kilometres", AxisUnit(1000)),
        ("100km", AxisUnit(1e5)),
        ("US_survey_foot", AxisUnit(pytest.approx(1200 / 3937, rel=1e-12))),
        ("degrees_east", AxisUnit(1, True)),
        ("µrad", AxisUnit(pytest.approx(180e-6 / np.pi), True)),
        *((text, None) for text in ("1", "K", "m/s", "cells", "-1 m", "9**9**9 m", "%")),
    ],
)
def test_axis_units(text, unit):
    assert parse_axis_units(text) == unit


@pytest.mark.slow
@pytest.mark.parametrize(
    "dataset",
    [
        projected(2925, 12.5, "km", shifted(2925.0)),
        projected(2925, 12.5, "kilometers", shifted(2925e3)),
        projected(0, 12.5, "kilometers", LAMBERT),
        projected(2925, 12.5, "km", shifted(2925.0) | {"earth_radius": 6371.229}),
        projected(2925e3, 12500, None, shifted(2925e3)),
    ],
    ids=["origin in km", "origin in m", "spelled", "radius in km", "no units"],
)
def test_a_grid_lies_at_its_origin_and_is_written_there(dataset, tmp_path):
    field = open_field(saved(dataset, tmp_path / "in.nc"))
    write_field(field, tmp_path / "out.nc")
    again = open_field(tmp_path / "out.nc")
    for one in (field, again, again.drop_vars(["latitude", "longitude"])):
        np.testing.assert_allclose(first_cell(one), [49.5, 10.5], atol=1e-4)
        north = map_projections.degrees_of(one)[0, 1, 0] - 49.5
        assert north * grids.KM_PER_DEGREE == pytest.approx(12.5, rel=1e-3)
    np.testing.assert_array_equal(again.x, dataset.x)
    assert "units" not in dataset.x.attrs or grids.cell_kilometres(field)[0] == 12.5


def test_scanning_angles(tmp_path):
    # The worked example of the GOES-R Product User Guide.
    dataset = projected((0.095340, -0.024052), 56e-6, "rad", GOES)
    field = open_field(saved(dataset, tmp_path / "in.nc"))
    np.testing.assert_allclose(first_cell(field), [33.846162, -84.690932], atol=1e-4)


@pytest.mark.parametrize("units", ["cells", "rad", "1", None])
def test_units_that_cannot_place_a_grid_are_refused(units, tmp_path):
    dataset = projected(0, 12.5, units, LAMBERT)
    with pytest.raises(InputError, match=r"in\.nc: its y axis.*Set the `units` attribute of y"):
        open_field(saved(dataset, tmp_path / "in.nc"))
    # A stored run's grid keeps the place that it had, and so does a file that gives its degrees.
    stored = templates.as_stored(templates.frame_of(dataset.set_coords("crs").pr))
    write_field(templates.on_grid(rain((3, 4, 4)), dataset.pr.data, stored), tmp_path / "out.nc")
    np.testing.assert_allclose(first_cell(open_field(tmp_path / "out.nc")), [49.5, 10.5])


@pytest.mark.parametrize(
    ("attributes", "units", "metres"),
    [
        ({"proj4": EUROPE}, None, 1),
        ({"projection": EUROPE}, "km", 1000),
        ({"Proj_String": f"+units=km {EUROPE}"}, None, 1000),
        ({"crs": "epsg:3035", "geospatial_bounds_crs": "EPSG:4326"}, "m", 1),
    ],
)
def test_a_projection_in_a_global_attribute(attributes, units, metres, tmp_path):
    dims = "projection_y_coordinate", "projection_x_coordinate"
    plain = projected(np.array([3210e3, 4321e3]) / metres, 2000 / metres, units, dims=dims)
    dataset = plain.assign_attrs(attributes).transpose("time", *dims[::-1])
    field = open_field(saved(dataset, tmp_path / "in.nc"))
    np.testing.assert_array_equal(field, plain.pr)
    np.testing.assert_allclose(first_cell(field), [52, 10], atol=1e-4)
    assert field.crs.false_easting == pytest.approx(4321e3 / metres)
    assert pyproj.CRS(field.crs.crs_wkt).is_projected
    assert grids.have_parallel_axes(field, plain.pr)


@pytest.mark.parametrize("attributes", [{"proj4": "+proj=none"}, {"a": EUROPE, "b": "+proj=merc"}])
def test_a_doubtful_projection_places_nothing(attributes, tmp_path):
    path = saved(projected(0, 2000, "m").assign_attrs(attributes), tmp_path / "in.nc")
    with pytest.warns(InputWarning, match="no place on the Earth"):
        assert "crs" not in open_field(path).coords
