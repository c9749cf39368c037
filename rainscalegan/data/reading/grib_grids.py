"""The grid of a GRIB message: its shape, its coordinates, and the order of its values."""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from rainscalegan.data import projections
from rainscalegan.data.reading import limits

_ON_AXES = ("regular_ll", "regular_gg")
_UNDEFINED = 2**31 - 1


@dataclasses.dataclass(frozen=True, eq=False)
class Grid:
    sizes: dict[str, int]
    coordinates: dict[str, xr.Variable]
    by_columns: bool = False
    alternates: bool = False

    def __reduce__(self) -> tuple[type, tuple]:
        # A worker only needs the order of the values.
        return type(self), (self.sizes, {}, self.by_columns, self.alternates)

    def as_map(self, values: np.ndarray) -> np.ndarray:
        shape = tuple(self.sizes.values())
        lines = values.reshape(shape[::-1] if self.by_columns else shape)
        if self.alternates:
            lines[1::2] = lines[1::2, ::-1].copy()
        return lines.T if self.by_columns else lines


def grid_of(message: Any) -> Grid:
    """Spectral, reduced and unstructured grids get one dimension, which the reader refuses."""
    rows, columns = (message.get(f"{key}:int", _UNDEFINED) for key in ("Ny", "Nx"))
    if _UNDEFINED in (rows, columns):
        return Grid({"values": message["numberOfPoints"]}, {})
    limits.require_cells(rows, columns)
    if rows * columns != message["numberOfPoints"]:
        raise ValueError(f"a grid of {rows}×{columns} cells has {message['numberOfPoints']} points")
    order = (bool(message.get(key)) for key in ("jPointsAreConsecutive", "alternativeRowScanning"))
    dims = ("latitude", "longitude") if message["gridType"] in _ON_AXES else ("y", "x")
    grid = Grid(dict(zip(dims, (rows, columns), strict=True)), {}, *order)
    if message["gridType"] in _ON_AXES:
        coordinates = projections.geographic_axes(
            _latitudes(message, rows), _longitudes(message, columns)
        )
    else:
        unmixed = dataclasses.replace(grid, alternates=False)
        latitudes, longitudes = (unmixed.as_map(message[f"{key}itudes"]) for key in ("lat", "long"))
        coordinates = projections.geographic_maps(latitudes, longitudes, dims)
        coordinates |= _projection(message, latitudes, longitudes)
    return dataclasses.replace(grid, coordinates=coordinates)


def _corners(message: Any, kind: str) -> tuple[float, float]:
    first, last = (message[f"{kind}Of{which}GridPointInDegrees"] for which in ("First", "Last"))
    return first, last


def _latitudes(message: Any, count: int) -> np.ndarray:
    first, last = _corners(message, "latitude")
    if message["gridType"] == "regular_ll":
        return np.linspace(first, last, count)
    return np.sort(np.atleast_1d(message["distinctLatitudes"]))[:: 1 if first < last else -1]


def _longitudes(message: Any, count: int) -> np.ndarray:
    first, last = _corners(message, "longitude")
    direction = -1 if message["iScansNegatively"] else 1
    width = direction * (last - first) % 360 or 360 * (count > 1)
    values = np.linspace(first, first + direction * width, count)
    return values - 360 * (values.max() > 360 or (values.max() == 360 and values.min() > 0))


def _projection(message: Any, latitudes: np.ndarray, longitudes: np.ndarray) -> dict:
    """The axes of the message's projection or rotated pole, if the grid is regular in them."""
    try:
        if message["gridType"] == "rotated_ll":
            pole = (message[f"{key}itudeOfSouthernPoleInDegrees"] for key in ("lat", "long"))
            crs = projections.with_south_pole_at(*pole)
        else:
            crs = projections.crs_from(message["projString"])
    except Exception:  # ecCodes has no projection for some grids.
        return {}
    return projections.axes_through(crs, latitudes, longitudes) if crs.is_derived else {}
