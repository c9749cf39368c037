"""Where a grid lies on the Earth: map projections, and the CF coordinates that state them."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from rainscalegan.data import grids

if TYPE_CHECKING:
    from pyproj import CRS

LATITUDE = {"standard_name": "latitude", "units": "degrees_north"}
LONGITUDE = {"standard_name": "longitude", "units": "degrees_east"}

_MAPPING = "crs"
_METRES = {"m": 1, "metre": 1, "metres": 1, "meter": 1, "meters": 1, "km": 1000}
# Axes are regular if no cell is further than this share of its size from its place.
_REGULAR = 0.05
# Attributes in which some programs record the grid's extent or cell size.
_OF_THE_OLD_GRID = (
    *("GeoTransform", "transform", "res", "resolution", "step", "pointwidth", "delta", "spacing"),
    *("Northernmost_Northing", "Southernmost_Northing", "Easternmost_Easting"),
    *("Westernmost_Easting", "cell_size", "cellsize", "grid_spacing", "actual_range"),
)


def crs_from(text: str) -> "CRS":
    import pyproj

    return pyproj.CRS(str(text))


def with_south_pole_at(latitude: float, longitude: float) -> "CRS":
    import pyproj

    pole = {"grid_north_pole_latitude": -latitude, "grid_north_pole_longitude": longitude - 180}
    return pyproj.CRS.from_cf({"grid_mapping_name": "rotated_latitude_longitude"} | pole)


def _crs_of(field: xr.DataArray) -> "CRS | None":
    """The projection of a field's axes, if its grid mapping states one that PROJ knows."""
    mapping = next(filter(grids.is_mapping, field.coords.values()), None)
    if mapping is None:
        return None
    import pyproj

    try:
        return pyproj.CRS.from_cf(mapping.attrs)
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError):
        return None


def _transformer(crs: "CRS") -> Any:
    """From degrees to the projection. A rotated pole's `geodetic_crs` would be itself."""
    import pyproj

    degrees = crs.source_crs if crs.is_geographic and crs.is_derived else crs.geodetic_crs
    return pyproj.Transformer.from_crs(degrees, crs, always_xy=True)


def from_degrees(crs: "CRS", longitudes: Any, latitudes: Any) -> tuple[np.ndarray, np.ndarray]:
    """x and y, in the projection's own units."""
    return _transformer(crs).transform(np.asarray(longitudes), np.asarray(latitudes))


def _to_degrees(crs: "CRS", y: np.ndarray, x: np.ndarray) -> np.ndarray:
    """The latitudes and longitudes, (2, y, x), of two axes. Off the Earth they are missing."""
    longitudes, latitudes = _transformer(crs).transform(*np.meshgrid(x, y), direction="INVERSE")
    degrees = np.stack([latitudes, longitudes]).astype(np.float32)
    return np.where(np.isfinite(degrees), degrees, np.nan)


def geographic_axes(latitudes: np.ndarray, longitudes: np.ndarray) -> dict[str, xr.Variable]:
    return {
        "latitude": xr.Variable("latitude", latitudes, LATITUDE),
        "longitude": xr.Variable("longitude", longitudes, LONGITUDE),
    }


def geographic_maps(latitudes: Any, longitudes: Any, dims: tuple) -> dict[str, xr.Variable]:
    return {
        "latitude": xr.Variable(dims, latitudes, LATITUDE),
        "longitude": xr.Variable(dims, longitudes, LONGITUDE),
    }


def axes_in(crs: "CRS", y: np.ndarray, x: np.ndarray) -> dict[str, xr.Variable]:
    """CF coordinates for two axes in a projection's own units: y, x and the grid mapping."""
    with warnings.catch_warnings():
        # Parameters that CF cannot express are still kept in the WKT string.
        warnings.simplefilter("ignore", UserWarning)
        mapping = {_MAPPING: xr.Variable((), np.int32(0), crs.to_cf())}
    if crs.is_geographic and not crs.is_derived:
        return geographic_axes(y, x) | mapping
    if crs.is_geographic:
        kinds, units = ("grid_latitude", "grid_longitude"), "degrees"
    else:
        metres = crs.axis_info[0].unit_conversion_factor
        kinds = "projection_y_coordinate", "projection_x_coordinate"
        units = {1.0: "m", 1000.0: "km"}.get(metres, f"{metres} m")
    return {
        dim: xr.Variable(dim, values, {"standard_name": kind, "units": units, "axis": dim.upper()})
        for dim, values, kind in zip("yx", (y, x), kinds, strict=True)
    } | mapping


def axes_through(crs: "CRS", latitudes: np.ndarray, longitudes: np.ndarray) -> dict:
    """`axes_in` for the cells at these places, or nothing if they are no regular grid there."""
    corners = np.ix_([0, -1], [0, -1])
    x, y = from_degrees(crs, longitudes[corners], latitudes[corners])
    rows, columns = latitudes.shape
    cell = min(np.ptp(x) / columns, np.ptp(y) / rows)
    if not max(np.ptp(x, axis=0).max(), np.ptp(y, axis=1).max()) < _REGULAR * cell:
        return {}
    return axes_in(crs, np.linspace(y[0, 0], y[1, 0], rows), np.linspace(x[0, 0], x[0, 1], columns))


def _projected_axes(field: xr.DataArray) -> tuple["CRS", float] | None:
    """The projection of a field's axes, and the factor that brings them to its units."""
    dims = grids.spatial_dims(field)
    if not set(dims) <= set(field.coords) or grids.is_latitude(field[dims[0]]):
        return None
    if (crs := _crs_of(field)) is None:
        return None
    if crs.is_geographic:
        return crs, 1.0
    metres = _METRES.get(str(field[dims[0]].attrs.get("units")).lower())
    return crs, metres / crs.axis_info[0].unit_conversion_factor if metres else 1.0


def with_degrees(field: xr.DataArray) -> xr.DataArray:
    """With lazy latitudes and longitudes from its projection, if it has that and lacks them."""
    if grids.latitude_and_longitude(field) or not (projected := _projected_axes(field)):
        return field
    dims = grids.spatial_dims(field)
    degrees = _lazy_degrees(*projected, *(field[dim].values for dim in dims))
    return field.assign_coords(geographic_maps(degrees[0], degrees[1], dims))


def degrees_of(field: xr.DataArray) -> np.ndarray:
    """The latitude and longitude of each cell, (2, y, x), of a grid that is placed on the Earth."""
    return grids.degrees_at_cells(with_degrees(field))


def _lazy_degrees(crs: "CRS", factor: float, y: np.ndarray, x: np.ndarray) -> Any:
    """`_to_degrees` in blocks of rows."""
    import dask.array

    rows = dask.array.from_array(factor * y.astype(np.float64), max(1, 2**20 // x.size))
    return rows.map_blocks(
        lambda block: _to_degrees(crs, block, factor * x.astype(np.float64)),
        chunks=((2,), rows.chunks[0], (x.size,)),
        new_axis=(0, 2),
        meta=np.empty((0, 0, 0), np.float32),
    )


def with_current_attributes(field: xr.DataArray) -> xr.DataArray:
    """Recompute GDAL's `GeoTransform`, and drop other records of an earlier extent or cell size."""
    changed = {}
    for name, coordinate in field.coords.items():
        is_spatial = name in grids.spatial_coords(field) or grids.is_mapping(coordinate)
        if is_spatial and not coordinate.attrs.keys().isdisjoint(_OF_THE_OLD_GRID):
            changed[name] = variable = coordinate.variable.copy(deep=False)
            variable.attrs = {k: v for k, v in variable.attrs.items() if k not in _OF_THE_OLD_GRID}
            if "GeoTransform" in coordinate.attrs:
                variable.attrs |= _geotransform(field)
    return field.assign_coords(changed) if changed else field


def with_polar_rows_placed(field: xr.DataArray) -> xr.DataArray:
    """Fine rows that end at a pole are narrower, and GDAL cannot place uneven rows by itself."""
    y = grids.spatial_dims(field)[0]
    if y not in field.coords or not grids.is_latitude(field[y]) or field.sizes[y] < 3:
        return field
    heights, is_polar = np.abs(np.diff(field[y].values)), np.abs(field[y].values[1:]) > 80
    is_uneven = np.abs(heights - np.median(heights)) > 1e-3 * np.median(heights)
    if not is_uneven.any() or (is_uneven & ~is_polar).any():
        return field
    name = next((name for name, one in field.coords.items() if grids.is_mapping(one)), _MAPPING)
    own = field[name].attrs if name in field.coords else crs_from("EPSG:4326").to_cf()
    attributes = own | {"spatial_ref": own.get("crs_wkt", "")} | _geotransform(field)
    return field.assign_coords({name: ((), np.int32(0), attributes)})


def _geotransform(field: xr.DataArray) -> dict[str, str]:
    y, x = (grids.axis_values(field, dim) for dim in grids.spatial_dims(field))
    if y is None or x is None or min(y.size, x.size) < 2:
        return {}
    # From the middle, since the rows at a pole may be narrower.
    height, width = (np.median(np.diff(axis)) for axis in (y, x))
    top = y[y.size // 2] - (y.size // 2 + 0.5) * height
    numbers = x[0] - width / 2, width, 0, top, 0, height
    return {"GeoTransform": " ".join(repr(float(number)) for number in numbers)}
