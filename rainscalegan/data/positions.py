"""Where the centres of one grid's cells lie on another grid, as fractional indices."""

import numpy as np
import scipy.spatial
import xarray as xr

from rainscalegan.data import grids, projections
from rainscalegan.errors import InputError

_NEWTON_STEPS = 4
_FAR = 1e3
_POINTS_AT_ONCE = 2**15


def positions_on(source: xr.DataArray, target: xr.DataArray) -> np.ndarray:
    """The source's row and column at each of the target's cells, (2, y, x)."""
    if not grids.have_parallel_axes(source, target):
        return _on_curved_grid(source, target)
    pairs = zip(grids.spatial_dims(source), grids.spatial_dims(target), strict=True)
    axes = [along_axis(source, own, target, other) for own, other in pairs]
    return np.array(np.meshgrid(*axes, indexing="ij"))


def along_axis(source: xr.DataArray, own: str, target: xr.DataArray, other: str) -> np.ndarray:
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


def is_within(positions: np.ndarray, length: int) -> np.ndarray:
    """Whether positions lie in the cells of an axis, which reach half a cell past its centres."""
    return np.abs(positions - (length - 1) / 2) <= length / 2 + 1e-3


def _on_curved_grid(source: xr.DataArray, target: xr.DataArray) -> np.ndarray:
    given = grids.unit_vectors(*projections.degrees_of(source))
    tree = scipy.spatial.KDTree(np.nan_to_num(given.reshape(-1, 3), nan=_FAR), balanced_tree=False)
    degrees = projections.degrees_of(target).reshape(2, -1)
    placed = np.flatnonzero(np.isfinite(degrees).all(axis=0))
    positions = np.full(degrees.shape, -_FAR)
    for first in range(0, placed.size, _POINTS_AT_ONCE):
        cells = placed[first : first + _POINTS_AT_ONCE]
        positions[:, cells] = _located(grids.unit_vectors(*degrees[:, cells]), given, tree).T
    return positions.reshape(2, *target.shape[-2:])


def _located(points: np.ndarray, given: np.ndarray, tree: scipy.spatial.KDTree) -> np.ndarray:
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
