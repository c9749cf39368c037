"""Regridding, against formulas and against CDO."""

import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr

import rainscalegan as rsg
from rainscalegan.fields import map_projections, regridding
from tests.climates import modelled, observed
from tests.support import cdo, command, rain_values, saved

pytestmark = pytest.mark.filterwarnings("ignore:.* was regridded")

GAUSSIAN = np.rad2deg(np.arcsin(np.polynomial.legendre.leggauss(48)[0]))
LAMBERT = "+proj=lcc +lat_1=40 +lat_2=50 +lat_0=45 +lon_0=3 +R=6371000"


def on(axes, seed=0):
    dims = [name for name, axis in axes.items() if axis.ndim]
    shape = (2, *(axes[dim].size for dim in dims))
    coordinates = axes | {"time": xr.date_range("2000-01-01", periods=2)}
    return xr.DataArray(
        rain_values(shape, seed), coordinates, ("time", *dims), "pr", {"units": "mm day-1"}
    )


def degrees(latitudes, longitudes):
    return on(map_projections.geographic_axes(np.asarray(latitudes), np.asarray(longitudes)))


GRIDS = {
    "regular": lambda: degrees(np.arange(52, 38, -0.7), np.arange(-7, 13, 0.9)),
    "gaussian": lambda: degrees(GAUSSIAN, np.arange(0, 360, 3.75)),
    "rotated": lambda: on(
        map_projections.axes_in(
            map_projections.with_south_pole_at(-40, 10),
            np.arange(-9, 0, 0.44),
            np.arange(-9, 0, 0.44),
        )
    ),
    "lambert": lambda: on(
        map_projections.axes_in(pyproj.CRS(LAMBERT), *[np.arange(-4e5, 4e5, 3e4)] * 2)
    ),
}


def prepared(field, path):
    assert command("prepare", saved(field, path.with_suffix(".raw")), "-o", path) == 0
    return path


@pytest.mark.slow
@pytest.mark.parametrize(
    "source, target",
    [
        ("gaussian", "regular"),
        ("regular", "gaussian"),
        ("rotated", "regular"),
        ("regular", "rotated"),
        ("gaussian", "lambert"),
        ("lambert", "rotated"),
    ],
)
def test_rain_with_missing_cells_matches_cdo(source, target, tmp_path, capsys):
    field = GRIDS[source]()
    field[:, 8:11, 5:9] = np.nan
    paths = prepared(field, tmp_path / "in.nc"), prepared(GRIDS[target](), tmp_path / "grid.nc")
    assert command("prepare", paths[0], "--like", paths[1], "-o", tmp_path / "ours.nc") == 0
    assert "regridded conservatively" in capsys.readouterr().err
    cdo(f"remapcon,{paths[1]}", paths[0], tmp_path / "cdo.nc")
    ours, theirs = (xr.load_dataset(tmp_path / name) for name in ("ours.nc", "cdo.nc"))
    assert "regridded conservatively" in ours.history
    both = ~np.isnan(ours.pr.values + theirs.pr.values)
    assert both.sum() >= 0.99 * max(ours.pr.count(), theirs.pr.count())
    errors = np.abs(ours.pr.values - theirs.pr.values)[both]
    assert np.quantile(errors, 0.99) < 0.002 * theirs.pr.max()


@pytest.mark.parametrize("seed", range(10))
def test_any_two_global_grids_hold_the_same_water(seed):
    random = np.random.default_rng(seed)

    def any_grid():
        rows, columns = random.integers(4, 40, size=2)
        edges = np.linspace(-90, 90, rows + 1)
        longitudes = random.uniform(-180, 0) + np.arange(columns) * 360 / columns
        field = degrees((edges[1:] + edges[:-1]) / 2, longitudes)
        areas = xr.DataArray(np.diff(np.sin(np.deg2rad(edges))), [field.latitude])
        return field[:, :: random.choice([1, -1])], areas

    (source, own), (target, other) = any_grid(), any_grid()
    result = rsg.prepare(source, like=target)
    water = [one.weighted(areas).mean() for one, areas in ((source, own), (result, other))]
    assert float(water[1]) == pytest.approx(float(water[0]), rel=1e-5)
    np.testing.assert_array_equal(result.latitude, target.latitude)


@pytest.mark.parametrize(
    "source, target", [("gaussian", "regular"), ("regular", "lambert"), ("rotated", "lambert")]
)
def test_other_variables_are_bilinear(source, target):
    def slope(field):
        latitudes, longitudes = map_projections.degrees_of(field)
        return 2 * latitudes + (longitudes + 180) % 360 - 180

    field, like = GRIDS[source](), GRIDS[target]()
    given = xr.Dataset({"t2m": (field.dims, [slope(field)] * 2, {"units": "K"})}, field.coords)
    with pytest.warns(rsg.InputWarning, match="regridded bilinearly"):
        result = rsg.prepare(given, like=like).t2m[0].values
    errors = np.abs(result - slope(like))
    # Only the half cell beyond the outermost centres is held constant.
    assert np.isfinite(result).mean() > 0.6 and np.nanquantile(errors, 0.85) < 0.005


def test_the_same_numbers_in_another_projection_are_another_grid():
    field = map_projections.with_degrees(GRIDS["lambert"]()).compute()
    moved = pyproj.CRS(LAMBERT.replace("lon_0=3", "lon_0=6"))
    like = on(map_projections.axes_in(moved, field.y.values, field.x.values))
    for source in (field, GRIDS["lambert"]()):
        assert rsg.prepare(source, like=like)[0, :, -1].isnull().all()


@pytest.mark.parametrize("kind", ["regular", "rotated"])
@pytest.mark.parametrize("variables", ["pr", "t2m"])
def test_grids_far_apart_are_refused(kind, variables, tmp_path, capsys):
    field = GRIDS[kind]()
    source = saved(field.to_dataset().assign(t2m=field.assign_attrs(units="K")), tmp_path / "in.nc")
    antipode = saved(degrees(np.arange(-50, -40), np.arange(178, 188))[0], tmp_path / "grid.nc")
    options = "--variables", variables, "--like", antipode, "-o", tmp_path / "out.nc"
    assert command("prepare", source, *options) == 2
    assert "no area in common" in capsys.readouterr().err


def test_a_model_of_one_grid_regrids_its_input(paper_run, fine_file):
    coarse = rsg.coarsen(rsg.open_field(fine_file)[:2], factor=4)
    finer = rsg.downscale(coarse, "nearest", factor=2)[0].drop_vars("member")
    with pytest.warns(rsg.InputWarning, match="regridded conservatively"):
        result = rsg.downscale(finer, paper_run)
    np.testing.assert_allclose(result, rsg.downscale(coarse, paper_run), atol=0.01)


@pytest.mark.parametrize("corners", [(3, 4), (4, 4), (12, 5)])
@pytest.mark.parametrize("lattice", [2, 10**6], ids=["sides that coincide", "any sides"])
def test_shared_areas_match_shapelys(corners, lattice):
    random = np.random.default_rng(0)

    def outlines(count):
        angles = np.sort(random.uniform(0, 2 * np.pi, (count, 300)), axis=0)
        points = random.uniform(0.3, 2, angles.shape) * np.stack([np.cos(angles), np.sin(angles)])
        points = np.round(lattice * (points + random.normal(size=(2, 1, 300)))) / lattice
        return np.concatenate([points, points[:, :1]], axis=1)

    pair = [outlines(count) for count in corners]
    polygons = np.array([shapely.polygons(one.T) for one in pair])
    is_valid = shapely.is_valid(polygons).all(axis=0)
    expected = shapely.area(shapely.intersection(*polygons[:, is_valid]))
    assert (expected > 0).sum() > 30
    np.testing.assert_allclose(
        abs(regridding._intersection_areas(*pair)[is_valid]), expected, atol=1e-12
    )


@pytest.mark.parametrize("conservative", [True, False])
@pytest.mark.parametrize("source, target", [("lambert", "rotated"), ("rotated", "regular")])
def test_tiles_do_not_change_the_weights(source, target, conservative, monkeypatch):
    def weights():
        regridding._weights.cache_clear()
        pair = GRIDS[source](), GRIDS[target]()
        return regridding.Remap.between(*pair, conservative=conservative).weights.toarray()

    whole = weights()
    monkeypatch.setattr(regridding, "_TILE_SIDE", 5)
    monkeypatch.setattr(regridding, "_CELLS_AT_ONCE", 37)
    monkeypatch.setattr(regridding, "_POINTS_AT_ONCE", 37)
    np.testing.assert_allclose(weights(), whole, atol=5e-4)
    regridding._weights.cache_clear()


@pytest.mark.parametrize("seed", range(3))
def test_a_global_grid_covers_each_cell_of_a_turned_globe_once(seed):
    pole = map_projections.with_south_pole_at(*np.random.default_rng(seed).uniform(-80, 80, 2))
    turned = on(map_projections.axes_in(pole, np.arange(-75, 76, 10.0), np.arange(-175, 180, 10.0)))
    globe = degrees(np.arange(-85, 90, 10.0), np.arange(0, 360, 10.0))
    coverage = regridding.Remap.between(globe, turned, conservative=True).coverage
    np.testing.assert_allclose(coverage, 1, atol=1e-5)


def test_a_cell_whose_sides_cross_has_the_area_within_its_corners():
    crossed = np.array([[0, 0, 1], [0.01, 0.01, 1], [0.01, 0, 1], [0, 0.01, 1]])[:, None]
    corners = regridding._untwisted(crossed, np.eye(3))
    assert shapely.Polygon(corners[:, 0, :2]).area == pytest.approx(1e-4)


@pytest.mark.filterwarnings("ignore:On average the past run")
def test_a_projection_builds_the_weights_of_each_pair_of_grids_once(monkeypatch):
    built, build = [], regridding._conservative_weights

    def counted(source, target):
        built.append((source.shape[-2:], target.shape[-2:]))
        return build(source, target)

    monkeypatch.setattr(regridding, "_conservative_weights", counted)
    regridding._weights.cache_clear()
    past, true = modelled(100), observed(100)[:, ::-1]
    rsg.downscale(past, "nearest", historical=past, observed=true)
    assert 0 < len(built) == len(set(built))


def test_grids_that_differ_only_in_their_projection_do_not_share_weights():
    source, axes = GRIDS["regular"](), [np.arange(-1e5, 1e5, 3e4)] * 2
    source[:] = source.longitude.values + 10
    for middle in (3, 6):
        crs = pyproj.CRS(LAMBERT.replace("lon_0=3", f"lon_0={middle}"))
        like = on(map_projections.axes_in(crs, *axes))
        like.crs.attrs = {key: value for key, value in like.crs.attrs.items() if key != "crs_wkt"}
        assert float(regridding.regrid(source, like).mean()) == pytest.approx(middle + 10, abs=0.3)
