"""Moving between a fine grid and the coarse grid whose cells it subdivides."""

import numpy as np
import scipy
import xarray as xr

from rainscalegan.fields import grids, map_projections, summing, templates, times
from rainscalegan.utils.arrays import Array
from rainscalegan.utils.errors import InputError, require_whole_number

MAX_FACTOR = 64
MAX_TIME_FACTOR = 288

_ROUNDING_DEGREES = 1e-3


def on_coarse_grid(fine: xr.DataArray, factor: int, time_factor: int = 1) -> xr.DataArray:
    """Average a field or a stack over blocks of cells, and over `time_factor` steps."""
    require_divisible(fine, factor)
    data = coarse_means(fine.data, factor)
    coordinates = {
        name: _coarsen_coordinate(fine[name], factor) for name in grids.spatial_coords(fine)
    }
    coarse = map_projections.with_current_attributes(_on_new_grid(fine, data, coordinates))
    for name in ("factor", "time_factor"):
        coarse.attrs.pop(name, None)
    require_whole_number("The time factor", time_factor, 1, MAX_TIME_FACTOR)
    if time_factor == 1:
        return coarse
    step = coarse.time.attrs.get(times.STEP) or times.require_unbroken(coarse)
    return summing.sum_over(coarse, time_factor * step)


def require_divisible(fine: xr.DataArray, factor: int) -> None:
    require_whole_number("The factor", factor, 2, MAX_FACTOR)
    if any(length % factor for length in fine.shape[-2:]):
        raise InputError(
            f"{grids.name_of(fine)}: factor {factor} does not divide the "
            f"{grids.describe_shape(fine.shape)} grid. Choose another factor, or crop the grid "
            f"with `rainscalegan prepare --multiple-of {factor}`."
        )


def block_sum(values: np.ndarray, factor: int) -> np.ndarray:
    *leading, rows, columns = values.shape
    # Summing over rows first is vectorised, and leaves less work for the slower sum over columns.
    by_rows = values.reshape(*leading, rows // factor, factor, columns).sum(axis=-2)
    return by_rows.reshape(*leading, rows // factor, columns // factor, factor).sum(axis=-1)


def block_mean(values: np.ndarray, factor: int) -> np.ndarray:
    """The mean of the valid cells of each block of the last two axes."""
    total = block_sum(values, factor)
    if not np.isnan(total).any():
        return total / factor**2
    valid = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        return block_sum(np.where(valid, values, 0), factor) / block_sum(
            valid.astype(values.dtype), factor
        )


def coarse_means(values: Array, factor: int) -> Array:
    """`block_mean`, lazily if the values are lazy."""
    if isinstance(values, np.ndarray):
        return block_mean(values, factor)
    whole = values.rechunk({values.ndim - 2: -1, values.ndim - 1: -1})
    chunks = (*whole.chunks[:-2], *((length // factor,) for length in whole.shape[-2:]))
    return whole.map_blocks(block_mean, factor, chunks=chunks, dtype=np.float32)


def space_time_mean(values: np.ndarray, factor: int, time_factor: int) -> np.ndarray:
    """`block_mean` of (time, y, x), over each `time_factor` steps."""
    return block_mean(values.reshape(-1, time_factor, *values.shape[1:]).mean(axis=1), factor)


def repeat_cells(values: np.ndarray, factor: int) -> np.ndarray:
    return values.repeat(factor, axis=-1).repeat(factor, axis=-2)


def on_fine_grid(
    coarse: xr.DataArray, data: Array, factor: int, time_factor: int = 1
) -> xr.DataArray:
    """Label a ([variable,] member, time, y, x) array with coordinates that nest in the cells."""
    coordinates = grids.spatial_coords(coarse)
    if factor > 1:
        coordinates = {name: _refine_coordinate(coarse[name], factor) for name in coordinates}
    if time_factor > 1:
        for name, along in coarse.time.coords.items():
            if along.dims == ("time",):
                coordinates[str(name)] = along.variable[np.arange(along.size).repeat(time_factor)]
        coordinates["time"] = times.subdivided(coarse, time_factor)
    return _on_new_grid(_with_members(coarse, data), data, coordinates)


def on_own_grid(coarse: xr.DataArray, data: Array, target: xr.DataArray) -> xr.DataArray:
    """Label a ([variable,] member, time, y, x) array with the grid of `target`."""
    return templates.on_grid(_with_members(coarse, data), data, target)


def _with_members(coarse: xr.DataArray, data: Array) -> xr.DataArray:
    frame = coarse.isel(variable=[0] * len(data)) if data.ndim == 5 else coarse
    members = frame.expand_dims(member=np.arange(data.shape[-4]), axis=data.ndim - 4)
    members.member.attrs["standard_name"] = "realization"
    return members


def _on_new_grid(
    field: xr.DataArray, data: Array, coordinates: dict[str, xr.Variable]
) -> xr.DataArray:
    spatial = set(grids.spatial_dims(field))
    others = {
        name: coordinate.variable
        for name, coordinate in field.coords.items()
        if not spatial & set(coordinate.dims)
    }
    result = xr.DataArray(data, others | coordinates, field.dims, field.name, field.attrs)
    result.encoding["source"] = grids.name_of(field)
    return result


def _coarsen_coordinate(coordinate: xr.DataArray, factor: int) -> xr.Variable:
    values = xr.Variable(coordinate.dims, grids.continuous(coordinate))
    means = values.coarsen(dict.fromkeys(values.dims, factor), "mean")
    return xr.Variable(coordinate.dims, means.values, coordinate.attrs)


def _refine_coordinate(coordinate: xr.DataArray, factor: int) -> xr.Variable:
    values = grids.continuous(coordinate)
    for axis, length in enumerate(values.shape):
        if length == 1:
            raise InputError(
                f"The grid is one cell wide along {coordinate.dims[axis]}, so the size of its "
                "cells is unknown. Use a domain of at least 2×2 cells."
            )
        edges = _interpolate(values, np.arange(length + 1) - 0.5, axis)
        centres = (np.arange(length * factor) + 0.5) / factor
        values = _interpolate(edges, centres, axis)
        # A fine row may lie on the pole, as it did before coarsening, but not past it.
        if grids.is_latitude(coordinate):
            if np.abs(values).max() > 90 + _ROUNDING_DEGREES:
                values = _interpolate(edges.clip(-90, 90), centres, axis)
            values = values.clip(-90, 90)
    return xr.Variable(coordinate.dims, values, coordinate.attrs)


def _interpolate(values: np.ndarray, positions: np.ndarray, axis: int) -> np.ndarray:
    indices = np.arange(values.shape[axis])
    line = scipy.interpolate.make_interp_spline(indices, values, k=1, axis=axis, check_finite=False)
    return line(positions)
