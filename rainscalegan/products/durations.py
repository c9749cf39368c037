"""Running sums of rain over durations such as six hours."""

import datetime
import functools
import re
from typing import Any

import dask.array
import numpy as np
import xarray as xr

from rainscalegan.fields import grids, times, units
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


def label(seconds: int) -> str:
    """Spell a duration as it can be typed: 90min, 24h, 2d."""
    if seconds > times.DAY and not seconds % times.DAY:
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


def running_sums(blocks: dask.array.Array, field: xr.DataArray, seconds: int) -> dask.array.Array:
    """The depth in mm that ends with each step, from rates, (member, time, …), on `field`'s steps.

    A sum is missing if any of its steps is, or if it would reach across a gap.
    """
    to_depth = step_of(field) / units.SECONDS[field.units]
    factors = np.where(ends_a_sum(field, seconds), to_depth, np.nan).astype(np.float32)
    return _running(blocks, seconds // step_of(field), factors)


def running_means(blocks: dask.array.Array, field: xr.DataArray, seconds: int) -> dask.array.Array:
    count = seconds // step_of(field)
    return _running(blocks, count, (ends_a_sum(field, seconds) / count).astype(np.float32))


def _running(blocks: dask.array.Array, count: int, factors: np.ndarray) -> dask.array.Array:
    """Sum `count` steps up to each one, and multiply each sum by its step's factor."""
    if count > 1:
        enough = dask.array.overlap.ensure_minimum_chunksize(count - 1, blocks.chunks[1])
        blocks = blocks.rechunk({1: enough})
    wider = (
        dask.array.overlap.overlap_internal(blocks, {1: (count - 1, 0)}) if count > 1 else blocks
    )
    summed = functools.partial(_sums_of_block, count=count, factors=factors)
    return wider.map_blocks(summed, chunks=blocks.chunks, meta=blocks._meta)


def _sums_of_block(
    block: np.ndarray, count: int, factors: np.ndarray, block_info: Any = None
) -> np.ndarray:
    """Every block but the first comes with the `count` - 1 steps before it."""
    first, last = block_info[None]["array-location"][1]
    result = np.empty((len(block), last - first, *block.shape[2:]), np.float32)
    whole = max(0, block.shape[1] - count + 1)
    result[:, : last - first - whole] = 0
    total = result[:, last - first - whole :]
    total[...] = 0
    # Sums of 1, 2, 4, … steps add up to any count. Differences of a cumulative sum would leave
    # rounding in dry hours, and a missing step would spoil all later ones.
    done = 0
    for width in (2**power for power in range(count.bit_length())):
        if width > 1:
            block = block[:, : -width // 2] + block[:, width // 2 :]
        if count & width:
            total += block[:, done : done + whole]
            done += width
    result *= factors[first:last].reshape(-1, *[1] * (block.ndim - 2))
    return result
