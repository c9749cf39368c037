"""Putting fields on another grid: conservatively for rain, and bilinearly for other variables."""

import dataclasses
import functools
import hashlib
import itertools

import numpy as np
import scipy.sparse
import xarray as xr

from rainscalegan import arrays
from rainscalegan.data import grids, history, overlaps, positions, projections, stacks, templates
from rainscalegan.errors import InputError, notify

MAX_CELLS = 2**25

# A smaller share of a cell is only the rounding of two edges that coincide.
_SLIVER = 1e-4


@dataclasses.dataclass(frozen=True)
class Remap:
    """A weighted mean of the valid source cells. Where there are none, the result is missing."""

    weights: scipy.sparse.csr_array
    shape: tuple[int, ...]

    @classmethod
    def between(cls, source: xr.DataArray, target: xr.DataArray, *, conservative: bool) -> "Remap":
        """The source's axes must ascend."""
        _require_comparable(source, target)
        weights = _weights(_Grid.of(source), _Grid.of(grids.ascending(target)), conservative)
        if flips := grids.descending_axes(target):
            cells = np.arange(weights.shape[0]).reshape(target.shape[-2:])
            weights = weights[
                xr.Variable(grids.spatial_dims(target), cells).isel(flips).data.ravel()
            ]
        remap = cls(weights, target.shape[-2:])
        if not (remap.coverage > _SLIVER).any():
            raise InputError(
                f"{grids.name_of(source)} ({grids.describe_grid(source)}) and "
                f"{grids.name_of(target)} ({grids.describe_grid(target)}) have no area in common. "
                "Give files of the same region."
            )
        return remap

    @property
    def coverage(self) -> np.ndarray:
        """The share of each target cell that lies within the source's grid."""
        return self.weights.sum(axis=1).reshape(self.shape)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        columns = values.reshape(-1, self.weights.shape[1]).T
        is_valid = ~np.isnan(columns)
        total = self.weights @ np.where(is_valid, columns, 0)
        weight = self.weights @ is_valid.astype(np.float32)
        means = total / np.where(weight > _SLIVER, weight, np.nan)
        return means.T.reshape(*values.shape[:-2], *self.shape).astype(np.float32)


def regrid(field: xr.DataArray, like: xr.DataArray, *, quietly: bool = False) -> xr.DataArray:
    """One variable on the grid of `like`, lazily if it is lazy. The user is told, and so is the
    field's history. Cells that are already those of `like` are only selected."""
    is_needed, like = like.notnull().values if like.ndim == 2 else True, templates.frame_of(like)
    if grids.has_cells_of(field, like):
        return grids.on_grid_of(field, like)
    is_rain, source = stacks.is_rain(field.attrs), grids.ascending(field)
    remap = Remap.between(source, like, conservative=is_rain)
    steps = max(1, arrays.BLOCK_VALUES // max(*remap.weights.shape))
    blocks = arrays.in_blocks(source.data, (*[1] * (source.ndim - 3), steps, -1, -1))
    chunks = (*blocks.chunks[:-2], *((length,) for length in like.shape))
    lazy = blocks.map_blocks(remap, chunks=chunks, meta=np.empty((0,) * source.ndim, np.float32))
    result = templates.on_grid(source, lazy, like)
    step = (
        f"regridded {'conservatively' if is_rain else 'bilinearly'} from "
        f"{grids.describe_grid(field)} to {grids.describe_grid(like)}"
    )
    if not quietly:
        outside = int(((remap.coverage <= _SLIVER) & is_needed).sum())
        rest = f" {outside} of those cells lie outside it, and are missing." * bool(outside)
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
class _Grid:
    """A grid that equals any other with the same cells, whichever field it came from."""

    digest: bytes
    frame: xr.DataArray = dataclasses.field(compare=False)

    @classmethod
    def of(cls, field: xr.DataArray) -> "_Grid":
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
def _weights(source: _Grid, target: _Grid, conservative: bool) -> scipy.sparse.csr_array:
    build = overlaps.overlap_shares if conservative else _bilinear
    return build(source.frame, target.frame).astype(np.float32, copy=False)


def _require_comparable(source: xr.DataArray, target: xr.DataArray) -> None:
    names = f"{grids.name_of(source)} and {grids.name_of(target)}"
    if min(*source.shape[-2:], *target.shape[-2:]) < 2:
        raise InputError(f"{names} need at least 2×2 cells each, to know the cells' size.")
    if grids.have_parallel_axes(source, target):
        return
    for field in (source, target):
        if not grids.latitude_and_longitude(projections.with_degrees(field)):
            raise InputError(
                f"{names} are on different grids, and {grids.name_of(field)} has neither latitudes "
                "and longitudes nor a map projection. Add them, so that it can be regridded."
            )
        if (cells := field.shape[-2] * field.shape[-1]) > MAX_CELLS:
            raise InputError(
                f"{grids.name_of(field)} has {cells:,} cells, and at most {MAX_CELLS:,} are "
                "regridded between projections. Crop it with `rainscalegan prepare --bbox`."
            )


def _bilinear(source: xr.DataArray, target: xr.DataArray) -> scipy.sparse.csr_array:
    """Between the outermost centres and the grid's edge, the values are held constant."""
    (rows, columns), wraps = source.shape[-2:], grids.wraps_around(source)
    y, x = positions.positions_on(source, target).reshape(2, -1)
    cells = np.flatnonzero(positions.is_within(y, rows) & positions.is_within(x, columns))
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
