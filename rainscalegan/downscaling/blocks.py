"""Running a method over a domain of any size, in blocks that do not change the result."""

import dataclasses
import math
import uuid
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph
from dask.task_spec import DataNode

from rainscalegan.baselines.downscaler import Downscaler
from rainscalegan.fields import grids, map_projections, seasons, stacks, times
from rainscalegan.fields.coarsening import on_fine_grid, on_own_grid
from rainscalegan.fields.units import PER_HOUR, in_units, units_for_step
from rainscalegan.io.members import SOURCE as SOURCE_MEMBER
from rainscalegan.utils.errors import InputError, notify
from rainscalegan.utils.noise import Noise

MAX_WHOLE_FIELD_CELLS = 2**28

# Fine cells in one block, and along one side of it for a method that allows tiles.
BLOCK_CELLS = 2**22
BLOCK_SIDE = 1536
# Blocks that overlap in time repeat work, so they cover many steps and a smaller area.
LONG_BLOCK_STEPS = 24
LONG_BLOCK_SIDE = 512

# The noise of an input member's n-th fine member has the number n·_MEMBER_STRIDE + its own.
_MEMBER_STRIDE = 2**20
_SHORTEST_MONTH = 28 * times.DAY


def downscaled(
    coarse: xr.DataArray, method: Downscaler, members: int, seed: int, persistence: float = 0.0
) -> xr.DataArray:
    """The result is lazy."""
    flips = {} if method.keeps_order else grids.descending_axes(coarse)
    upright = coarse.isel(flips)
    # A global grid is rolled to start at 0°, so the result does not depend on the file's layout.
    turned, turn = (upright, 0) if method.keeps_order else grids.from_greenwich(upright)
    series = _each_series(turned)
    if method.ensemble_size is not None:
        series = [turned if "member" in turned.dims else turned.expand_dims("member")]
    method = method.adapted_to(series[0])
    if persistence and method.time_factor > 1:
        notify(f"{method.name} keeps a member's noise through time, so --persistence is not used.")
        persistence = 0.0
    members = members if method.ensemble_size is None else method.ensemble_size
    numbers = np.arange(members) * (_MEMBER_STRIDE if len(series) > 1 else 1)
    blocks = dask.array.concatenate(
        [
            fine_blocks(one, method, number + numbers, seed, persistence)
            for number, one in enumerate(series)
        ],
        axis=-4,
    )
    if turn and method.target is None:
        blocks = dask.array.roll(blocks, -turn * method.factor, axis=-1)
    frame = upright.isel(member=0, drop=True) if "member" in upright.dims else upright
    fine = _labelled(frame, blocks, method)
    fine = fine if method.target is not None else fine.isel(flips)
    fine = map_projections.with_current_attributes(fine)
    fine.attrs.update(model=method.name, seed=seed)
    if len(series) > 1 and (members > 1 or SOURCE_MEMBER in coarse.coords):
        sources = coarse[SOURCE_MEMBER if SOURCE_MEMBER in coarse.coords else "member"].values
        about = {"long_name": "member of the coarse input"}
        fine.coords[SOURCE_MEMBER] = "member", sources.repeat(members), about
    return fine


def _each_series(coarse: xr.DataArray) -> list[xr.DataArray]:
    """Split an ensemble into its members. Any other input is a single series."""
    if "member" not in coarse.dims:
        return [coarse]
    return [coarse.isel(member=number, drop=True) for number in range(coarse.sizes["member"])]


def _labelled(coarse: xr.DataArray, blocks: dask.array.Array, method: Downscaler) -> xr.DataArray:
    time_factor = method.time_factor
    if method.target is not None:
        fine = on_own_grid(coarse, blocks, method.target)
    else:
        fine = on_fine_grid(coarse, blocks, method.factor, time_factor)
        fine.attrs["factor"] = method.factor
    if method.inputs:
        fine = stacks.labelled(fine, method.outputs)
    if time_factor > 1:
        fine.attrs["time_factor"] = time_factor
        if stacks.is_rain(fine.attrs):
            fine = in_units(fine, units_for_step(fine.time.attrs[times.STEP]))
    return fine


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
    spans: tuple[_Span, _Span, _Span]
    noise: Noise

    def __call__(self, method: Downscaler, steps: np.ndarray) -> np.ndarray:
        _, rows, columns = self.spans
        coarse = steps[..., rows.cells, :][..., columns.cells]
        core = tuple(span.core for span in self.spans)
        return method.sample_core(coarse, self.noise, core)


def fine_blocks(
    coarse: xr.DataArray,
    method: Downscaler,
    members: np.ndarray,
    seed: int,
    persistence: float = 0.0,
) -> dask.array.Array:
    """Build the lazy fine array, with dimensions ([variable,] member, time, y, x).

    `method` must already be adapted to `coarse`.
    """
    member_groups, axes = _plan(coarse, method, members)
    source, keys = _in_time_spans(coarse, axes[0]), times.keys(coarse)
    # Several variables add a leading axis, which is never split into blocks.
    variables = [(len(method.outputs),)] if method.inputs else []
    first, source_first = [0] * len(variables), [0] * (coarse.ndim - 3)
    step, even = _even_steps(coarse) if persistence else (1, keys)
    evened = [
        {int(keys[at]): int(even[at]) for at in span.cells if keys[at] != even[at]}
        for span in axes[0]
    ]
    name = f"downscale-{uuid.uuid4().hex}"
    # The method has a key of its own, so that it travels to each worker once. As a task it could
    # run last, while the whole of a lazy input piled up.
    shared = f"method-{name}"
    tasks: dict[Any, Any] = {shared: DataNode(shared, method)}
    for m, t, y, x in np.ndindex(len(member_groups), *map(len, axes)):
        spans = steps, rows, columns = axes[0][t], axes[1][y], axes[2][x]
        place = member_groups[m], keys[steps.cells], rows.cells, columns.cells
        noise = Noise(seed, *place, persistence, step, evened[t])
        block = _Block(spans, noise)
        tasks[name, *first, m, t, y, x] = (block, shared, (source.name, *source_first, t, 0, 0))
    factors = method.time_factor, method.factor, method.factor
    chunks = (
        *variables,
        tuple(map(len, member_groups)),
        *(tuple(span.length * f for span in axis) for axis, f in zip(axes, factors, strict=True)),
    )
    if method.target is not None:
        chunks = (*chunks[:-2], *((length,) for length in method.target.shape))
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=[source])  # type: ignore[arg-type, list-item]
    return dask.array.Array(graph, name, chunks, meta=np.empty((0,) * len(chunks), np.float32))


def _even_steps(coarse: xr.DataArray) -> tuple[int, np.ndarray]:
    """Return the step, and `times.keys` moved so that consecutive steps are just that far apart."""
    stamps, keys = coarse.time.values, times.keys(coarse)
    if not times.has_dates(stamps):
        return 1, keys
    seconds = times.to_seconds(stamps)
    # The units hint at the step of a lone field, so that a file for each step is still a series.
    usual = times.HOUR if coarse.attrs.get("units") == PER_HOUR else times.DAY
    step = int(coarse.time.attrs.get(times.STEP) or times.spacing(seconds) or usual)
    repeats = keys - seconds
    if times.is_forecast(coarse) and repeats.any():
        # Where forecasts overlap, each must remember its own past and not another's.
        repeats = times.to_seconds(coarse[times.INIT].values) // 60 << 36
    if step >= _SHORTEST_MONTH and ((seconds - seconds[0]) % step).any():
        months = 12 * seasons.years_of(coarse) + seasons.months_of(coarse)
        return times.spacing(months) or 1, months + repeats
    return step, seconds[0] + (seconds - seconds[0] + step // 2) // step * step + repeats


def _plan(
    coarse: xr.DataArray, method: Downscaler, members: np.ndarray
) -> tuple[list[np.ndarray], list[list[_Span]]]:
    """Divide the members into groups, and the time, y and x axes into spans."""
    steps, rows, columns = coarse.shape[-3:]
    if method.halo is None and rows * columns * method.factor**2 > MAX_WHOLE_FIELD_CELLS:
        raise InputError(
            f"{grids.name_of(coarse)}: {method.name} works on whole fields, of at most "
            f"{MAX_WHOLE_FIELD_CELLS:,} fine cells. Crop the domain."
        )
    time_factor = method.time_factor
    side = max(1, (BLOCK_SIDE if time_factor == 1 else LONG_BLOCK_SIDE) // method.factor)
    space = [
        _spans(rows, side, method.halo, wraps=False),
        _spans(columns, side, method.halo, grids.wraps_around(coarse)),
    ]
    cells = math.prod(max(len(span.cells) for span in axis) for axis in space) * method.factor**2
    cells = method.target.size if method.target is not None else cells
    if method.time_halo:
        length = LONG_BLOCK_STEPS if method.halo is not None else 1 + BLOCK_CELLS // cells
        in_time = _spans(steps, min(length, LONG_BLOCK_STEPS), method.time_halo, wraps=False)
        together = max(1, 4 * BLOCK_CELLS // (cells * in_time[0].length * time_factor))
        # What is divided in time alone is downscaled next, one member at a time.
        together = together if method.factor > 1 else 1
        return _groups(members, together), [in_time, *space]
    fields = max(1, BLOCK_CELLS // cells)
    member_groups = [members] if "member" in coarse.dims else _groups(members, fields)
    length = max(1, fields // len(member_groups[0]))
    return member_groups, [_spans(steps, length, 0, wraps=False), *space]


def _in_time_spans(coarse: xr.DataArray, spans: list[_Span]) -> dask.array.Array:
    """The input with one chunk for each span of time, its halo included."""
    whole = [-1] * (coarse.ndim - 3)
    lengths = tuple(span.length for span in spans)
    source = dask.array.asarray(coarse.data).rechunk((*whole, lengths, -1, -1))
    if all(len(span.cells) == span.length for span in spans):
        return source
    parts = [source[..., span.cells[0] : span.cells[-1] + 1, :, :].rechunk(-1) for span in spans]
    return dask.array.concatenate(parts, axis=coarse.ndim - 3)


def _spans(length: int, size: int, halo: int | None, wraps: bool) -> list[_Span]:
    if halo is None:
        return [_Span(np.arange(length), slice(0, length))]
    spans = []
    for core in _groups(np.arange(length), size):
        first, stop = core[0] - halo, core[-1] + 1 + halo
        if not wraps:
            first, stop = max(first, 0), min(stop, length)
        spans.append(
            _Span(np.arange(first, stop) % length, slice(core[0] - first, core[-1] + 1 - first))
        )
    return spans


def _groups(values: np.ndarray, size: int) -> list[np.ndarray]:
    return [values[first : first + size] for first in range(0, len(values), size)]
