"""Interpolation from a coarse grid to a fine one, which need not nest in it."""

import dataclasses

import numpy as np
import xarray as xr

from rainscalegan.data import grids, positions
from rainscalegan.errors import InputError


def cubic_weights_at(places: np.ndarray, length: int) -> np.ndarray:
    """Cubic convolution (Keys 1981) at fractional indices of an axis, with its ends repeated."""
    weights = np.zeros((places.size, length), np.float32)
    for offset in range(-1, 3):
        cells = np.floor(places).astype(int) + offset
        distance = np.abs(places - cells)
        near = np.polyval([1.5, -2.5, 0, 1], distance)
        far = np.polyval([-0.5, 2.5, -4, 2], distance)
        weights[np.arange(places.size), cells.clip(0, length - 1)] += np.where(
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
            positions.along_axis(source, own, target, other)
            for own, other in zip(
                grids.spatial_dims(source), grids.spatial_dims(target), strict=True
            )
        ]
        inside = map(positions.is_within, places, source.shape[-2:])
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
