"""The copula model as a downscaling method."""

import dataclasses
from typing import ClassVar, Self

import numpy as np
import xarray as xr

from rainscalegan.data import seasons, times
from rainscalegan.data.units import require_same_units
from rainscalegan.gan.encoding import Encoding
from rainscalegan.gan.method import Generate, OfStacks
from rainscalegan.models.copula.batches import predictors, season
from rainscalegan.noise import Noise
from rainscalegan.protocol import Core


@dataclasses.dataclass(frozen=True, eq=False)
class CopulaNetwork(OfStacks):
    """Predictors on the model's coarse cells → rain on the observations' grid."""

    name: str
    encoding: Encoding
    generate: Generate
    year_seconds: float = 0.0

    factor: ClassVar[int] = 1
    halo: ClassVar[int | None] = None
    time_factor: ClassVar[int] = 1
    time_halo: ClassVar[int] = 1

    @property
    def target(self) -> xr.DataArray:
        assert self.encoding.target is not None
        return self.encoding.target

    def adapted_to(self, coarse: xr.DataArray) -> Self:
        times.require_step(coarse, self.encoding.step_seconds, self.name)
        seasons.require_seasons(coarse, self.encoding.months, self.name)
        require_same_units(coarse, self.inputs, self.name)
        return dataclasses.replace(self, year_seconds=times.year_seconds(coarse))

    def sample_core(self, coarse: np.ndarray, noise: Noise, core: Core) -> np.ndarray:
        assert self.encoding.step_seconds and self.cells is not None
        neighbours = times.neighbouring_steps(noise.times, self.encoding.step_seconds)[:, core[0]]
        noise = dataclasses.replace(noise, times=noise.times[core[0]])
        condition = {
            "coarse": predictors(self.encoding, coarse, neighbours),
            "season": season(noise.times, self.year_seconds),
        }
        shapes = self.generate.noise_shapes(coarse.shape[-2:])
        draws = [noise.normal(stream, one).reshape(-1, *one) for stream, one in enumerate(shapes)]
        rain = self.generate(condition, draws) * np.float32(self.encoding.fine.width[0] ** 2)
        rain = rain.reshape(1, len(noise.members), -1, *self.target.shape)
        is_absent = np.isnan(coarse[:, core[0]]).all(axis=(2, 3)).any(axis=0)
        return np.where(is_absent[:, None, None] | np.isnan(self.target.values), np.nan, rain)
