"""Choosing the fields of a split that are trained on or scored."""

import functools

import numpy as np
import xarray as xr

from rainscalegan import arrays
from rainscalegan.arrays import Array
from rainscalegan.data import times


def is_wet(fields: np.ndarray, min_mean: float) -> np.ndarray:
    """Whether each (y, x) field has rain, and at least `min_mean` over its valid cells."""
    valid = ~np.isnan(fields)
    means = fields.sum(axis=(-2, -1), where=valid) / np.maximum(valid.sum(axis=(-2, -1)), 1)
    return (means > 0) & (means >= min_mean)


def wet_steps(series: Array, min_mean: float) -> np.ndarray:
    return arrays.for_each_step(functools.partial(is_wet, min_mean=min_mean), series)


def as_tiles(field: xr.DataArray, size: int, offsets: tuple[int, ...]) -> xr.DataArray:
    values = field.data
    tiles = [values[:, y : y + size, x : x + size] for y in offsets for x in offsets]
    frame = field[:, :size, :size].isel(time=np.arange(len(values)).repeat(len(tiles)))
    frame = frame.assign_coords(time=frame.time.assign_attrs({times.TILES: len(tiles)}).variable)
    return frame.copy(data=np.stack(tiles, axis=1).reshape(-1, size, size))


def evenly_spaced(fields: Array, max_cells: int) -> np.ndarray:
    """Every n-th field, with the smallest n that leaves about `max_cells` cells at most."""
    return np.asarray(fields[:: -(-fields.size // max_cells)])
