"""The edges of a grid's cells, which conservative remapping needs."""

from typing import Any

import dask.array
import numpy as np
import xarray as xr

from rainscalegan.fields import grids, map_projections

_BLOCK_CELLS = 2**20


def bounds_of(field: xr.DataArray) -> dict[str, xr.Variable]:
    """CF bounds for each spatial coordinate that can have them, by the coordinate's name."""
    if min(field.shape[-2:]) < 2:
        return {}
    bounds = {}
    for dim in grids.spatial_dims(field):
        if (values := grids.axis_values(field, dim)) is not None:
            edges = edges_of(field, dim)
            # Each pair goes with its longitude as that is written, on either side of a seam.
            turns = np.round(field[dim].values - values)[:, None]
            bounds[dim] = xr.Variable((dim, "bnds"), np.stack([edges[:-1], edges[1:]], 1) + turns)
    pair = grids.latitude_and_longitude(field)
    if pair and all(coordinate.ndim == 2 for coordinate in pair):
        dims = grids.spatial_dims(field)
        corners = _corners(*(coordinate.transpose(*dims) for coordinate in pair))
        for coordinate, values in zip(pair, corners, strict=True):
            variable = xr.Variable((*dims, "vertices"), values)
            bounds[str(coordinate.name)] = variable.transpose(*coordinate.dims, ...)
    return bounds


def edges_of(field: xr.DataArray, dim: str) -> np.ndarray:
    """The edges of the cells along an axis that has coordinates."""
    centres = grids.axis_values(field, dim)
    assert centres is not None
    edges = _axis_edges(centres, int(field.attrs.get("factor", 1)))
    return edges.clip(-90, 90) if grids.is_latitude(field[dim]) else edges


def corners_of(field: xr.DataArray) -> np.ndarray:
    """The latitudes and longitudes of the cells' corners, (2, y, x, 4)."""
    y, x = grids.spatial_dims(field)
    if not grids.is_latitude(field[y]):
        lazy = _corners(*map(xr.DataArray, map_projections.degrees_of(field)))
        return np.array(dask.compute(*lazy, scheduler="synchronous"), np.float64)
    mesh = np.array(np.meshgrid(edges_of(field, y), edges_of(field, x), indexing="ij"))
    return np.stack(_four_corners(mesh), axis=-1)


def _axis_edges(centres: np.ndarray, factor: int) -> np.ndarray:
    """Place the edges halfway between the centres.

    If the axis subdivides coarse cells of different sizes by `factor`, their edges are kept.
    """
    if factor > 1 and not centres.size % factor:
        cells = centres.reshape(-1, factor)
        halves = np.repeat((cells[:, -1] - cells[:, 0]) / (factor - 1) / 2, factor)
        if np.allclose(
            centres[1:] - halves[1:], centres[:-1] + halves[:-1], 0, abs(halves[0]) / 100
        ):
            return np.append(centres - halves, centres[-1] + halves[-1])
    return _midpoints(centres, 0)


def _corners(latitude: xr.DataArray, longitude: xr.DataArray) -> tuple[Any, Any]:
    """Compute the latitudes and longitudes of the corners lazily, each (y, x, 4), anticlockwise.

    They are interpolated as unit vectors, which need no special case at a seam or a pole.
    """
    rows = max(2, _BLOCK_CELLS // latitude.shape[1])
    latitudes, longitudes = (
        dask.array.asarray(one.data).rechunk((rows, -1)).astype(np.float64)
        for one in (latitude, longitude)
    )
    centres: Any = np.moveaxis(grids.unit_vectors(latitudes, longitudes), -1, 0)
    east = np.deg2rad(longitudes)
    around = _four_corners(_midpoints(_midpoints(centres, 1), 2))
    middle = (slice(None), *(slice(size // 2 - 1, size // 2 + 1) for size in latitude.shape))
    cell = centres[middle].compute(scheduler="synchronous")
    turn = np.cross(cell[:, 0, 1] - cell[:, 0, 0], cell[:, 1, 0] - cell[:, 0, 0]) @ cell[:, 0, 0]
    x, y, z = np.stack(around if turn > 0 else around[::-1], axis=-1)
    beside = (np.arctan2(y, x) - east[..., None] + np.pi) % (2 * np.pi) - np.pi
    corners = np.arctan2(z, np.hypot(x, y)), east[..., None] + beside
    return tuple(np.rad2deg(one).astype("f4").rechunk((rows, -1, -1)) for one in corners)  # type: ignore[return-value]


def _midpoints(values: Any, axis: int) -> Any:
    """The midpoints along an axis, and one more beyond each end."""
    values = np.moveaxis(values, axis, 0)
    middles = (values[:-1] + values[1:]) / 2
    ends = 2 * values[:1] - middles[:1], 2 * values[-1:] - middles[-1:]
    return np.moveaxis(np.concatenate([ends[0], middles, ends[1]]), 0, axis)


def _four_corners(mesh: Any) -> list[Any]:
    return [mesh[:, :-1, :-1], mesh[:, :-1, 1:], mesh[:, 1:, 1:], mesh[:, 1:, :-1]]
