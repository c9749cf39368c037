"""Reading named polygons, such as catchments, from GeoJSON, shapefiles and GeoPackages."""

import collections
import dataclasses
import json
import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import shapely
import shapely.geometry

from rainscalegan.utils.errors import InputError, import_extra, notify, wrong_type
from rainscalegan.utils.files import with_home

DEGREES = "EPSG:4326"

_REMEDY = "Give polygons as GeoJSON, a shapefile or a GeoPackage."
_NOT_GEOJSON = (ValueError, LookupError, TypeError, AttributeError, shapely.errors.ShapelyError)

Features = tuple[Sequence[Any], dict[str, list[Any]], Any]
"""The geometries, the columns of their attributes, and the CRS if one is stated."""


@dataclasses.dataclass(frozen=True)
class Outlines:
    """The polygons of each area, by its name. In degrees, x is the longitude."""

    polygons: dict[str, np.ndarray]
    crs: pyproj.CRS
    source: str


def read_outlines(areas: Any) -> Outlines:
    """Read a file, a GeoDataFrame, GeoJSON as a dictionary, or Shapely polygons by their names."""
    source = os.fspath(areas) if isinstance(areas, str | os.PathLike) else "areas"
    geometries, columns, crs = _features(areas, source)
    polygons = list(map(polygons_in, geometries))
    if not any(map(len, polygons)):
        raise InputError(f"{source} holds no polygon. {_REMEDY} For places, use --points.")
    named = dict(zip(_names(columns, len(polygons), source), polygons, strict=True))
    if others := [name for name, parts in named.items() if not len(parts)]:
        notify(f"{source}: left out {len(others)} feature(s) with no polygon, first {others[0]}.")
    named = {name: parts for name, parts in named.items() if len(parts)}
    points = shapely.get_coordinates(np.concatenate(polygons))
    return Outlines(named, _checked_crs(crs, points, source), source)


def polygons_in(geometry: Any) -> np.ndarray:
    """The single polygons of any geometry, without its points and lines."""
    parts = shapely.get_parts(shapely.get_parts(geometry))
    return parts[
        (shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)
    ]


def _features(areas: Any, source: str) -> Features:
    if isinstance(areas, str | os.PathLike):
        path = with_home(areas)
        if not path.exists():
            raise InputError(f"{source}: no such file. {_REMEDY}")
        if path.suffix.lower() not in (".geojson", ".json"):
            return _read_with_gdal(path, source)
    elif isinstance(areas, Mapping) and all(map(shapely.is_geometry, areas.values())):
        return list(areas.values()), {"name": list(areas)}, DEGREES
    elif not (isinstance(areas, Mapping) or hasattr(areas, "__geo_interface__")):
        raise wrong_type("areas", areas, "a path, a GeoDataFrame, or polygons by their names")
    try:
        if isinstance(areas, str | os.PathLike):
            areas = json.loads(path.read_bytes())
        return _from_geojson(
            getattr(areas, "__geo_interface__", areas), getattr(areas, "crs", None)
        )
    except (OSError, *_NOT_GEOJSON) as error:
        raise InputError(f"{source} cannot be read as GeoJSON ({error!r}). {_REMEDY}") from None


def _from_geojson(content: Mapping[str, Any], crs: Any) -> Features:
    features = content["features"] if content["type"] == "FeatureCollection" else [content]
    shapes = [one["geometry"] if one["type"] == "Feature" else one for one in features]
    rows = [{"id": one.get("id")} | (one.get("properties") or {}) for one in features]
    keys = dict.fromkeys(key for row in rows for key in row)
    # The standard has only degrees, but GDAL and QGIS still write this member for other systems.
    stated = content["crs"]["properties"]["name"] if content.get("crs") else DEGREES
    return (
        [shapely.geometry.shape(one) if one else None for one in shapes],
        {key: [row.get(key) for row in rows] for key in keys},
        crs or stated,
    )


def _read_with_gdal(path: Path, source: str) -> Features:
    pyogrio = import_extra("pyogrio", "outlines", f"{source}: an outline that is not GeoJSON")
    try:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            layers = [
                name
                for name, kind in pyogrio.list_layers(path)
                if kind and ("Polygon" in kind or kind == "Unknown")
            ]
            if not layers:
                return [], {}, None
            about, _, shapes, columns = pyogrio.raw.read(path, layer=layers[0], force_2d=True)
        geometries = shapely.from_wkb(shapes, on_invalid="ignore")
    except (RuntimeError, ValueError) as error:
        cause = str(error).split(";")[0].split(". ")[0].rstrip(".")
        raise InputError(f"{source} cannot be read as outlines ({cause}). {_REMEDY}") from None
    if len(layers) > 1:
        notify(f"{source} has {len(layers)} layers of polygons, and only {layers[0]} is read.")
    named = {key: one.tolist() for key, one in zip(about["fields"], columns, strict=True)}
    return geometries, named, about["crs"]


def _checked_crs(stated: Any, points: np.ndarray, source: str) -> pyproj.CRS:
    try:
        crs = pyproj.CRS(stated or DEGREES)
    except pyproj.exceptions.CRSError:
        raise InputError(f"{source}: its CRS is unknown. Save it in {DEGREES}.") from None
    if not np.isfinite(points).all():
        raise InputError(f"{source}: some of its coordinates are not numbers. Export it again.")
    if crs.is_geographic and (np.abs(points).max(axis=0) > (720, 90.001)).any():
        raise InputError(
            f"{source}: its coordinates are not longitudes and latitudes, and it states no "
            f"projection. Save it with its CRS (a shapefile's .prj), or in {DEGREES}."
        )
    if not stated:
        notify(f"{source} states no CRS, so its coordinates are taken for degrees.")
    return crs


def _names(columns: dict[str, list[Any]], count: int, source: str) -> list[str]:
    """Use the column `name`, else the likeliest that tells the areas apart, else numbers."""

    def rank(key: str) -> tuple[bool, ...]:
        word = key.lower()
        return word == "name", "name" in word, isinstance(columns[key][0], str), "id" in word

    usable = [
        key
        for key, values in columns.items()
        if key.lower() == "name"
        or (all(isinstance(one, str | int) for one in values) and len(set(values)) == count)
    ]
    labels = columns[max(usable, key=rank)] if usable else [None] * count
    names = [str(n if label in (None, "") else label) for n, label in enumerate(labels, 1)]
    if repeated := [name for name, times in collections.Counter(names).items() if times > 1]:
        notify(f"{source}: several areas are named {repeated[0]}, so each gets its number too.")
    return [f"{name} ({n})" if name in repeated else name for n, name in enumerate(names, 1)]
