"""Exact quantiles of more values than memory holds, by counting their bits in two passes."""

from collections.abc import Iterator, Sequence

import dask
import numpy as np

from rainscalegan import arrays, computing

_HALF = 16
_BINS = 2**_HALF
_SIGN = np.uint32(2**31)


def quantiles(fields: arrays.Array, shares: np.ndarray | Sequence[float]) -> np.ndarray:
    """As `np.nanquantile` of all cells of float32 (…, time, y, x), dry ones included."""
    blocks = arrays.in_blocks(fields).to_delayed().ravel()
    upper = _counted([dask.delayed(_upper_counts)(block) for block in blocks])
    positions = np.asarray(shares) * (upper.sum() - 1)
    ranks = np.concatenate([np.floor(positions), np.ceil(positions)]).astype(np.int64)
    bins = np.searchsorted(upper.cumsum(), ranks, side="right")
    wanted, rows = np.unique(bins, return_inverse=True)
    lower = _counted([dask.delayed(_lower_counts)(block, wanted) for block in blocks])
    within = ranks - (upper.cumsum() - upper)[bins]
    places = (lower.cumsum(axis=1)[rows] <= within[:, None]).sum(axis=1)
    below, above = _values((bins << _HALF | places).astype(np.uint32)).reshape(2, -1).astype(float)
    return below + (above - below) * (positions % 1)


def _counted(parts: list) -> np.ndarray:
    return computing.compute(computing.summed(parts), label="Quantiles", threaded=True)[0]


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
