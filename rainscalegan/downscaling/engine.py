"""Running a method over a domain of any size, in blocks that do not change the result."""

import dataclasses
import math
import uuid

import dask.array
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph

from rainscalegan.data import grids, stacks, times
from rainscalegan.data.coarsening import on_fine_grid
from rainscalegan.data.reading.reader import as_field
from rainscalegan.data.reading.several import as_fields
from rainscalegan.downscaling.loading import load_model, require_factor
from rainscalegan.downscaling.protocol import Downscaler, JointDownscaler
from rainscalegan.errors import InputError, require_whole_number
from rainscalegan.files import PathLike
from rainscalegan.noise import Noise

DEFAULT_MODEL = "radar-conserving"
MAX_MEMBERS = 10_000
MAX_SEED = 2**31 - 1
MAX_WHOLE_FIELD_CELLS = 2**28

# Fine cells in one block, and along one side of it for a method that allows tiles.
BLOCK_CELLS = 2**22
BLOCK_SIDE = 1536


def downscale(
    coarse: stacks.Fields,
    model: PathLike | Downscaler = DEFAULT_MODEL,
    *,
    factor: int | None = None,
    members: int = 1,
    seed: int = 0,
) -> stacks.Fields:
    """Turn coarse rain, or a Dataset of coarse variables, into an ensemble of fine fields.

    A member depends only on the seed, its number and the time stamp, so it is the same however
    many members or steps are drawn with it.

    Args:
        coarse: rain with a `units` attribute, such as `open_field` returns; or a Dataset, such
            as `open_fields` returns. A model of several variables picks its own from it.
        model: what `load_model` returns, or a name or folder that it takes.
        factor: a baseline's factor. A network has its own.

    Returns:
        (member, time, y, x), on coordinates that nest in the coarse cells. Lazy if `coarse` is,
        and a Dataset if `coarse` is one or the model has several outputs.

    Raises:
        InputError: if the model is for another grid or factor, or an input is absent.
    """
    require_whole_number("The number of members", members, 1, MAX_MEMBERS)
    require_whole_number("The seed", seed, 0, MAX_SEED)
    if not isinstance(coarse, xr.Dataset):
        coarse = _one_series(as_field(coarse))
    method = model if isinstance(model, Downscaler) else load_model(model, factor=factor)
    require_factor(method.name, method.factor, factor)
    if not isinstance(method, JointDownscaler):
        given = as_fields(coarse) if isinstance(coarse, xr.Dataset) else coarse
        return stacks.for_each(given, lambda field: _downscale(field, method, members, seed))
    inputs = stacks.stack(as_fields(coarse, list(method.inputs)))
    fine = stacks.unstack(_downscale(inputs, method, members, seed))
    return fine if isinstance(coarse, xr.Dataset) or len(fine) > 1 else stacks.first(fine)  # type: ignore[return-value]


def _downscale(coarse: xr.DataArray, method: Downscaler, members: int, seed: int) -> xr.DataArray:
    """One field, or one stack."""
    coarse = _one_series(coarse)
    flips = grids.descending_axes(coarse)
    upright = coarse.isel(flips)
    # A global grid is worked on from 0° eastwards, wherever its file starts.
    turned, turn = grids.from_greenwich(upright)
    method = method.adapted_to(turned)
    blocks = _fine_blocks(turned, method, members, seed)
    if turn:
        blocks = dask.array.roll(blocks, -turn * method.factor, axis=-1)
    fine = on_fine_grid(upright, blocks, method.factor).isel(flips)
    if isinstance(method, JointDownscaler):
        fine = stacks.labelled(fine, method.outputs)
    fine.attrs.update(model=method.name, seed=seed, factor=method.factor)
    return fine if coarse.chunks is not None else fine.load(scheduler="synchronous")


def _one_series(coarse: xr.DataArray) -> xr.DataArray:
    if coarse.sizes.get("member", 1) > 1:
        raise InputError(f"{grids.name_of(coarse)} is an ensemble. Downscale one member at a time.")
    return coarse.squeeze("member", drop=True) if "member" in coarse.dims else coarse


@dataclasses.dataclass(frozen=True)
class _Span:
    """A block's coarse cells along one axis, with the halo around them."""

    cells: np.ndarray
    core: slice

    @property
    def length(self) -> int:
        return self.core.stop - self.core.start


@dataclasses.dataclass(frozen=True)
class _Block:
    method: Downscaler
    rows: _Span
    columns: _Span
    noise: Noise

    def __call__(self, steps: np.ndarray) -> np.ndarray:
        fine = self.method.sample(
            steps[..., self.rows.cells, :][..., self.columns.cells], self.noise
        )
        factor = self.method.factor
        rows, columns = (
            slice(span.core.start * factor, span.core.stop * factor)
            for span in (self.rows, self.columns)
        )
        return fine[..., rows, columns]


def _fine_blocks(
    coarse: xr.DataArray, method: Downscaler, members: int, seed: int
) -> dask.array.Array:
    rows, columns = coarse.shape[-2:]
    if method.halo is None and rows * columns * method.factor**2 > MAX_WHOLE_FIELD_CELLS:
        raise InputError(
            f"{grids.name_of(coarse)}: {method.name} works on whole fields, of at most "
            f"{MAX_WHOLE_FIELD_CELLS:,} fine cells. Crop the domain."
        )
    wraps = grids.wraps_around(coarse)
    row_spans, column_spans = _spans(rows, method, wraps=False), _spans(columns, method, wraps)
    cells = math.prod(max(len(span.cells) for span in axis) for axis in (row_spans, column_spans))
    fields_per_block = max(1, BLOCK_CELLS // (cells * method.factor**2))
    member_groups = _groups(np.arange(members), fields_per_block)
    time_groups = _groups(_time_keys(coarse), fields_per_block // len(member_groups[0]))
    # A stack's variables are one more axis, in a single block.
    variables = [(len(method.outputs),)] if isinstance(method, JointDownscaler) else []
    whole, first = [-1] * len(variables), [0] * len(variables)
    source = dask.array.asarray(coarse.data).rechunk((*whole, tuple(map(len, time_groups)), -1, -1))

    name, tasks = f"downscale-{uuid.uuid4().hex}", {}
    for m, t, y, x in np.ndindex(
        len(member_groups), len(time_groups), len(row_spans), len(column_spans)
    ):
        rows_here, columns_here = row_spans[y], column_spans[x]
        noise = Noise(seed, member_groups[m], time_groups[t], rows_here.cells, columns_here.cells)
        block = _Block(method, rows_here, columns_here, noise)
        tasks[name, *first, m, t, y, x] = (block, (source.name, *first, t, 0, 0))
    chunks = (
        *variables,
        tuple(map(len, member_groups)),
        tuple(map(len, time_groups)),
        tuple(span.length * method.factor for span in row_spans),
        tuple(span.length * method.factor for span in column_spans),
    )
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=[source])  # type: ignore[arg-type]
    return dask.array.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), np.float32))


def _spans(length: int, method: Downscaler, wraps: bool) -> list[_Span]:
    if method.halo is None:
        return [_Span(np.arange(length), slice(0, length))]
    spans = []
    for core in _groups(np.arange(length), max(1, BLOCK_SIDE // method.factor)):
        first, stop = core[0] - method.halo, core[-1] + 1 + method.halo
        if not wraps:
            first, stop = max(first, 0), min(stop, length)
        spans.append(
            _Span(np.arange(first, stop) % length, slice(core[0] - first, core[-1] + 1 - first))
        )
    return spans


def _groups(values: np.ndarray, size: int) -> list[np.ndarray]:
    return [values[first : first + size] for first in range(0, len(values), size)]


def _time_keys(coarse: xr.DataArray) -> np.ndarray:
    """Each step's stamp, told apart by its turn where tiles share one."""
    seconds = times.to_seconds(coarse.time.values)
    order = np.argsort(seconds, kind="stable")
    turn = np.empty_like(seconds)
    turn[order] = np.arange(seconds.size) - np.searchsorted(seconds[order], seconds[order])
    return seconds + (turn << 40)
