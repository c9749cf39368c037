"""Variables for the formats that store each map on its own, as GRIB and ODIM do."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

BOUNDS = "time_bnds"
DEPTH = {"standard_name": "lwe_thickness_of_precipitation_amount", "units": "mm"}


class _Layers(BackendArray):
    def __init__(self, readers: np.ndarray, grid_shape: tuple[int, ...], dtype: Any) -> None:
        self.readers = readers
        self.shape, self.dtype = (*readers.shape, *grid_shape), np.dtype(dtype)

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple) -> np.ndarray:
        readers = self.readers[*key[: self.readers.ndim], ...]
        maps = np.empty((*readers.shape, *self.shape[self.readers.ndim :]), self.dtype)
        for place, read in np.ndenumerate(readers):
            maps[place] = np.nan if read is None else read()
        return maps[..., *key[self.readers.ndim :]]


def lazy_variable(
    readers: dict[tuple[int, ...], Callable[[], np.ndarray]],
    sizes: dict[str, int],
    attributes: dict[str, Any],
    dtype: Any = np.float32,
) -> xr.Variable:
    """A variable whose maps are read when needed. A place without a reader is missing."""
    shape, leading = tuple(sizes.values()), len(next(iter(readers)))
    table = np.full(shape[:leading], None, object)
    for place, read in readers.items():
        table[place] = read
    data = indexing.LazilyIndexedArray(_Layers(table, shape[leading:], dtype))
    return xr.Variable(tuple(sizes), data, attributes)


def time_axis(ends: np.ndarray, starts: np.ndarray | None = None) -> dict[str, xr.Variable]:
    """Build a time axis from seconds since 1970, with bounds if `starts` is given."""

    def dates(seconds: np.ndarray) -> np.ndarray:
        return np.asarray(seconds).astype("datetime64[s]").astype("datetime64[ns]")

    if starts is None:
        return {"time": xr.Variable("time", dates(ends))}
    return {
        "time": xr.Variable("time", dates(ends), {"bounds": BOUNDS}),
        BOUNDS: xr.Variable(("time", "bnds"), dates(np.stack([starts, ends], axis=1))),
    }
