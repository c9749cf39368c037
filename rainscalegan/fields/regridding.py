"""Putting fields on another grid: conservatively for rain, and otherwise by interpolation.

`regrid` moves a labelled field. It applies a `Remap`, a sparse matrix of conservative or bilinear
weights between any two grids. `Regridder` is the bicubic interpolation of the models' coarse
inputs, which needs parallel axes and works on one axis at a time.

The weights follow below those: first of interpolation, which locates the target's centres on the
source's grid, and then of conservative remapping, which intersects the cells of both.
"""

import dataclasses
import functools
import hashlib
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse
import scipy.spatial
import xarray as xr

from rainscalegan.fields import cell_bounds, grids, history, map_projections, stacks, templates
from rainscalegan.utils import arrays
from rainscalegan.utils.errors import InputError, notify

MAX_CELLS = 2**25

# A smaller share of a cell is only the rounding of two edges that coincide.
_SLIVER = 1e-4

_NEWTON_STEPS = 4
# A position, in cells, that is outside any grid.
_FAR = 1e3
_POINTS_AT_ONCE = 2**15

# A longer side of a cell is cut into pieces, because it is not straight on the map.
_STRAIGHT_DEGREES = 0.25
_MAX_PIECES = 32
_TILE_SIDE = 256
_CELLS_AT_ONCE = 2**16
# Few enough that the arrays of one batch stay in the processor's cache.
_SIDE_PAIRS_AT_ONCE = 2**16
# Cells that only touch share this much of the smaller one, by rounding.
_ROUNDING = 1e-9


def regrid(field: xr.DataArray, like: xr.DataArray, *, quietly: bool = False) -> xr.DataArray:
    """Put one variable on the grid of `like`, lazily if it is lazy.

    The step is added to the field's history, and reported unless `quietly`. If the field already
    has the cells of `like`, they are only selected.
    """
    is_needed = like.notnull().values if like.ndim == 2 else True
    like = templates.frame_of(like)
    if grids.has_cells_of(field, like):
        return grids.on_grid_of(field, like)
    is_rain, source = stacks.is_rain(field.attrs), grids.ascending(field)
    remap = Remap.between(source, like, conservative=is_rain)
    steps = max(1, arrays.BLOCK_VALUES // max(*remap.weights.shape))
    blocks = arrays.in_blocks(source.data, (*[1] * (source.ndim - 3), steps, -1, -1))
    chunks = (*blocks.chunks[:-2], *((length,) for length in like.shape))
    lazy = blocks.map_blocks(remap, chunks=chunks, meta=np.empty((0,) * source.ndim, np.float32))
    result = templates.on_grid(source, lazy, like)
    result.attrs[history.REGRIDDED] = "conservatively" if is_rain else "bilinearly"
    step = (
        f"regridded {'conservatively' if is_rain else 'bilinearly'} from "
        f"{grids.describe_grid(field)} to {grids.describe_grid(like)}"
    )
    if not quietly:
        outside = int(((remap.coverage <= _SLIVER) & is_needed).sum())
        rest = f" {outside} of those cells lie outside it, and are missing." if outside else ""
        notify(f"{grids.name_of(field)} was {step}.{rest}")
    result = history.with_step(result, step)
    return result if field.chunks is not None else result.load(scheduler="synchronous")


def require_cover(source: xr.DataArray, target: xr.DataArray, remedy: str) -> None:
    """Refuse a source that leaves out any cell in which the (y, x) `target` is not missing."""
    if grids.has_cells_of(source, target):
        return
    coverage = Remap.between(grids.ascending(source), target, conservative=True).coverage
    needed = target.notnull().values
    if outside := int((coverage[needed] <= _SLIVER).sum()):
        raise InputError(
            f"{grids.name_of(source)} ({grids.describe_grid(source)}) does not cover {outside} of "
            f"the {needed.sum()} cells of {grids.name_of(target)} "
            f"({grids.describe_grid(target)}). {remedy}"
        )


def cell_ratio(coarse: xr.DataArray, fine: xr.DataArray) -> float:
    """How many fine cells lie along the side of a coarse cell, where the two grids overlap."""
    shares = Remap.between(grids.ascending(coarse), fine, conservative=True).weights
    # Coarse cells at the edge of the fine grid hold fewer.
    return float(np.sqrt(shares.sum(axis=0).max()))


@dataclasses.dataclass(frozen=True)
class Remap:
    """Regrids arrays by weighted means of the valid source cells, or NaN where there are none."""

    weights: scipy.sparse.csr_array
    shape: tuple[int, ...]

    @classmethod
    def between(cls, source: xr.DataArray, target: xr.DataArray, *, conservative: bool) -> "Remap":
        """Build conservative or bilinear weights. The source's axes must ascend."""
        _require_comparable(source, target)
        weights = _weights(_GridKey.of(source), _GridKey.of(grids.ascending(target)), conservative)
        if flips := grids.descending_axes(target):
            cells = np.arange(weights.shape[0]).reshape(target.shape[-2:])
            weights = weights[
                xr.Variable(grids.spatial_dims(target), cells).isel(flips).data.ravel()
            ]
        remap = cls(weights, target.shape[-2:])
        if not (remap.coverage > _SLIVER).any():
            raise _no_common_area(source, target, "Give files of the same region.")
        return remap

    @property
    def coverage(self) -> np.ndarray:
        """The share of each target cell that lies within the source's grid."""
        return self.weights.sum(axis=1).reshape(self.shape)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        means = weighted_means(self.weights, values)
        return means.reshape(*values.shape[:-2], *self.shape).astype(np.float32)


def weighted_means(weights: scipy.sparse.csr_array, values: np.ndarray) -> np.ndarray:
    """Average the valid cells of (…, y, x) with each row of `weights`, and return (…, row)."""
    columns = values.reshape(-1, weights.shape[1]).T
    is_valid = ~np.isnan(columns)
    total = weights @ np.where(is_valid, columns, 0)
    weight = weights @ is_valid.astype(np.float32)
    means = total / np.where(weight > _SLIVER, weight, np.nan)
    return means.T.reshape(*values.shape[:-2], weights.shape[0])


@dataclasses.dataclass(frozen=True)
class Regridder:
    """Bicubic interpolation. Cells that the target masks or the source does not cover are NaN."""

    rows: np.ndarray
    columns: np.ndarray
    valid: np.ndarray

    @classmethod
    def between(cls, source: xr.DataArray, target: xr.DataArray) -> "Regridder":
        """Build a regridder onto the grid of `target`, a (y, x) field. All axes must ascend."""
        places = _for_both_axes(_positions_on_axis, source, target)
        inside = map(_is_within, places, source.shape[-2:])
        valid = np.outer(*inside) & target.notnull().values
        if not valid.any():
            raise _no_common_area(source, target, "Give forecasts that cover the observations.")
        rows, columns = map(_cubic_weights_at, places, source.shape[-2:])
        return cls(rows, columns, valid)

    def __call__(self, coarse: np.ndarray) -> np.ndarray:
        is_missing = np.isnan(coarse)
        fine = self.rows @ np.where(is_missing, 0, coarse) @ self.columns.T
        valid = self.valid
        if is_missing.any():
            valid = valid & (np.abs(self.rows) @ is_missing @ np.abs(self.columns).T == 0)
        return np.where(valid, fine, np.float32(np.nan))


def _require_comparable(source: xr.DataArray, target: xr.DataArray) -> None:
    names = f"{grids.name_of(source)} and {grids.name_of(target)}"
    if min(*source.shape[-2:], *target.shape[-2:]) < 2:
        raise InputError(f"{names} need at least 2×2 cells each, to know the cells' size.")
    if grids.have_parallel_axes(source, target):
        return
    for field in (source, target):
        if not grids.latitude_and_longitude(map_projections.with_degrees(field)):
            raise InputError(
                f"{names} are on different grids, and {grids.name_of(field)} has neither latitudes "
                "and longitudes nor a map projection. Add them, so that it can be regridded."
            )
        if (cells := field.shape[-2] * field.shape[-1]) > MAX_CELLS:
            raise InputError(
                f"{grids.name_of(field)} has {cells:,} cells, and at most {MAX_CELLS:,} are "
                "regridded between projections. Crop it with `rainscalegan prepare --bbox`."
            )


def _no_common_area(source: xr.DataArray, target: xr.DataArray, remedy: str) -> InputError:
    return InputError(
        f"{grids.name_of(source)} ({grids.describe_grid(source)}) and "
        f"{grids.name_of(target)} ({grids.describe_grid(target)}) have no area in common. {remedy}"
    )


def _for_both_axes(function: Callable, source: xr.DataArray, target: xr.DataArray) -> list:
    """Call `function(source, its axis, target, its axis)` for y and then for x."""
    pairs = zip(grids.spatial_dims(source), grids.spatial_dims(target), strict=True)
    return [function(source, own, target, other) for own, other in pairs]


@dataclasses.dataclass(frozen=True)
class _GridKey:
    """A key for the cache of weights, which is equal for any two fields with the same cells."""

    digest: bytes
    frame: xr.DataArray = dataclasses.field(compare=False)

    @classmethod
    def of(cls, field: xr.DataArray) -> "_GridKey":
        frame = templates.frame_of(field).compute(scheduler="synchronous")
        # The factor places the edges of cells that differ in size.
        frame.attrs["factor"] = int(field.attrs.get("factor", 1))
        digest = hashlib.sha256(repr((frame.dims, frame.shape, frame.attrs)).encode())
        for name in sorted(frame.coords, key=str):
            one = frame.coords[name].variable
            attributes = sorted((key, np.asarray(one.attrs[key]).tolist()) for key in one.attrs)
            digest.update(repr((name, one.dims, one.dtype, attributes)).encode())
            digest.update(one.values.tobytes())
        return cls(digest.digest(), frame)


# A command asks for the same weights in its checks, and again for each variable and each run.
@functools.lru_cache(maxsize=4)
def _weights(source: _GridKey, target: _GridKey, conservative: bool) -> scipy.sparse.csr_array:
    build = _conservative_weights if conservative else _bilinear_weights
    return build(source.frame, target.frame).astype(np.float32, copy=False)


def linear_weights(length: int, factor: int) -> np.ndarray:
    """The (fine, coarse) matrix of linear interpolation between centres, constant past the ends."""
    centres = _fine_centres(length, factor).clip(0, length - 1)
    return np.maximum(1 - np.abs(centres[:, None] - np.arange(length)), 0).astype(np.float32)


def cubic_weights(length: int, factor: int) -> np.ndarray:
    """The (fine, coarse) matrix of cubic convolution along one axis, with its ends repeated."""
    return _cubic_weights_at(_fine_centres(length, factor), length)


def _fine_centres(length: int, factor: int) -> np.ndarray:
    """The centres of the fine cells along an axis, as fractional indices of the coarse cells."""
    return (np.arange(length * factor) + 0.5) / factor - 0.5


def _cubic_weights_at(places: np.ndarray, length: int) -> np.ndarray:
    """Cubic convolution (Keys 1981) at fractional indices of an axis, with its ends repeated."""
    weights = np.zeros((places.size, length), np.float32)
    for offset in range(-1, 3):
        cells = np.floor(places).astype(int) + offset
        distance = np.abs(places - cells)
        near = np.polyval([1.5, -2.5, 0, 1], distance)
        far = np.polyval([-0.5, 2.5, -4, 2], distance)
        weights[np.arange(places.size), cells.clip(0, length - 1)] += np.where(
            distance <= 1, near, far
        )
    return weights


def _bilinear_weights(source: xr.DataArray, target: xr.DataArray) -> scipy.sparse.csr_array:
    """The (target cell, source cell) matrix of bilinear interpolation.

    Between the outermost centres and the grid's edge, the values are held constant.
    """
    (rows, columns), wraps = source.shape[-2:], grids.wraps_around(source)
    y, x = positions_on(source, target).reshape(2, -1)
    cells = np.flatnonzero(_is_within(y, rows) & _is_within(x, columns))
    y, x = y[cells].clip(0, rows - 1), x[cells] if wraps else x[cells].clip(0, columns - 1)
    shares, corners = np.empty((cells.size, 4), np.float32), np.empty((cells.size, 4), np.int64)
    for corner, (down, right) in enumerate(itertools.product((0, 1), repeat=2)):
        row, column = np.floor(y).astype(int) + down, np.floor(x).astype(int) + right
        shares[:, corner] = (1 - np.abs(y - row)) * (1 - np.abs(x - column))
        corners[:, corner] = row.clip(0, rows - 1) * columns + column % columns
    size = target.shape[-2] * target.shape[-1]
    starts = 4 * np.searchsorted(cells, np.arange(size + 1))
    weights = scipy.sparse.csr_array(
        (shares.ravel(), corners.ravel(), starts), (size, rows * columns)
    )
    weights.sum_duplicates()
    weights.eliminate_zeros()
    return weights


def positions_on(source: xr.DataArray, target: xr.DataArray) -> np.ndarray:
    """Locate the target's centres as fractional rows and columns of the source, (2, y, x)."""
    if not grids.have_parallel_axes(source, target):
        return _positions_on_curved_grid(source, target)
    axes = _for_both_axes(_positions_on_axis, source, target)
    return np.array(np.meshgrid(*axes, indexing="ij"))


def _is_within(positions: np.ndarray, length: int) -> np.ndarray:
    """Whether positions lie in the cells of an axis, which reach half a cell past its centres."""
    return np.abs(positions - (length - 1) / 2) <= length / 2 + 1e-3


def _positions_on_axis(
    source: xr.DataArray, own: str, target: xr.DataArray, other: str
) -> np.ndarray:
    """The positions of the target's axis `other` on the source's axis `own`, which ascends."""
    available, wanted = grids.axis_values(source, own), grids.axis_values(target, other)
    is_longitude = own in source.coords and grids.is_longitude(source[own])
    if available is None or wanted is None or available.size < 2:
        raise InputError(
            f"{grids.name_of(source)} and {grids.name_of(target)} both need coordinates along "
            f"{own}, on at least two cells, to be put on one grid."
        )
    cell = available[1] - available[0]
    if is_longitude:
        wanted = (wanted - available[0] + cell / 2) % 360 + available[0] - cell / 2
    ends = available[0] - _FAR * cell, available[-1] + _FAR * (available[-1] - available[-2])
    indices = [-_FAR, *range(available.size), available.size - 1 + _FAR]
    return np.interp(wanted, [ends[0], *available, ends[1]], indices)


def _positions_on_curved_grid(source: xr.DataArray, target: xr.DataArray) -> np.ndarray:
    """Locate the centres on the unit sphere, for grids whose axes are not parallel."""
    degrees = map_projections.degrees_of(target).reshape(2, -1)
    return positions_of_places(source, degrees).reshape(2, *target.shape[-2:])


def positions_of_places(source: xr.DataArray, degrees: np.ndarray) -> np.ndarray:
    """Locate latitudes and longitudes, (2, place), as fractional rows and columns of a grid."""
    given = grids.unit_vectors(*map_projections.degrees_of(source))
    tree = scipy.spatial.KDTree(np.nan_to_num(given.reshape(-1, 3), nan=_FAR), balanced_tree=False)
    placed = np.flatnonzero(np.isfinite(degrees).all(axis=0))
    positions = np.full(degrees.shape, -_FAR)
    for first in range(0, placed.size, _POINTS_AT_ONCE):
        cells = placed[first : first + _POINTS_AT_ONCE]
        positions[:, cells] = _locate(grids.unit_vectors(*degrees[:, cells]), given, tree).T
    return positions


def _locate(points: np.ndarray, given: np.ndarray, tree: scipy.spatial.KDTree) -> np.ndarray:
    """Start at the nearest centre, and invert the bilinear interpolation by Newton's method."""
    shape = np.array(given.shape[:2])
    distances, nearest = tree.query(points)
    places = np.transpose(np.unravel_index(nearest, shape)).astype(np.float64)
    for _ in range(_NEWTON_STEPS):
        row, column = first = places.astype(int).clip(0, shape - 2).T
        down, right = (places.T - first)[..., None]
        corner = given[row, column]
        along_y, along_x = given[row + 1, column] - corner, given[row, column + 1] - corner
        twist = given[row + 1, column + 1] - corner - along_y - along_x
        miss = points - (corner + down * along_y + right * along_x + down * right * twist)
        slopes = np.nan_to_num([along_y + right * twist, along_x + down * twist])
        places = (places + _least_squares(slopes, np.nan_to_num(miss))).clip(-2, shape + 1)
    # A point on the far side of the Earth lies below the grid, and would seem to be inside it.
    places[~(distances < np.linalg.norm(slopes, axis=2).sum(axis=0))] = -_FAR
    return places


def _least_squares(slopes: np.ndarray, miss: np.ndarray) -> np.ndarray:
    """Return the steps along two slopes, (2, point, 3), that come nearest to each miss."""
    (yy, xy), (_, xx) = np.einsum("api,bpi->abp", slopes, slopes)
    y, x = np.einsum("api,pi->ap", slopes, miss)
    # At a pole one slope vanishes, and the damping then leaves the step along the other.
    damping = 1e-12 * (yy + xx) + 1e-100
    yy, xx = yy + damping, xx + damping
    return np.transpose([xx * y - xy * x, yy * x - xy * y] / (yy * xx - xy**2))


def _conservative_weights(source: xr.DataArray, target: xr.DataArray) -> scipy.sparse.csr_array:
    """The (target cell, source cell) matrix of the shares of each target cell's area."""
    if not grids.have_parallel_axes(source, target):
        return _overlaps_of_polygons(source, target)
    rows, columns = _for_both_axes(_overlaps_on_axis, source, target)
    return scipy.sparse.kron(rows, columns, "csr")


def _overlaps_on_axis(
    source: xr.DataArray, own: str, target: xr.DataArray, other: str
) -> scipy.sparse.csr_array:
    """The (target, source) matrix of the shares of each target cell along one axis."""
    given, wanted = cell_bounds.edges_of(source, own), cell_bounds.edges_of(target, other)
    if grids.is_latitude(source[own]):
        # The area between two parallels is proportional to the difference of their sines.
        given, wanted = np.sin(np.deg2rad(given)), np.sin(np.deg2rad(wanted))
    turns = (-720, -360, 0, 360, 720) if grids.is_longitude(source[own]) else (0,)
    lengths = sum(_shared_lengths(given + turn, wanted) for turn in turns)
    return scipy.sparse.diags_array(1 / np.abs(np.diff(wanted))) @ lengths


def _shared_lengths(given: np.ndarray, wanted: np.ndarray) -> scipy.sparse.csr_array:
    """The length that each interval between edges `wanted` shares with each of `given`."""
    cuts = np.union1d(given, wanted)
    middles, shape = (cuts[:-1] + cuts[1:]) / 2, (wanted.size - 1, given.size - 1)
    cells = np.array([np.digitize(middles, edges) - 1 for edges in (wanted, given)])
    is_in_both = ((cells >= 0) & (shape > cells.T).T).all(axis=0)
    return scipy.sparse.csr_array((np.diff(cuts)[is_in_both], tuple(cells[:, is_in_both])), shape)


def _overlaps_of_polygons(source: xr.DataArray, target: xr.DataArray) -> scipy.sparse.csr_array:
    """Intersect the cells on equal-area maps, one for each tile of the target."""
    given, wanted = _CellOutlines(source), _CellOutlines(target)
    rows, columns = target.shape[-2:]
    strips = []
    for top in range(0, rows, _TILE_SIDE):
        strip = np.arange(top * columns, min(top + _TILE_SIDE, rows) * columns).reshape(-1, columns)
        found = [(np.zeros(0, np.float32), np.zeros(0, np.int32), np.zeros(0, np.int32))]
        for tile in _tiles(strip, wanted):
            for shares, targets, sources in _overlaps_in_tile(given, wanted, tile):
                cells = (targets - strip[0, 0]).astype(np.int32), sources.astype(np.int32)
                found.append((shares.astype(np.float32), *cells))
        shares, targets, sources = map(np.concatenate, zip(*found, strict=True))
        shape = strip.size, len(given.centres)
        strips.append(scipy.sparse.csr_array((shares, (targets, sources)), shape))
    return scipy.sparse.vstack(strips, "csr")


class _CellOutlines:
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
        outlines = _project(points, axes)
        return np.concatenate([outlines, outlines[:, :1]], axis=1)

    def _along_sides(self, corners: np.ndarray) -> np.ndarray:
        sides = np.roll(corners, -1, axis=0) - corners
        points = [corners + sides * step / self.pieces for step in range(self.pieces)]
        return np.stack(points, axis=1).reshape(-1, *corners.shape[1:])


def _untwisted(corners: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Reorder the corners, (4, cell, 3), of cells whose sides cross, as at a grid's fold."""
    places = _project(corners, axes)
    along, up = np.roll(places, -1, axis=1) - places
    turns = along * np.roll(up, -1, axis=0) - up * np.roll(along, -1, axis=0)
    twisted = np.flatnonzero((turns > 0).sum(axis=0) == 2)
    x, y = places[..., twisted] - places[..., twisted].mean(axis=1, keepdims=True)
    corners[:, twisted] = corners[np.arctan2(y, x).argsort(axis=0), twisted]
    return corners


def _tiles(strip: np.ndarray, grid: _CellOutlines) -> Iterator[np.ndarray]:
    """Divide rows of cells into tiles, each within one face of a cube around the Earth."""
    faces = np.concatenate([np.eye(3), -np.eye(3)])
    for left in range(0, strip.shape[1], _TILE_SIDE):
        cells = strip[:, left : left + _TILE_SIDE].ravel()
        cells = cells[np.isfinite(grid.centres[cells, 0])]
        face_of_cell = (grid.centres[cells] @ faces.T).argmax(axis=1)
        for face in np.unique(face_of_cell):
            yield cells[face_of_cell == face]


def _overlaps_in_tile(
    given: _CellOutlines, wanted: _CellOutlines, targets: np.ndarray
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
    areas, tree = _signed_areas(outlines), shapely.STRtree(_bounding_boxes(outlines))
    # The map stretches no length within `chord` of its middle by more than this.
    margin = given.reach / np.sqrt(1 - chord**2 / 4)
    low, high = outlines.min(axis=(1, 2)) - margin, outlines.max(axis=(1, 2)) + margin
    for first in range(0, near.size, _CELLS_AT_ONCE):
        sources = near[first : first + _CELLS_AT_ONCE]
        centres = _project(given.centres[sources], axes).T
        sources = sources[((low < centres) & (centres < high)).all(axis=1)]
        if not sources.size:
            continue
        polygons = given.outlines(sources, axes)
        own, other = tree.query(_bounding_boxes(polygons))
        own_areas, other_areas = _signed_areas(polygons)[own], areas[other]
        shared = _intersection_areas_in_batches(polygons, own, outlines, other) * np.sign(
            own_areas * other_areas
        )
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


def _project(points: np.ndarray, axes: np.ndarray) -> np.ndarray:
    """Project unit vectors, (…, 3), onto Lambert's azimuthal equal-area map, (2, …)."""
    turned = np.tensordot(axes, points, (1, -1))
    return turned[:2] * np.sqrt(2 / (1 + turned[2]))


def _bounding_boxes(outlines: np.ndarray) -> np.ndarray:
    """Return the cheapest geometries that have the bounding boxes of the outlines."""
    import shapely

    return shapely.linestrings(np.stack([outlines.min(axis=1).T, outlines.max(axis=1).T], axis=1))


def _signed_areas(outlines: np.ndarray) -> np.ndarray:
    x, y = outlines - outlines[:, :1]
    return (x[:-1] * y[1:] - x[1:] * y[:-1]).sum(axis=0) / 2


def _intersection_areas_in_batches(
    some: np.ndarray, own: np.ndarray, others: np.ndarray, other: np.ndarray
) -> np.ndarray:
    """Intersect outlines `own` of `some` with outlines `other` of `others`, pair by pair.

    An area is negative if its two outlines run in opposite directions.
    """
    size = max(1, _SIDE_PAIRS_AT_ONCE // ((some.shape[1] - 1) * (others.shape[1] - 1)))
    areas = np.empty(own.size)
    for first in range(0, own.size, size):
        batch = slice(first, first + size)
        areas[batch] = _intersection_areas(some.take(own[batch], 2), others.take(other[batch], 2))
    return areas


def _intersection_areas(one: np.ndarray, other: np.ndarray) -> np.ndarray:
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


def _lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...i,...i", vectors, vectors))


def _normalised(vectors: Any) -> np.ndarray:
    return vectors / _lengths(vectors)[..., None]
