"""Probabilities, quantiles and maxima over members or time. Missing values are left out.

Rain comes in blocks, (member, time, …). A reduction over time is a target of `computing.store`,
which takes each block once, in any order, and keeps nothing that grows with the steps.
"""

import dataclasses
import math
import tempfile
from collections.abc import Sequence
from typing import Any, Literal

import dask.array
import numpy as np

from rainscalegan.utils import computing

Place = tuple[slice, ...]

_SORTED_AT_ONCE = 2**21
_COLUMNS_AT_ONCE = 2**15
_MOST_RANKS_KEPT = 10
_MOST_PIECES = 16


@dataclasses.dataclass(frozen=True)
class Statistic:
    kind: Literal["exceed", "quantile", "maximum"]
    value: float = math.nan
    """The threshold, or the quantile's level."""

    def over_members(self, blocks: dask.array.Array) -> dask.array.Array:
        """Reduce lazily to (time, …). Each block must hold all the members."""
        return blocks.map_blocks(
            self._of_members, drop_axis=0, dtype=np.float32, meta=np.empty(0, "f4")
        )

    def over_time(self, series: Sequence[dask.array.Array]) -> list[np.ndarray]:
        """Reduce each series to (member, …), in one pass over the input that they share."""
        if self.kind == "quantile":
            with tempfile.TemporaryFile() as file:
                stores = [_Quantiles(one.shape, file) for one in series]
                computing.store(series, stores, label="Reading")
                return [one.at(self.value) for one in stores]
        one_period = np.zeros(series[0].shape[1], int)
        if self.kind == "maximum":
            return [one.maxima[:, 0] for one in maxima_of_periods(series, one_period)]
        counts = [_Exceedances(one.shape, self.value) for one in series]
        computing.store(series, counts, label="Reading")
        return [_share(one.above, one.valid) for one in counts]

    def _of_members(self, block: np.ndarray) -> np.ndarray:
        if self.kind == "maximum":
            return np.fmax.reduce(block)
        if self.kind == "exceed":
            return _share(_count(block > self.value, 0), _count(~np.isnan(block), 0))
        columns = block.reshape(len(block), -1)
        parts = [
            _quantile_of_columns(columns[:, first : first + _COLUMNS_AT_ONCE], self.value)
            for first in range(0, columns.shape[1], _COLUMNS_AT_ONCE)
        ]
        return np.concatenate(parts).reshape(block.shape[1:])


def with_members_together(blocks: dask.array.Array) -> dask.array.Array:
    """Join the members, and cut each block's steps so that the blocks do not grow."""
    pieces = min(blocks.numblocks[0], _MOST_PIECES)
    steps = [
        part.size for whole in blocks.chunks[1] for part in np.array_split(range(whole), pieces)
    ]
    return blocks.rechunk({0: -1, 1: tuple(filter(None, steps))}, threshold=math.inf)


class Maxima:
    """The maximum and the number of valid steps in each period, (member, period, …)."""

    def __init__(self, shape: tuple[int, ...], periods: np.ndarray) -> None:
        self.periods = periods
        self.maxima = np.full((shape[0], periods.max() + 1, *shape[2:]), np.nan, np.float32)
        self.valid = np.zeros(self.maxima.shape, np.int32)

    def __setitem__(self, place: Place, block: np.ndarray) -> None:
        periods = self.periods[place[1]]
        starts = np.flatnonzero(np.diff(periods, prepend=-1))
        for period, part in zip(periods[starts], np.split(block, starts[1:], 1), strict=True):
            so_far = self.maxima[place[0], period]
            np.fmax(so_far, np.fmax.reduce(part, 1), out=so_far)
            self.valid[place[0], period] += part.shape[1] - _count(np.isnan(part), 1)


def maxima_of_periods(series: Sequence[dask.array.Array], periods: np.ndarray) -> list[Maxima]:
    """`periods` numbers each step's period, from 0."""
    found = [Maxima(one.shape, periods) for one in series]
    computing.store(series, found, label="Reading")
    return found


class _Exceedances:
    def __init__(self, shape: tuple[int, ...], threshold: float) -> None:
        self.threshold = threshold
        self.above, self.valid = np.zeros((2, shape[0], *shape[2:]), np.int32)

    def __setitem__(self, place: Place, block: np.ndarray) -> None:
        self.above[place[0]] += _count(block > self.threshold, 1)
        self.valid[place[0]] += block.shape[1] - _count(np.isnan(block), 1)


class _Quantiles:
    """An exact quantile needs all of a cell's steps, so they wait in a scratch file."""

    def __init__(self, shape: tuple[int, ...], file: Any) -> None:
        self.shape, self.file = shape, file
        self.stored: list[list[tuple[int, int]]] = [[] for _ in range(shape[0])]
        """For each member, the offset and the steps of each piece, which is (cell, time)."""

    def __setitem__(self, place: Place, block: np.ndarray) -> None:
        for pieces, steps in zip(self.stored[place[0]], block, strict=True):
            pieces.append((self.file.tell(), len(steps)))
            # Strips of odd width transpose within the cache, even on a grid of 2ⁿ cells.
            cells, width = steps.reshape(len(steps), -1), _COLUMNS_AT_ONCE // len(steps) | 1
            for first in range(0, cells.shape[1], width):
                strip = cells[:, first : first + width].copy()
                self.file.write(strip.T.astype(np.float32, order="C").data)

    def at(self, level: float) -> np.ndarray:
        cells, width = math.prod(self.shape[2:]), max(1, _SORTED_AT_ONCE // self.shape[1])
        parts = [
            _quantile(self._read(pieces, first, min(width, cells - first)), level)
            for pieces in self.stored
            for first in range(0, cells, width)
        ]
        return np.concatenate(parts).reshape(self.shape[0], *self.shape[2:])

    def _read(self, pieces: list[tuple[int, int]], first: int, cells: int) -> np.ndarray:
        parts = []
        for offset, steps in pieces:
            self.file.seek(offset + 4 * first * steps)
            parts.append(np.frombuffer(self.file.read(4 * cells * steps), "f4").reshape(cells, -1))
        return np.concatenate(parts, axis=1)


def _quantile_of_columns(columns: np.ndarray, level: float) -> np.ndarray:
    """Sorting many short rows is slow, so the few highest values are found by insertion."""
    position = (1 - level) * (len(columns) - 1)  # Counted from the highest.
    if (ranks := math.ceil(position) + 1) > _MOST_RANKS_KEPT:
        return _quantile(columns.T.copy(), level)
    highest: list[np.ndarray] = []
    for values in columns:
        for rank, kept in enumerate(highest):
            highest[rank], values = np.maximum(kept, values), np.minimum(kept, values)
        highest = [*highest, values][:ranks]
    high = highest[math.floor(position)]
    result = high + (highest[-1] - high) * np.float32(position % 1)
    # One missing member has made its column missing.
    if (is_ragged := np.isnan(result) & ~np.isnan(np.fmax.reduce(columns))).any():
        result[is_ragged] = _quantile(columns.T[is_ragged], level)
    return result


def _quantile(rows: np.ndarray, level: float) -> np.ndarray:
    """As `np.nanquantile` of each row, which would loop over them in Python. Sorts in place."""
    rows.sort()
    last: Any = rows.shape[1] - 1
    each: Any = slice(None)
    if np.isnan(rows[:, -1]).any():  # Missing values sort last.
        last, each = (last - np.isnan(rows).sum(axis=1)).clip(0), np.arange(len(rows))
    below = np.floor(level * last).astype(int)
    low, high = rows[each, below], rows[each, np.minimum(below + 1, last)]
    return low + (high - low) * np.float32(level * last - below)


def _count(flags: np.ndarray, axis: int) -> np.ndarray:
    # Narrow integers add several times as fast as NumPy's default.
    counts = flags.view(np.uint8).sum(axis, np.min_scalar_type(flags.shape[axis]))
    return counts.astype(np.int32)


def _share(some: np.ndarray, of: np.ndarray) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return np.divide(some, of, dtype=np.float32)
