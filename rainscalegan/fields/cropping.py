"""Cutting a field to a box, or to whole blocks of cells."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from rainscalegan.fields import grids, map_projections
from rainscalegan.utils.errors import InputError, require_whole_number

Box = Sequence[float]

# This tolerance keeps a cell whose centre is on the edge of the box, despite rounding.
_EDGE_DEGREES = 1e-4


def crop(field: xr.DataArray, bbox: Box) -> xr.DataArray:
    """The cells whose centres lie in the box, which runs east from its western edge.

    On a rotated or projected grid, the result is the smallest rectangle that holds them all.
    """
    south, north, west, east = bbox if len(bbox) == 4 else [np.nan] * 4
    if not -90 <= south <= north <= 90 or not np.isfinite([west, east]).all():
        raise InputError(f"The box {bbox} is not south, north, west, east in degrees.")
    if not (pair := grids.latitude_and_longitude(map_projections.with_degrees(field))):
        raise InputError(
            f"{grids.name_of(field)} has no latitudes and longitudes, so a box cannot be cut from "
            "it. Leave out --bbox."
        )
    latitude, longitude = pair
    eastward = (longitude.variable.astype(np.float64) - west + _EDGE_DEGREES) % 360
    width = 360 if east - west >= 360 else (east - west) % 360
    inside = (
        (latitude.variable >= south - _EDGE_DEGREES)
        & (latitude.variable <= north + _EDGE_DEGREES)
        & (eastward <= width + 2 * _EDGE_DEGREES)
    ).compute()
    if not inside.any():
        raise InputError(
            f"{grids.name_of(field)} ({grids.describe_grid(field)}) has no cell in the box {bbox}. "
            "The order is south, north, west, east."
        )
    y, x = grids.spatial_dims(field)
    rows, columns = np.flatnonzero(inside.any(x)), np.flatnonzero(inside.any(y))
    field = field.isel({y: slice(rows[0], rows[-1] + 1)})
    if longitude.name != x:
        return field.isel({x: slice(columns[0], columns[-1] + 1)})
    columns = columns[np.argsort(eastward.values[columns])]
    if x in grids.descending_axes(field):
        columns = columns[::-1]
    values = longitude.values[columns]
    turns = np.round((west + eastward.values[columns] - values) / 360)
    return field.isel({x: columns}).assign_coords({x: (x, values + 360 * turns, longitude.attrs)})


def trim(field: xr.DataArray, multiple: int) -> xr.DataArray:
    """Drop the cells at the high end of each axis that do not fill a block."""
    require_whole_number("The block size", multiple, 1, min(field.shape[-2:]))
    flips = grids.descending_axes(field)
    kept = {
        dim: slice(field.sizes[dim] // multiple * multiple) for dim in grids.spatial_dims(field)
    }
    return field.isel(flips).isel(kept).isel(flips)
