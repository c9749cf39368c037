"""Area means, against a count of random points, and the files that outlines come in."""

import csv
import json

import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr

import rainscalegan as rsg
from rainscalegan.fields import map_projections
from tests.support import command, program, rain, real_file, saved

pytestmark = pytest.mark.filterwarnings("ignore:.*has no data for all or part")

HOLED = shapely.Polygon(
    [(5.3, 40.2), (8.4, 40.6), (7.1, 43.3), (5.1, 42)], [[(6, 41), (7.2, 41.1), (6.6, 42.2)]]
)


def on_axes(lat, lon, steps=2):
    values = np.random.default_rng(0).gamma(1, 5, (steps, len(lat), len(lon))).astype("f4")
    axes = {"time": xr.date_range("2000-01-01", periods=steps), "lat": lat, "lon": lon}
    return xr.DataArray(values, axes, attrs={"units": "mm/day"}, name="pr")


def spread_over(polygon):
    """Evenly spread points of the polygon, with the area that each stands for on a sphere."""
    west, south, east, north = polygon.bounds
    count = np.arange(200_000) + 0.5
    lon = west + (east - west) * count / count.size
    lat = south + (north - south) * (count * (5**0.5 - 1) / 2 % 1)
    inside = shapely.contains_xy(polygon, lon, lat)
    return lon[inside], lat[inside], np.cos(np.deg2rad(lat[inside]))


def by_counting(field, x, y, weights, period=np.inf):
    """The first step's mean and coverage, from the cell that each point falls in."""
    cells = []
    for axis, places, turn in zip(field.dims[1:], (y, x), (np.inf, period), strict=True):
        cell = float(field[axis][1] - field[axis][0])
        index = (places - float(field[axis][0])) / cell + 0.5
        cells.append(np.floor(index % (turn / abs(cell))).clip(-1, field.sizes[axis]).astype(int))
    values = np.pad(field.values[0], (0, 1), constant_values=np.nan)[tuple(cells)]
    valid = ~np.isnan(values)
    return np.average(values[valid], weights=weights[valid]), np.average(valid, weights=weights)


def assert_agrees(field, areas, expected):
    result = rsg.summarise(field, areas=areas).isel(time=0, area=0)
    np.testing.assert_allclose([result.pr, result.coverage], expected, rtol=2e-3)


def geojson(path, shapes, **members):
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": shape.__geo_interface__}
        for name, shape in shapes.items()
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features} | members))
    return path


@pytest.mark.parametrize("flip", [1, -1])
@pytest.mark.parametrize(
    "polygon",
    [
        HOLED,
        shapely.Point(6.02, 41.01).buffer(0.01),
        shapely.Point(6.05, 41.06).buffer(0.03),
        shapely.Polygon([(3, 39), (7, 39.5), (6, 42)]),
        shapely.MultiPolygon([shapely.box(5, 40, 6, 41), shapely.box(7.33, 42, 8, 45)]),
    ],
    ids=["hole", "within a cell", "small, on a corner", "partly outside", "two parts"],
)
def test_means_agree_with_counted_points(polygon, flip):
    field = on_axes(np.linspace(40, 44, 41)[::flip], np.linspace(5, 9, 41)[::flip])
    field[:, 15:18, :8] = np.nan
    assert_agrees(field, {"a": polygon}, by_counting(field, *spread_over(polygon)))


@pytest.mark.parametrize("west", [0, -180, 160])
@pytest.mark.parametrize("middle", [180, 360])
@pytest.mark.parametrize("form", ["continuous", "jumping", "split"])
def test_an_area_across_the_date_line_or_greenwich(west, middle, form):
    field = on_axes(np.arange(-87.5, 90, 5), west + np.arange(2.5, 360, 5))
    whole = shapely.transform(HOLED, lambda xy: (xy - [6.5, 41.5]) * 12 + [middle, 50])
    halves = [whole & shapely.box(edge, -90, edge + 90, 90) for edge in (middle - 90, middle)]
    given = {
        "continuous": whole,
        "jumping": shapely.transform(whole, lambda xy: xy - (xy > [middle, 90]) * 360),
        "split": shapely.union_all(
            [halves[0], shapely.transform(halves[1], lambda xy: xy - [360, 0])]
        ),
    }
    assert_agrees(field, {"a": given[form]}, by_counting(field, *spread_over(whole), 360))


def test_the_whole_earth_and_a_cap_around_the_pole():
    field = on_axes(np.arange(-87.5, 90, 5), np.arange(2.5, 360, 5))
    weighted = field[0].weighted(np.cos(np.deg2rad(field.lat)))
    assert_agrees(field, {"a": shapely.box(-180, -90, 180, 90)}, [weighted.mean(), 1])
    radius = np.hypot(*pyproj.Transformer.from_crs(4326, 3413).transform(70, 0))
    cap = shapely.Point(0, 0).buffer(radius, 90).__geo_interface__
    north = field[0, -4:].weighted(np.cos(np.deg2rad(field.lat[-4:])))
    assert_agrees(field, cap | {"crs": {"properties": {"name": "EPSG:3413"}}}, [north.mean(), 1])


@pytest.mark.parametrize("kind", ["projected", "rotated"])
def test_projected_and_rotated_grids(kind):
    crs = pyproj.CRS(2154) if kind == "projected" else map_projections.with_south_pole_at(-40, 10)
    lon, lat, weights = spread_over(HOLED)
    x, y = map_projections.from_degrees(crs, lon, lat)
    axes = np.linspace(y.max(), y.mean(), 12), np.linspace(x.min(), x.max(), 30)
    field = on_axes(*axes).drop_vars(["lat", "lon"]).rename(lat="y", lon="x")
    field = field.assign_coords(map_projections.axes_in(crs, *axes))
    assert_agrees(field, {"a": HOLED}, by_counting(field, x, y, weights))


def test_an_outline_in_the_grids_own_datum_fits_its_cells():
    axes = 2e5 + 1000 * np.arange(4.0), 4e5 + 1000 * np.arange(4.0)
    field = on_axes(*axes).drop_vars(["lat", "lon"]).rename(lat="y", lon="x")
    field = field.assign_coords(map_projections.axes_in(pyproj.CRS(27700), *axes))
    cell = shapely.box(400500, 201500, 401500, 202500).__geo_interface__
    assert_agrees(
        field, cell | {"crs": {"properties": {"name": "EPSG:27700"}}}, [field[0, 2, 1], 1]
    )


def test_the_awash_basin():
    field = rsg.open_field(real_file("chirps_africa_2009.nc"))[200:202].load()
    path = real_file("awash_basin.geojson")
    basin = shapely.from_geojson(path.read_text()).geoms[0]
    shapely.prepare(basin)
    assert_agrees(field, path, by_counting(field, *spread_over(basin)))


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.json"])
def test_other_formats_and_projections_give_the_same(tmp_path, name):
    pytest.importorskip("pyogrio")
    plain = geojson(tmp_path / "plain.geojson", {"Rhone": shapely.segmentize(HOLED, 0.05)})
    program("ogr2ogr", "-t_srs", "EPSG:3035", tmp_path / name, plain)
    results = [rsg.summarise(rain(), areas=path) for path in (plain, tmp_path / name)]
    xr.testing.assert_allclose(*results, rtol=1e-4)
    if name == "a.shp":
        (tmp_path / "a.prj").unlink()
        with pytest.raises(rsg.InputError, match=r"a\.shp.*states no projection"):
            rsg.summarise(rain(), areas=tmp_path / name)


def test_the_table_is_tidy_and_its_names_stay_text(tmp_path, capsys):
    names = ["=1+1", "@home", 'Saône, "haute"', "-2", "007"]
    areas = geojson(tmp_path / "a.geojson", dict.fromkeys(names, HOLED))
    ensemble = xr.concat([rain(seed=seed) for seed in (0, 1)], "member")
    source, table = saved(ensemble, tmp_path / "in.nc"), tmp_path / "out.csv"
    assert command("summarise", source, "--areas", areas, "-o", table, "--plot") == 0
    assert (tmp_path / "out.png").exists()
    rows = list(csv.DictReader(table.read_text("utf-8-sig").splitlines()))
    assert list(rows[0]) == ["time", "area", "member", "pr", "coverage", "units"]
    assert [row["area"] for row in rows[:10:2]] == ["'=1+1", "'@home", names[2], "'-2", "007"]
    assert (rows[-1]["time"], rows[-1]["member"]) == ("2000-01-06 00:00", "1")
    expected = rsg.summarise(ensemble, areas=areas).pr.transpose("time", "area", "member")
    np.testing.assert_allclose([float(row["pr"]) for row in rows], expected.values.ravel(), 1e-6)
    capsys.readouterr()
    assert command("summarise", saved(rain(), tmp_path / "one.nc"), "--areas", areas) == 0
    assert capsys.readouterr().out.splitlines()[:2] == table.read_text("utf-8-sig").split("\n")[:2]


def test_points_take_their_cells_and_those_outside_are_named(tmp_path, capsys):
    (points := tmp_path / "stations.csv").write_text("name,lat,lon\nIn,41.1,6.4\nOut,10,10\n")
    source, output = saved(rain(), tmp_path / "in.nc"), tmp_path / "out.nc"
    areas = geojson(tmp_path / "a.geojson", {"Basin": HOLED})
    assert command("summarise", source, "--points", points, "--areas", areas, "-o", output) == 0
    written = xr.load_dataset(output).squeeze("member")
    np.testing.assert_array_equal(written.pr.sel(area="In"), rain()[:, 2, 3])
    assert written.pr.sel(area="Out").isnull().all() and written.area[0] == "Basin"
    with pytest.warns(rsg.InputWarning, match=r"Out \(0%\)"):
        rsg.summarise(rain(), points=points)
    assert command("summarise", source, "--points", points, "-o", points) == 2
    assert "also an input" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("far.geojson", shapely.to_geojson(shapely.box(40, 5, 42, 7)), "no area in common"),
        ("sea.geojson", shapely.to_geojson(shapely.box(4.9, 39.9, 5.1, 40.1)), "no area in common"),
        ("cut.geojson", shapely.to_geojson(HOLED)[:40], "cannot be read"),
        ("list.geojson", "[1, 2]", "cannot be read"),
        ("dot.geojson", shapely.to_geojson(shapely.Point(6, 41)), "--points"),
        ("flat.geojson", shapely.to_geojson(shapely.box(6, 41, 6, 42)), "encloses no area"),
        ("metres.geojson", shapely.to_geojson(shapely.box(0, 0, 9e5, 9e5)), "no projection"),
        ("text.shp", "no shapes", "outlines"),
        ("absent.gpkg", None, "no such file"),
    ],
)
def test_unusable_outlines_give_one_message(tmp_path, capsys, name, content, cause):
    if content:
        (tmp_path / name).write_text(content)
    field = rain()
    field[:, 0, 0] = np.nan
    source, table = saved(field, tmp_path / "in.nc"), tmp_path / "out.csv"
    assert command("summarise", source, "--areas", tmp_path / name, "-o", table) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert name in message and cause in message and not table.exists()


@pytest.mark.parametrize(
    ("properties", "names"),
    [
        ([{"kind": "a", "river": "Ay"}, {"kind": "a", "river": "Cance"}], ["Ay", "Cance"]),
        ([{"order": 1, "HYBAS_ID": 71}, {"order": 2, "HYBAS_ID": 72}], ["71", "72"]),
        ([{"NAME": "Ay"}, {"NAME": "Ay"}], ["Ay (1)", "Ay (2)"]),
        ([None, {}], ["1", "2"]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*several areas are named")
def test_every_area_gets_a_name_of_its_own(properties, names):
    shape = {"type": "Feature", "geometry": HOLED.__geo_interface__}
    areas = {
        "type": "FeatureCollection",
        "features": [shape | {"properties": p} for p in properties],
    }
    assert list(rsg.summarise(rain(), areas=areas).area.values) == names
