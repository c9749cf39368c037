"""Nearest-neighbour, bilinear and bicubic interpolation in space, and linear in time."""

import dataclasses
from typing import Self

import numpy as np
import scipy.ndimage
import xarray as xr

from rainscalegan.baselines.downscaler import Core, Downscaler, on_fine_cells
from rainscalegan.fields import times
from rainscalegan.fields.coarsening import repeat_cells
from rainscalegan.fields.regridding import cubic_weights, linear_weights
from rainscalegan.fields.stacks import is_rain
from rainscalegan.utils.noise import Noise


@dataclasses.dataclass(frozen=True)
class Nearest(Downscaler):
    factor: int = dataclasses.field(default=8, metadata={"settable": False})

    name = "nearest"
    halo = 0

    def sample(self, coarse: np.ndarray, noise: Noise) -> np.ndarray:
        return self._interpolate(coarse)[None].repeat(len(noise.members), axis=0)

    def _interpolate(self, coarse: np.ndarray) -> np.ndarray:
        return repeat_cells(coarse, self.factor)


@dataclasses.dataclass(frozen=True)
class Bicubic(Nearest):
    """Cubic convolution (Keys 1981), with rain's undershoots set to zero."""

    lowest: float = dataclasses.field(default=0.0, metadata={"settable": False})

    name = "bicubic"
    halo = 4

    def adapted_to(self, coarse: xr.DataArray) -> Self:
        return dataclasses.replace(self, lowest=0.0 if is_rain(coarse.attrs) else -np.inf)

    def _interpolate(self, coarse: np.ndarray) -> np.ndarray:
        rows, columns = (self._weights(length) for length in coarse.shape[-2:])
        missing = np.isnan(coarse)
        fine = np.maximum(rows @ _filled(coarse, missing) @ columns.T, self.lowest)
        return np.where(repeat_cells(missing, self.factor), np.nan, fine)

    def _weights(self, length: int) -> np.ndarray:
        return cubic_weights(length, self.factor)


@dataclasses.dataclass(frozen=True)
class Bilinear(Bicubic):
    name = "bilinear"

    def _weights(self, length: int) -> np.ndarray:
        return linear_weights(length, self.factor)


def _filled(coarse: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Missing cells take the mean of their neighbourhood, so that a coast does not dry out."""
    if not missing.any():
        return coarse
    window = np.ones((1, 5, 5))
    total = scipy.ndimage.convolve(np.nan_to_num(coarse), window, mode="constant")
    count = scipy.ndimage.convolve((~missing).astype(np.float32), window, mode="constant")
    return np.where(missing, total / np.maximum(count, 1), coarse)


@dataclasses.dataclass(frozen=True)
class InterpolatedInTime(Downscaler):
    """A member keeps one random field through time, as in Glawion et al. (2025)."""

    spatial: Downscaler
    time_factor: int

    time_halo = 1

    @property
    def name(self) -> str:
        is_trilinear = self.spatial.name == "bilinear"
        return "trilinear" if is_trilinear else f"{self.spatial.name}, interpolated in time"

    @property
    def factor(self) -> int:
        return self.spatial.factor

    @property
    def halo(self) -> int | None:
        return self.spatial.halo

    def adapted_to(self, coarse: xr.DataArray) -> Self:
        times.require_unbroken(coarse)
        return dataclasses.replace(self, spatial=self.spatial.adapted_to(coarse))

    def sample_core(self, coarse: np.ndarray, noise: Noise, core: Core) -> np.ndarray:
        same_noise = dataclasses.replace(noise, times=0 * noise.times)
        fields = self.spatial.sample_core(coarse, same_noise, core)
        steps = on_fine_cells(core[0], self.time_factor)
        weights = linear_weights(len(coarse), self.time_factor)[steps]
        flat = fields.reshape(*fields.shape[:2], -1)
        fine = weights @ np.nan_to_num(flat)
        if (is_missing := np.isnan(flat)).any():
            # A missing step stays missing, and does not dry its neighbours.
            fine /= np.maximum(weights @ ~is_missing, 1e-6)
            fine[is_missing[:, core[0]].repeat(self.time_factor, axis=1)] = np.nan
        return fine.reshape(len(fields), -1, *fields.shape[2:])
