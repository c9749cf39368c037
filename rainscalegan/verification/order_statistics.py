"""Exact quantiles of more values than memory holds, by counting their bits in two passes."""

import functools
from collections.abc import Callable, Iterator, Sequence

import dask
import numpy as np

from rainscalegan.utils import arrays, computing
from rainscalegan.verification import ensembles

_HALF = 16
_BINS = 2**_HALF
_SIGN = np.uint32(2**31)
_ROUNDING = 1e-3


def quantiles(
    fields: arrays.Array, shares: np.ndarray | Sequence[float], *, is_ragged: bool = False
) -> np.ndarray:
    """As `np.nanquantile` of all cells of float32 (…, time, y, x), dry ones included.

    With `is_ragged`, the members that a cell has share the weight of those that it lacks.
    """
    blocks = arrays.in_blocks(fields).to_delayed().ravel()
    if is_ragged:
        largest = [dask.delayed(ensembles.sizes)(block).max() for block in blocks]
        most = max(computing.compute(*largest, label="Quantiles", threaded=True))

    def counted(count: Callable[..., np.ndarray]) -> np.ndarray:
        count = functools.partial(_weighted, count, most) if is_ragged else count
        parts = [dask.delayed(count)(block) for block in blocks]
        return computing.compute(computing.summed(parts), label="Quantiles", threaded=True)[0]

    upper = counted(_upper_counts)
    positions = np.asarray(shares) * (np.rint(upper.sum()) - 1)
    # Weighted counts add up to whole numbers only within rounding.
    ranks = np.concatenate([np.floor(positions), np.ceil(positions)]) + _ROUNDING
    bins = np.searchsorted(upper.cumsum(), ranks, side="right")
    wanted, rows = np.unique(bins, return_inverse=True)
    lower = counted(functools.partial(_lower_counts, wanted=wanted))
    within = ranks - (upper.cumsum() - upper)[bins]
    places = (lower.cumsum(axis=1)[rows] <= within[:, None]).sum(axis=1)
    below, above = _values((bins << _HALF | places).astype(np.uint32)).reshape(2, -1).astype(float)
    return below + (above - below) * (positions % 1)


def _weighted(count: Callable[..., np.ndarray], most: int, members: np.ndarray) -> np.ndarray:
    """Count the cells of each ensemble size apart, since all their values weigh the same."""
    sizes = ensembles.sizes(members)
    total = 0.0 * count(members[:0])
    for size in np.flatnonzero(np.bincount(sizes.ravel())[1:]) + 1:
        total += most / size * count(members[:, sizes == size])
    return total


def _keys(values: np.ndarray) -> Iterator[np.ndarray]:
    """Map the valid values to unsigned integers that sort in the same order, a piece at a time."""
    flags = ["external_loop", "buffered", "zerosize_ok"]
    options = {"op_dtypes": ["float32"], "casting": "unsafe", "buffersize": arrays.CACHED_VALUES}
    for piece in np.nditer(values, flags, **options):  # type: ignore[call-overload]
        is_missing = np.isnan(piece)
        bits = (piece[~is_missing] if is_missing.any() else piece).view(np.int32)
        # A negative value has all its bits flipped, and any other only its sign.
        keys = (bits >> 31).view(np.uint32)
        keys |= _SIGN
        keys ^= bits.view(np.uint32)
        yield keys


def _values(keys: np.ndarray) -> np.ndarray:
    return np.where(keys & _SIGN, keys ^ _SIGN, ~keys).view(np.float32)


def _upper_counts(values: np.ndarray) -> np.ndarray:
    counts = np.zeros(_BINS, np.int64)
    for keys in _keys(values):
        counts += np.bincount(keys >> _HALF, minlength=_BINS)
    return counts


def _lower_counts(values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Count the lower 16 bits of the keys whose upper 16 bits are `wanted`, one row for each."""
    row_of, places = np.full(_BINS, -1, np.int32), [np.zeros(0, np.int64)]
    row_of[wanted] = np.arange(wanted.size)
    for keys in _keys(values):
        keys = keys[keys >= np.uint32(wanted[0] << _HALF)]  # For the tail, this leaves few.
        rows = row_of[keys >> _HALF]
        places.append(rows[rows >= 0] * _BINS + keys[rows >= 0] % _BINS)
    return np.bincount(np.concatenate(places), minlength=wanted.size * _BINS).reshape(-1, _BINS)
