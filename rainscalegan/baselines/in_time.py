"""Any spatial baseline, followed by linear interpolation in time."""

import dataclasses
from typing import ClassVar, Self

import numpy as np
import xarray as xr

from rainscalegan.data import times
from rainscalegan.data.regridding import linear_weights
from rainscalegan.noise import Noise
from rainscalegan.protocol import Core, Downscaler, on_fine_cells


@dataclasses.dataclass(frozen=True)
class InterpolatedInTime:
    """A member keeps one random field through time, as in Glawion et al. (2025)."""

    spatial: Downscaler
    time_factor: int

    time_halo: ClassVar[int] = 1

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
        fields = self.spatial.sample(coarse, dataclasses.replace(noise, times=0 * noise.times))
        fields = fields[
            ..., on_fine_cells(core[1], self.factor), on_fine_cells(core[2], self.factor)
        ]
        steps = on_fine_cells(core[0], self.time_factor)
        weights = linear_weights(len(coarse), self.time_factor)[steps]
        flat = fields.reshape(*fields.shape[:2], -1)
        fine = weights @ np.nan_to_num(flat)
        if (is_missing := np.isnan(flat)).any():
            # A missing step stays missing, and does not dry its neighbours.
            fine /= np.maximum(weights @ ~is_missing, 1e-6)
            fine[is_missing[:, core[0]].repeat(self.time_factor, axis=1)] = np.nan
        return fine.reshape(len(fields), -1, *fields.shape[2:])
