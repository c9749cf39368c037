"""Where a grid lies on the Earth: map projections, and the CF coordinates that state them."""

import functools
import json
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from rainscalegan.fields import grids
from rainscalegan.fields.units import AxisUnit, parse_axis_units
from rainscalegan.utils.errors import InputError

if TYPE_CHECKING:
    from pyproj import CRS

LATITUDE = {"standard_name": "latitude", "units": "degrees_north"}
LONGITUDE = {"standard_name": "longitude", "units": "degrees_east"}

_MAPPING = "crs"
_SPELLED = {AxisUnit(1.0): "m", AxisUnit(1000.0): "km"}
_FALSE_ORIGIN = "false_northing", "false_easting"
_EQUATOR_KM = 40_075
# Axes without units whose cells would be smaller than this are more likely in km or radians.
_SMALLEST_CELL_METRES = 100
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


def _crs_of_mapping(attributes: dict) -> "CRS | None":
    """The projection that a grid mapping states, if PROJ knows it."""
    plain = {key: np.asarray(value).tolist() for key, value in attributes.items()}
    return _crs_of_json(json.dumps(plain, default=str))


@functools.lru_cache
def _crs_of_json(attributes: str) -> "CRS | None":
    """Parse a grid mapping. It is cached, since PROJ searches its database for the datum."""
    import pyproj

    try:
        return pyproj.CRS.from_cf(json.loads(attributes))
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError):
        return None


def _as_mapping(crs: "CRS") -> dict[str, Any]:
    with warnings.catch_warnings():
        # Parameters that CF cannot express are still kept in the WKT string.
        warnings.simplefilter("ignore", UserWarning)
        return crs.to_cf()


@functools.lru_cache
def _mapping_of_text(text: str) -> dict[str, Any] | None:
    import pyproj

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FutureWarning)  # About the old form, +init=epsg:3035.
            return _as_mapping(crs_from(text))
    except (pyproj.exceptions.CRSError, KeyError):
        return None


def with_projection(field: xr.DataArray, text: str) -> xr.DataArray | None:
    """Add the grid mapping for a PROJ string or an EPSG code. Return none if PROJ rejects it."""
    if (stated := _mapping_of_text(text)) is None:
        return None
    attributes = stated | {grids.PROJECTION_TEXT: text}
    if crs := _crs_of_mapping(stated):
        # CF gives the false origin in the units of the axes, which need not be the projection's.
        for key, dim in zip(_FALSE_ORIGIN, grids.spatial_dims(field), strict=True):
            if key in stated:
                attributes[key] = stated[key] / (_factor(crs, field[dim]) or 1)
    return field.assign_coords({_MAPPING: ((), np.int32(0), attributes)})


def _transformer(crs: "CRS") -> Any:
    """Transform from degrees to the projection, which may be a rotated pole."""
    import pyproj

    # A rotated pole's `geodetic_crs` would be itself.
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
    mapping = {_MAPPING: xr.Variable((), np.int32(0), _as_mapping(crs))}
    if crs.is_geographic and not crs.is_derived:
        return geographic_axes(y, x) | mapping
    if crs.is_geographic:
        kinds, units = ("grid_latitude", "grid_longitude"), "degrees"
    else:
        metres = crs.axis_info[0].unit_conversion_factor
        kinds = "projection_y_coordinate", "projection_x_coordinate"
        units = _SPELLED.get(AxisUnit(metres), f"{metres} m")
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


def _mapping_of_axes(field: xr.DataArray) -> dict:
    """The attributes of the grid mapping, if the field has axes that it applies to."""
    dims = grids.spatial_dims(field)
    mapping = next(filter(grids.is_mapping, field.coords.values()), None)
    if mapping is None or not set(dims) <= set(field.coords) or grids.is_latitude(field[dims[0]]):
        return {}
    return mapping.attrs


def _units_of(axis: xr.DataArray) -> str:
    return str(axis.attrs.get("units", "")).strip()


def _factor(crs: "CRS", axis: xr.DataArray) -> float | None:
    """The factor that brings an axis to the projection's units; none if its own do not fit."""
    if not _units_of(axis):
        return 1.0
    if (unit := parse_axis_units(_units_of(axis))) is None:
        return None
    if crs.is_geographic:
        return unit.size if unit.is_angle else None
    metres = crs.axis_info[0].unit_conversion_factor
    if unit.is_angle:
        # PROJ takes a satellite's scanning angle, in radians, times its height.
        height = _satellite_metres(crs)
        return height and float(np.deg2rad(unit.size)) * height / metres
    if _has_earth_in_km(crs):
        is_mislabelled = unit.size == 1 and np.abs(axis.values).max() < _EQUATOR_KM
        return 1.0 if is_mislabelled else unit.size / 1000
    return unit.size / metres


def _has_earth_in_km(crs: "CRS") -> bool:
    """Whether the Earth's radius is given in km. Places are then in km, which PROJ calls metres."""
    return crs.ellipsoid is not None and crs.ellipsoid.semi_major_metre < _EQUATOR_KM


def _satellite_metres(crs: "CRS") -> float | None:
    operation = ((crs.source_crs if crs.is_bound else None) or crs).coordinate_operation
    for parameter in operation.params if operation else ():
        if parameter.name.lower() == "satellite height":
            return float(parameter.value) * parameter.unit_conversion_factor
    return None


def projected_axes(field: xr.DataArray) -> tuple["CRS", np.ndarray, np.ndarray] | None:
    """The projection of a field's axes, if it has one, and y and x in that projection's units."""
    mapping = _mapping_of_axes(field)
    if not mapping or (crs := _crs_of_mapping(mapping)) is None:
        return None
    axes = [field[dim] for dim in grids.spatial_dims(field)]
    # The reader refuses unknown units, but the grid of a stored run may have them.
    factors = np.array([_factor(crs, axis) or 1.0 for axis in axes])
    y, x = (factor * axis.values.astype(float) for factor, axis in zip(factors, axes, strict=True))
    if (factors == 1).all() or not {"crs_wkt", "spatial_ref"}.isdisjoint(mapping):
        return crs, y, x
    # CF gives the false origin in the units of the axes, and pyproj takes it for metres.
    stated = np.array([np.ravel(mapping.get(key, 0))[0] for key in _FALSE_ORIGIN], np.float64)
    origin, middle = stated * factors, np.array([y.mean(), x.mean()])
    # Some files do give metres, which shows when the grid would lie beyond the antipodes.
    if np.abs(middle - origin).max() > 1000 * _EQUATOR_KM / 2 > np.abs(middle - stated).max():
        return crs, y, x
    return _crs_of_mapping(mapping | dict(zip(_FALSE_ORIGIN, origin, strict=True))) or crs, y, x


def with_known_units(field: xr.DataArray) -> xr.DataArray:
    """Spell the axes' metres and kilometres in one way, and refuse units that misplace a grid."""
    mapping = _mapping_of_axes(field)
    # Where the file gives each cell's latitude and longitude, the axes place nothing.
    crs = _crs_of_mapping(mapping) if mapping and not grids.latitude_and_longitude(field) else None
    respelled = {}
    for dim in grids.spatial_dims(field):
        if dim not in field.coords:
            continue
        axis = field[dim]
        if crs is not None:
            _require_units(crs, axis, is_from_raster="GeoTransform" in mapping)
        unit = parse_axis_units(_units_of(axis)) if _units_of(axis) else None
        if unit in _SPELLED and _SPELLED[unit] != axis.attrs["units"]:
            respelled[dim] = dim, axis.values, axis.attrs | {"units": _SPELLED[unit]}
    return field.assign_coords(respelled) if respelled else field


def _require_units(crs: "CRS", axis: xr.DataArray, *, is_from_raster: bool) -> None:
    usual = "degrees" if crs.is_geographic else "m or km"
    usual = "rad or m" if _satellite_metres(crs) else usual
    remedy = f"Set the `units` attribute of {axis.name} to what it is in, such as {usual}."
    if _factor(crs, axis) is None:
        raise InputError(
            f"its {axis.name} axis is in {_units_of(axis)!r}, which is not a unit of its "
            f"projection, so its cells cannot be placed. {remedy}"
        )
    if _units_of(axis) or crs.is_geographic or is_from_raster or axis.size < 2:
        return
    cell = abs(float(axis.values[1]) - float(axis.values[0]))
    cell *= crs.axis_info[0].unit_conversion_factor
    if cell < _SMALLEST_CELL_METRES and not _has_earth_in_km(crs):
        raise InputError(
            f"its {axis.name} axis has no units, and in those of its projection a cell would be "
            f"only {cell:.3g} m wide. {remedy}"
        )


def with_degrees(field: xr.DataArray) -> xr.DataArray:
    """With lazy latitudes and longitudes from its projection, if it has that and lacks them."""
    if grids.latitude_and_longitude(field) or not (projected := projected_axes(field)):
        return field
    dims = grids.spatial_dims(field)
    degrees = _lazy_degrees(*projected)
    return field.assign_coords(geographic_maps(degrees[0], degrees[1], dims))


def degrees_of(field: xr.DataArray) -> np.ndarray:
    """The latitude and longitude of each cell, (2, y, x), of a grid that is placed on the Earth."""
    return grids.degrees_at_cells(with_degrees(field))


def _lazy_degrees(crs: "CRS", y: np.ndarray, x: np.ndarray) -> Any:
    """`_to_degrees` in blocks of rows."""
    import dask.array

    rows = dask.array.from_array(y, max(1, 2**20 // x.size))
    return rows.map_blocks(
        lambda block: _to_degrees(crs, block, x),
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
    """Add a `GeoTransform` if the rows at a pole are narrower, as GDAL cannot place those."""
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
