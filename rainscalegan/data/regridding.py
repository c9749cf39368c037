"""Interpolation from a coarse grid to a fine one, which need not nest in it."""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from rainscalegan.data import grids
from rainscalegan.errors import InputError


def cubic_weights_at(positions: np.ndarray, length: int) -> np.ndarray:
    """Cubic convolution (Keys 1981) at fractional indices of an axis, with its ends repeated."""
    weights = np.zeros((positions.size, length), np.float32)
    for offset in range(-1, 3):
        cells = np.floor(positions).astype(int) + offset
        distance = np.abs(positions - cells)
        near = np.polyval([1.5, -2.5, 0, 1], distance)
        far = np.polyval([-0.5, 2.5, -4, 2], distance)
        weights[np.arange(positions.size), cells.clip(0, length - 1)] += np.where(
            distance <= 1, near, far
        )
    return weights


def linear_weights(length: int, factor: int) -> np.ndarray:
    """The (fine, coarse) matrix of linear interpolation between centres, constant past the ends."""
    centres = ((np.arange(length * factor) + 0.5) / factor - 0.5).clip(0, length - 1)
    return np.maximum(1 - np.abs(centres[:, None] - np.arange(length)), 0).astype(np.float32)


def cubic_weights(length: int, factor: int) -> np.ndarray:
    """The (fine, coarse) matrix of cubic convolution along one axis, with its ends repeated."""
    return cubic_weights_at((np.arange(length * factor) + 0.5) / factor - 0.5, length)


@dataclasses.dataclass(frozen=True)
class Regridder:
    """Bicubic interpolation. Cells that the target masks or the source does not cover are NaN."""

    rows: np.ndarray
    columns: np.ndarray
    valid: np.ndarray

    @classmethod
    def between(cls, source: xr.DataArray, target: xr.DataArray) -> "Regridder":
        """Build a regridder onto the grid of `target`, a (y, x) field. All axes must ascend."""
        places = [
            _positions(source, own, target, other)
            for own, other in zip(
                grids.spatial_dims(source), grids.spatial_dims(target), strict=True
            )
        ]
        inside = [
            np.abs(p - (n - 1) / 2) <= n / 2 + 1e-3
            for p, n in zip(places, source.shape[-2:], strict=True)
        ]
        valid = np.outer(*inside) & target.notnull().values
        if not valid.any():
            raise InputError(
                f"{grids.name_of(source)} ({grids.describe_grid(source)}) and "
                f"{grids.name_of(target)} ({grids.describe_grid(target)}) have no area in common. "
                "Give forecasts that cover the observations."
            )
        rows, columns = map(cubic_weights_at, places, source.shape[-2:])
        return cls(rows, columns, valid)

    def __call__(self, coarse: np.ndarray) -> np.ndarray:
        is_missing = np.isnan(coarse)
        fine = self.rows @ np.where(is_missing, 0, coarse) @ self.columns.T
        valid = self.valid
        if is_missing.any():
            valid = valid & (np.abs(self.rows) @ is_missing @ np.abs(self.columns).T == 0)
        return np.where(valid, fine, np.float32(np.nan))


def _positions(source: xr.DataArray, own: str, target: xr.DataArray, other: str) -> np.ndarray:
    available, wanted = grids.axis_values(source, own), grids.axis_values(target, other)
    is_longitude = own in source.coords and grids.is_longitude(source[own])
    if available is None or wanted is None or available.size < 2:
        raise InputError(
            f"{grids.name_of(source)} and {grids.name_of(target)} both need coordinates along "
            f"{own}, on at least two cells, to be put on one grid."
        )
    cell = available[1] - available[0]
    if is_longitude:
        wanted = (wanted - available[0] + cell / 2) % 360 + available[0] - cell / 2
    ends = available[0] - 1e3 * cell, available[-1] + 1e3 * (available[-1] - available[-2])
    indices = [-1e3, *range(available.size), available.size - 1 + 1e3]
    return np.interp(wanted, [ends[0], *available, ends[1]], indices)


def template_of(fine: xr.DataArray) -> xr.DataArray:
    """Return the time mean of a field, which records its grid and its missing cells."""
    mean = fine.mean("time").astype(np.float32).compute()
    mean.encoding["source"] = grids.name_of(fine)
    return mean


def template_to_json(template: xr.DataArray) -> dict[str, Any]:
    axes = {
        dim: {
            "dims": [dim],
            "data": template[dim].values.tolist(),
            "attrs": {
                key: text for key, text in template[dim].attrs.items() if isinstance(text, str)
            },
        }
        for dim in grids.spatial_dims(template)
    }
    values = [
        [None if np.isnan(value) else round(value, 4) for value in row]
        for row in template.values.tolist()
    ]
    return {"dims": list(template.dims), "coords": axes, "data": values}


def template_from_json(stored: dict[str, Any]) -> xr.DataArray:
    template = xr.DataArray.from_dict(stored | {"data": np.array(stored["data"], np.float32)})
    template.encoding["source"] = "the model's fine grid"
    return template
