"""Running sums of rain over durations such as six hours."""

import datetime
import functools
import re
import uuid
from collections.abc import Sequence
from typing import Any

import dask.array
import numpy as np
import xarray as xr
from dask.highlevelgraph import HighLevelGraph

from rainscalegan.fields import grids, times, units
from rainscalegan.utils.arrays import CACHED_VALUES
from rainscalegan.utils.errors import InputError, wrong_type

_SECONDS = {"m": 60, "h": times.HOUR, "d": times.DAY}
_DURATION = re.compile(r"(\d{1,6}(?:\.\d+)?) ?(min(?:ute)?s?|h(?:ours?|rs?)?|d(?:ays?)?)")


def seconds_in(duration: object) -> int:
    if isinstance(duration, np.timedelta64):
        duration = duration.astype("m8[s]").item()
    if isinstance(duration, datetime.timedelta):
        seconds = duration.total_seconds()
    elif isinstance(duration, str) and (match := _DURATION.fullmatch(duration.strip().lower())):
        seconds = float(match[1]) * _SECONDS[match[2][0]]
    else:
        seconds = 0
    if seconds < 1:
        raise wrong_type("duration", duration, "a length of time such as 30min, 6h or 2d")
    return round(seconds)


def label(seconds: int, typed: object = "") -> str:
    """Spell a duration as it can be typed: 90min, 6h, 2d. Days that were typed as hours stay so."""
    if not seconds % times.DAY and not (isinstance(typed, str) and "h" in typed.lower()):
        return f"{seconds // times.DAY}d"
    return f"{seconds / 60:g}min" if seconds % times.HOUR else f"{seconds // times.HOUR}h"


def step_of(field: xr.DataArray) -> int:
    if not (times.STEP in field.time.attrs and times.has_dates(field.time.values)):
        raise InputError(
            f"{grids.name_of(field)} has one step or no dates, so it cannot be summed over time. "
            "Give a series with a CF time axis."
        )
    return int(field.time.attrs[times.STEP])


def ends_a_sum(field: xr.DataArray, seconds: int) -> np.ndarray:
    """Whether each step is the last of enough unbroken ones to fill the duration."""
    name, step = grids.name_of(field), step_of(field)
    if seconds % step:
        raise InputError(
            f"{name} has steps of {times.describe_duration(step)}, which do not add up to "
            f"{label(seconds)}. Give a multiple of the step, or shorten the steps with "
            "`downscale --time-factor`."
        )
    is_break = np.diff(times.to_seconds(field.time.values)) != step
    if times.is_forecast(field):
        is_break |= np.diff(times.to_seconds(field[times.INIT].values)) != 0
    index = np.arange(field.sizes["time"])
    run_starts = np.maximum.accumulate(index * np.append(True, is_break))
    is_whole = index - run_starts >= seconds // step - 1
    if not is_whole.any():
        raise InputError(
            f"{name} has no {label(seconds)} without a gap. Give a shorter --duration."
        )
    return is_whole


def running_sums(
    blocks: dask.array.Array, field: xr.DataArray, lengths: Sequence[int]
) -> list[dask.array.Array]:
    """For each length, the mm that end with each step, from rates on the steps of `field`.

    The rates are (member, time, …). A sum is missing if any step is, or if it would span a gap.
    """
    to_depth = step_of(field) / units.SECONDS[field.units]
    factors = [np.where(ends_a_sum(field, seconds), to_depth, np.nan) for seconds in lengths]
    return _running(blocks, [seconds // step_of(field) for seconds in lengths], factors)


def running_means(
    blocks: dask.array.Array, field: xr.DataArray, lengths: Sequence[int]
) -> list[dask.array.Array]:
    """As `running_sums`, but the mean of the steps, and 0 across a gap."""
    counts = [seconds // step_of(field) for seconds in lengths]
    factors = [ends_a_sum(field, seconds) * step_of(field) / seconds for seconds in lengths]
    return _running(blocks, counts, factors)


def _running(
    blocks: dask.array.Array, counts: list[int], factors: list[np.ndarray]
) -> list[dask.array.Array]:
    """Sum each count of steps up to each step, and multiply each sum by its factor.

    Each block hands its last steps on to the next. Dask's own overlap would take the blocks out
    of order, and hold more of them the longer the series is.
    """
    name, reach = f"running-{uuid.uuid4().hex}", max(counts) - 1
    each = np.split(np.array(factors, np.float32), np.cumsum(blocks.chunks[1])[:-1], axis=1)
    graph: dict[Any, tuple] = {}
    for member, step, *space in np.ndindex(blocks.numblocks):
        place = member, step, *space
        before = (f"last-{name}", member, step - 1, *space) if step and reach else None
        given = (blocks.name, *place), before, reach
        graph[(name, 0, *place)] = _sums, *given, np.array(counts), each[step]
        graph[(f"last-{name}", *place)] = _last_steps, *given
    layers = HighLevelGraph.from_collections(name, graph, [blocks])  # type: ignore[list-item]
    return list(dask.array.Array(layers, name, ((len(counts),), *blocks.chunks), np.float32))


def _last_steps(block: np.ndarray, before: np.ndarray | None, reach: int) -> np.ndarray:
    return _joined(block[:, -reach:], before, reach)[:, -reach:].copy()


def _joined(block: np.ndarray, before: np.ndarray | None, reach: int) -> np.ndarray:
    if before is None:
        before = np.zeros((len(block), reach, *block.shape[2:]), block.dtype)
    return np.concatenate([before, block], axis=1) if reach else block


def _sums(
    block: np.ndarray,
    before: np.ndarray | None,
    reach: int,
    counts: np.ndarray,
    factors: np.ndarray,
) -> np.ndarray:
    totals = np.empty((len(counts), *block.shape), np.float32)
    factors = factors.reshape(len(counts), 1, -1, *[1] * (block.ndim - 2))
    # A strip of rows stays in the processor's cache through all the additions.
    height = max(1, CACHED_VALUES // 4 * block.shape[2] // block.size)
    for first in range(0, block.shape[2], height):
        strip = np.s_[:, :, first : first + height]
        steps = _joined(block[strip], None if before is None else before[strip], reach)
        for total, own, factor in zip(totals, _window_sums(steps, counts), factors, strict=True):
            np.multiply(own, factor, out=total[strip])
    return totals


def _window_sums(steps: np.ndarray, counts: np.ndarray) -> list[np.ndarray]:
    """For each count, the sums that end with the steps at which the largest count's can."""
    # Sums of 1, 2, 4, … steps add up to any count. Differences of a cumulative sum would leave
    # rounding in dry hours, and a missing step would spoil all later ones.
    most = int(counts.max())
    spans, firsts, length = steps, most - counts, steps.shape[1] + 1 - most
    parts: list[list[np.ndarray]] = [[] for _ in counts]
    for width in (2**power for power in range(most.bit_length())):
        if width > 1:
            spans = spans[:, : -width // 2] + spans[:, width // 2 :]
        for index in np.flatnonzero(counts & width):
            parts[index].append(spans[:, firsts[index] : firsts[index] + length])
            firsts[index] += width
    return [functools.reduce(np.add, own) for own in parts]
