"""The areas that the cells of two grids share, for conservative regridding."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse
import xarray as xr

from rainscalegan.data import cell_bounds, grids

# A longer side of a cell is cut into pieces, because it is not straight on the map.
_STRAIGHT_DEGREES = 0.25
_MAX_PIECES = 32
_TILE_SIDE = 256
_CELLS_AT_ONCE = 2**16
# Few enough that the arrays of one batch stay in the processor's cache.
_SIDE_PAIRS_AT_ONCE = 2**16
# Cells that only touch share this much of the smaller one, by rounding.
_ROUNDING = 1e-9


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
    """Intersect the cells on equal-area maps, one for each tile of the target."""
    given, wanted = _Cells(source), _Cells(target)
    rows, columns = target.shape[-2:]
    strips = []
    for top in range(0, rows, _TILE_SIDE):
        strip = np.arange(top * columns, min(top + _TILE_SIDE, rows) * columns).reshape(-1, columns)
        found = [(np.zeros(0, np.float32), np.zeros(0, np.int32), np.zeros(0, np.int32))]
        for tile in _tiles(strip, wanted):
            for shares, targets, sources in _in_tile(given, wanted, tile):
                cells = (targets - strip[0, 0]).astype(np.int32), sources.astype(np.int32)
                found.append((shares.astype(np.float32), *cells))
        shares, targets, sources = map(np.concatenate, zip(*found, strict=True))
        shape = strip.size, len(given.centres)
        strips.append(scipy.sparse.csr_array((shares, (targets, sources)), shape))
    return scipy.sparse.vstack(strips, "csr")


def _tiles(strip: np.ndarray, grid: "_Cells") -> Iterator[np.ndarray]:
    """Divide rows of cells into tiles, each within one face of a cube around the Earth."""
    faces = np.concatenate([np.eye(3), -np.eye(3)])
    for left in range(0, strip.shape[1], _TILE_SIDE):
        cells = strip[:, left : left + _TILE_SIDE].ravel()
        cells = cells[np.isfinite(grid.centres[cells, 0])]
        face_of_cell = (grid.centres[cells] @ faces.T).argmax(axis=1)
        for face in np.unique(face_of_cell):
            yield cells[face_of_cell == face]


def _in_tile(
    given: "_Cells", wanted: "_Cells", targets: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Yield batches of shares, with the target cell and the source cell of each."""
    import shapely

    axes = _map_axes(wanted.centres[targets])
    radius = np.linalg.norm(wanted.centres[targets] - axes[2], axis=1).max()
    chord = min(radius + wanted.reach + given.reach, 1.95)
    near = np.flatnonzero(given.centres @ axes[2] > 1 - chord**2 / 2)
    if not near.size:
        return
    outlines = wanted.outlines(targets, axes)
    areas, tree = _signed_areas(outlines), shapely.STRtree(_diagonals(outlines))
    # The map stretches no length within `chord` of its middle by more than this.
    margin = given.reach / np.sqrt(1 - chord**2 / 4)
    low, high = outlines.min(axis=(1, 2)) - margin, outlines.max(axis=(1, 2)) + margin
    for first in range(0, near.size, _CELLS_AT_ONCE):
        sources = near[first : first + _CELLS_AT_ONCE]
        centres = _on_map(given.centres[sources], axes).T
        sources = sources[((low < centres) & (centres < high)).all(axis=1)]
        if not sources.size:
            continue
        polygons = given.outlines(sources, axes)
        own, other = tree.query(_diagonals(polygons))
        own_areas, other_areas = _signed_areas(polygons)[own], areas[other]
        shared = _shared_areas(polygons, own, outlines, other) * np.sign(own_areas * other_areas)
        is_real = shared > _ROUNDING * np.minimum(np.abs(own_areas), np.abs(other_areas))
        shares = shared[is_real] / np.abs(other_areas[is_real])
        yield shares, targets[other[is_real]], sources[own[is_real]]


def _map_axes(centres: np.ndarray) -> np.ndarray:
    """Return the directions of a map's x and y and its middle, for the centres of a tile.

    The map follows the tile's rows, so that a cell's bounding box holds little else.
    """
    middle = _normalised(centres.mean(axis=0))
    across = np.linalg.svd(middle[None])[2][1:]
    x, y = across @ (centres[min(1, len(centres) - 1)] - centres[0])
    angle = np.arctan2(y, x)
    turn = np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])
    return np.vstack([turn @ across, middle])


def _on_map(points: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Project unit vectors, (…, 3), onto Lambert's azimuthal equal-area map, (2, …)."""
    turned = np.tensordot(axes, points, (1, -1))
    return turned[:2] * np.sqrt(2 / (1 + turned[2]))


def _diagonals(outlines: np.ndarray) -> np.ndarray:
    """Return the cheapest geometries that have the bounding boxes of the outlines."""
    import shapely

    return shapely.linestrings(np.stack([outlines.min(axis=1).T, outlines.max(axis=1).T], axis=1))


def _signed_areas(outlines: np.ndarray) -> np.ndarray:
    x, y = outlines - outlines[:, :1]
    return (x[:-1] * y[1:] - x[1:] * y[:-1]).sum(axis=0) / 2


def _shared_areas(
    some: np.ndarray, own: np.ndarray, others: np.ndarray, other: np.ndarray
) -> np.ndarray:
    """Intersect outlines `own` of `some` with outlines `other` of `others`, pair by pair.

    An area is negative if its two outlines run in opposite directions.
    """
    size = max(1, _SIDE_PAIRS_AT_ONCE // ((some.shape[1] - 1) * (others.shape[1] - 1)))
    areas = np.empty(own.size)
    for first in range(0, own.size, size):
        batch = slice(first, first + size)
        areas[batch] = _intersected(some.take(own[batch], 2), others.take(other[batch], 2))
    return areas


def _intersected(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return the signed area that each outline of `one` shares with that of `other`.

    A polygon is the sum of the regions below its sides, each signed by its direction along x. Two
    such regions share ∫min(a, b) dx, where a and b are the heights of the sides, and
    min(a, b) = (a + b)/2 − |a − b|/2. Around closed outlines the first term cancels. Sides that
    coincide or touch need no special case.
    """
    (x, y), (u, v), count = one, other, one.shape[2]
    left = np.maximum(np.minimum(x[:-1], x[1:])[:, None], np.minimum(u[:-1], u[1:]))
    right = np.minimum(np.maximum(x[:-1], x[1:])[:, None], np.maximum(u[:-1], u[1:]))
    pairs = np.flatnonzero(left < right)
    left, right = left.take(pairs), right.take(pairs)
    sides = pairs // u[1:].size
    second = pairs - sides * u[1:].size
    cells = second % count
    first = sides * count + cells
    run, other_run = np.diff(x, axis=0).take(first), np.diff(u, axis=0).take(second)
    slope = np.diff(y, axis=0).take(first) / run
    other_slope = np.diff(v, axis=0).take(second) / other_run
    at_left = y.take(first) + slope * (left - x.take(first))
    at_left -= v.take(second) + other_slope * (left - u.take(second))
    at_right = at_left + (slope - other_slope) * (right - left)
    # Twice the mean of |a − b|, which is less where the sides cross.
    gaps = np.abs(at_left) + np.abs(at_right)
    gaps += 2 * np.minimum(at_left * at_right, 0) / (gaps + np.finfo(float).tiny)
    return np.bincount(cells, np.copysign(gaps * (right - left), run * other_run), count) / -4


class _Cells:
    """The cells of a grid, in C order, as outlines on the unit sphere."""

    def __init__(self, field: xr.DataArray) -> None:
        self.latitudes, self.longitudes = cell_bounds.corners_of(field).reshape(2, -1, 4)
        self.follows_parallels = grids.is_latitude(field[grids.spatial_dims(field)[0]])
        self.centres, self.reach = np.empty((len(self.latitudes), 3)), 0.0
        for first in range(0, len(self.centres), _CELLS_AT_ONCE):
            cells = slice(first, first + _CELLS_AT_ONCE)
            corners = grids.unit_vectors(self.latitudes[cells].T, self.longitudes[cells].T)
            self.centres[cells] = _normalised(corners.sum(axis=0))
            self.reach = np.fmax.reduce(
                _lengths(corners - self.centres[cells]), axis=None, initial=self.reach
            )
        self.pieces = int(min(np.ceil(np.rad2deg(self.reach) / _STRAIGHT_DEGREES), _MAX_PIECES))

    def outlines(self, cells: np.ndarray, axes: np.ndarray) -> np.ndarray:
        """Return closed outlines on the map with these axes, (2, vertex, cell)."""
        degrees = self.latitudes[cells].T, self.longitudes[cells].T
        if self.follows_parallels:
            points = grids.unit_vectors(*map(self._along_sides, degrees))
        else:
            points = _normalised(self._along_sides(_untwisted(grids.unit_vectors(*degrees), axes)))
        outlines = _on_map(points, axes)
        return np.concatenate([outlines, outlines[:, :1]], axis=1)

    def _along_sides(self, corners: np.ndarray) -> np.ndarray:
        sides = np.roll(corners, -1, axis=0) - corners
        points = [corners + sides * step / self.pieces for step in range(self.pieces)]
        return np.stack(points, axis=1).reshape(-1, *corners.shape[1:])


def _untwisted(corners: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Reorder the corners, (4, cell, 3), of cells whose sides cross, as at a grid's fold."""
    places = _on_map(corners, axes)
    along, up = np.roll(places, -1, axis=1) - places
    turns = along * np.roll(up, -1, axis=0) - up * np.roll(along, -1, axis=0)
    twisted = np.flatnonzero((turns > 0).sum(axis=0) == 2)
    x, y = places[..., twisted] - places[..., twisted].mean(axis=1, keepdims=True)
    corners[:, twisted] = corners[np.arctan2(y, x).argsort(axis=0), twisted]
    return corners


def _lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def _normalised(vectors: Any) -> np.ndarray:
    return vectors / _lengths(vectors)[..., None]
