"""Arrays that may be larger than memory: lazy in Dask, or mapped from a scratch file."""

import functools
import itertools
import math
import os
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator
from typing import Any

import dask.array
import numpy as np

from rainscalegan.utils import computing
from rainscalegan.utils.errors import InputError

Array = np.ndarray | dask.array.Array

IN_MEMORY_VALUES = 2**28
BLOCK_VALUES = 2**23
CACHED_VALUES = 2**18
"""Several passes over this many values stay in the processor's cache."""


def is_large(*arrays: Array) -> bool:
    return sum(values.size for values in arrays) > IN_MEMORY_VALUES


def in_blocks(values: Array, chunks: Any = None) -> dask.array.Array:
    """Wrap an array in Dask without copying it. By default it is split only along time."""
    if chunks is None:
        steps = max(1, BLOCK_VALUES * values.shape[-3] // max(values.size, 1))
        chunks = (*[-1] * (values.ndim - 3), steps, -1, -1)
    if isinstance(values, dask.array.Array):
        return values.rechunk(chunks)
    chunks, name = dask.array.core.normalize_chunks(chunks, values.shape), uuid.uuid4().hex
    keys = itertools.product([name], *(range(len(axis)) for axis in chunks))
    views = (values[place] for place in dask.array.core.slices_from_chunks(chunks))
    return dask.array.Array(dict(zip(keys, views, strict=True)), name, chunks, values.dtype)


def load_arrays(*arrays: Array) -> list[np.ndarray]:
    """Load arrays for random access: into memory, or if large together into mapped files."""
    lazy = {id(one): one for one in arrays if isinstance(one, dask.array.Array)}
    home_for = _scratch_file if is_large(*lazy.values()) else _in_memory
    homes = {key: home_for(one) for key, one in lazy.items()}
    if lazy:
        computing.store(list(lazy.values()), list(homes.values()), label="Reading")
    return [one if isinstance(one, np.ndarray) else homes[id(one)] for one in arrays]


def staged(*arrays: Array) -> list[Array]:
    """Compute arrays that will be read several times, locally or on the cluster's workers."""
    if computing.cluster():
        return list(dask.persist(*map(in_blocks, arrays)))
    return list(load_arrays(*arrays))


def for_each_step(function: Callable[[np.ndarray], np.ndarray], values: Array) -> np.ndarray:
    """Apply a function from (time, y, x) to one value a step, a block at a time."""
    blocks = in_blocks(values).to_delayed().ravel()
    return np.concatenate(computing.compute(*map(dask.delayed(function), blocks), label="Reading"))


def indices_in(available: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Find each wanted value among unsorted ones. An absent value gets a neighbour's index."""
    order = np.argsort(available)
    return order[np.searchsorted(available, wanted, sorter=order).clip(max=available.size - 1)]


def extreme(which: np.ufunc, values: Array, axis: int | tuple[int, ...] | None) -> np.ndarray:
    """`np.fmin` or `np.fmax` along axes: NaN, and no warning, where all values are missing."""
    if isinstance(values, np.ndarray):
        return which.reduce(values, axis)
    # Dask reads the function's signature, which a ufunc's method lacks before NumPy 2.4.
    reduce = functools.partial(_reduced, which)
    lazy = dask.array.reduction(values, reduce, reduce, axis, dtype=values.dtype)
    return computing.compute(lazy, label="Reading")[0]


def _reduced(which: np.ufunc, values: np.ndarray, axis: Any, keepdims: bool) -> np.ndarray:
    return which.reduce(values, axis, keepdims=keepdims)


def in_order(values: Array) -> Iterator[np.ndarray]:
    """Yield contiguous pieces that together hold the values in C order."""
    for index in np.ndindex(values.shape[:-3]):
        series = values[index]
        steps = max(1, 4 * BLOCK_VALUES // math.prod(series.shape[1:]))
        for first in range(0, len(series), steps):
            yield np.ascontiguousarray(series[first : first + steps])


def _in_memory(values: Array) -> np.ndarray:
    return np.empty(values.shape, values.dtype)


def _scratch_file(values: Array) -> np.ndarray:
    folder = tempfile.gettempdir()
    if values.nbytes > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"{values.nbytes / 1e9:.3g} GB of values are too many for memory, and {folder} has "
            f"{free / 1e9:.3g} GB free for them. Point TMPDIR at a larger disk, or crop the data."
        )
    # The file has no name, so it is deleted with the array, even if the process is killed.
    with tempfile.TemporaryFile() as file:
        if hasattr(os, "posix_fallocate"):
            # Reserve the space, since writing to a mapped file on a full disk kills the process.
            os.posix_fallocate(file.fileno(), 0, int(values.nbytes))
        return np.asarray(np.memmap(file, values.dtype, "w+", shape=values.shape))
