"""The areas that the cells of two grids share, for conservative regridding."""

from typing import Any

import numpy as np
import scipy.sparse
import xarray as xr

from rainscalegan.data import cell_bounds, grids

# A longer side of a cell is cut into pieces, because it is not straight on the map.
_STRAIGHT_DEGREES = 0.25
_MAX_PIECES = 32
_CELLS_AT_ONCE = 2**16


def overlap_shares(source: xr.DataArray, target: xr.DataArray) -> scipy.sparse.csr_array:
    """The (target cell, source cell) matrix of the shares of each target cell's area."""
    if not grids.have_parallel_axes(source, target):
        return _of_polygons(source, target)
    pairs = zip(grids.spatial_dims(source), grids.spatial_dims(target), strict=True)
    rows, columns = (_along_axis(source, own, target, other) for own, other in pairs)
    return scipy.sparse.kron(rows, columns, "csr")


def _along_axis(
    source: xr.DataArray, own: str, target: xr.DataArray, other: str
) -> scipy.sparse.csr_array:
    given, wanted = cell_bounds.edges_of(source, own), cell_bounds.edges_of(target, other)
    if grids.is_latitude(source[own]):
        # The area between two parallels is proportional to the difference of their sines.
        given, wanted = np.sin(np.deg2rad(given)), np.sin(np.deg2rad(wanted))
    turns = (-720, -360, 0, 360, 720) if grids.is_longitude(source[own]) else (0,)
    lengths = sum(_shared_lengths(given + turn, wanted) for turn in turns)
    return scipy.sparse.diags_array(1 / np.abs(np.diff(wanted))) @ lengths


def _shared_lengths(given: np.ndarray, wanted: np.ndarray) -> scipy.sparse.csr_array:
    cuts = np.union1d(given, wanted)
    middles, shape = (cuts[:-1] + cuts[1:]) / 2, (wanted.size - 1, given.size - 1)
    cells = np.array([np.digitize(middles, edges) - 1 for edges in (wanted, given)])
    is_in_both = ((cells >= 0) & (shape > cells.T).T).all(axis=0)
    return scipy.sparse.csr_array((np.diff(cuts)[is_in_both], tuple(cells[:, is_in_both])), shape)


def _of_polygons(source: xr.DataArray, target: xr.DataArray) -> scipy.sparse.csr_array:
    """Intersect the cells on equal-area maps, one for each face of a cube around the Earth."""
    import shapely

    given, wanted = _Cells(source), _Cells(target)
    faces = np.concatenate([np.eye(3), -np.eye(3)])
    face_of_cell = (wanted.centres @ faces.T).argmax(axis=1)
    found = []
    for face in np.unique(face_of_cell[wanted.is_placed]):
        targets = np.flatnonzero((face_of_cell == face) & wanted.is_placed)
        middle = wanted.centres[targets].mean(axis=0)
        middle /= np.linalg.norm(middle)
        radius = np.linalg.norm(wanted.centres[targets] - middle, axis=1).max()
        distances = np.linalg.norm(given.centres - middle, axis=1)
        near = np.flatnonzero(distances < min(radius + wanted.reach + given.reach, 1.95))
        tree = shapely.STRtree(wanted.polygons(targets, middle))
        areas = shapely.area(tree.geometries)
        for first in range(0, near.size, _CELLS_AT_ONCE):
            sources = near[first : first + _CELLS_AT_ONCE]
            polygons = given.polygons(sources, middle)
            own, other = tree.query(polygons)
            shared = _shared_areas(polygons[own], tree.geometries[other])
            found.append((shared / areas[other], targets[other], sources[own]))
    shape = len(wanted.centres), len(given.centres)
    if not found:
        return scipy.sparse.csr_array(shape)
    shares, rows, columns = map(np.concatenate, zip(*found, strict=True))
    return scipy.sparse.csr_array((shares, (rows, columns)), shape)


def _shared_areas(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Most small cells lie wholly inside or outside a large one, which is quick to test."""
    import shapely

    small, large = sorted((one, other), key=lambda polygons: shapely.area(polygons).sum())
    shapely.prepare(large)
    is_inside = shapely.contains_properly(large, small)
    areas, is_cut = shapely.area(small) * is_inside, ~is_inside
    is_cut[is_cut] = shapely.intersects(large[is_cut], small[is_cut])
    areas[is_cut] = shapely.area(shapely.intersection(large[is_cut], small[is_cut]))
    return areas


class _Cells:
    """The cells of a grid, in C order, as outlines on the unit sphere."""

    def __init__(self, field: xr.DataArray) -> None:
        self.latitudes, self.longitudes = cell_bounds.corners_of(field).reshape(2, -1, 4)
        self.follows_parallels = grids.is_latitude(field[grids.spatial_dims(field)[0]])
        corners = grids.unit_vectors(self.latitudes, self.longitudes)
        self.centres = _normalised(corners.sum(axis=1))
        self.is_placed = np.isfinite(self.centres).all(axis=1)
        self.reach = np.nanmax(np.linalg.norm(corners - self.centres[:, None], axis=-1))
        self.pieces = int(min(np.ceil(np.rad2deg(self.reach) / _STRAIGHT_DEGREES), _MAX_PIECES))

    def polygons(self, cells: np.ndarray, middle: np.ndarray) -> np.ndarray:
        """On Lambert's azimuthal equal-area map around the unit vector `middle`."""
        import shapely

        degrees = self.latitudes[cells], self.longitudes[cells]
        if self.follows_parallels:
            points = grids.unit_vectors(*map(self._along_sides, degrees))
        else:
            points = _normalised(self._along_sides(grids.unit_vectors(*degrees)))
        across = np.linalg.svd(middle[None])[2][1:]
        polygons = shapely.polygons(
            points @ across.T * np.sqrt(2 / (1 + points @ middle))[..., None]
        )
        is_twisted = ~shapely.is_valid(polygons)
        polygons[is_twisted] = shapely.convex_hull(polygons[is_twisted])
        return polygons

    def _along_sides(self, corners: np.ndarray) -> np.ndarray:
        sides = np.roll(corners, -1, axis=1) - corners
        points = [corners + sides * step / self.pieces for step in range(self.pieces)]
        return np.stack(points, axis=2).reshape(len(corners), -1, *corners.shape[2:])


def _normalised(vectors: Any) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
