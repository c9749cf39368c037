"""A network of forecasts as a downscaling method."""

import dataclasses
from typing import Self

import numpy as np
import xarray as xr

from rainscalegan.fields import grids, times
from rainscalegan.fields.regridding import Regridder
from rainscalegan.fields.units import require_same_units
from rainscalegan.recipes.forecasts.batches import network_inputs
from rainscalegan.recipes.forecasts.settings import ForecastRecipe
from rainscalegan.recipes.trained_model import BATCH_CELLS, TrainedModel
from rainscalegan.utils.errors import InputError
from rainscalegan.utils.noise import Noise


@dataclasses.dataclass(frozen=True, eq=False)
class ForecastNetwork(TrainedModel):
    """Downscales deterministically to the observations' grid, from any grid that covers it."""

    target: xr.DataArray = dataclasses.field(init=False)
    recipe: ForecastRecipe
    regrid: Regridder | None = None
    series: xr.DataArray | None = None

    def adapted_to(self, coarse: xr.DataArray) -> Self:
        require_same_units(coarse, self.inputs, self.name)
        if not times.is_forecast(coarse):
            raise InputError(
                f"{grids.name_of(coarse)} is not a forecast with start dates and leads, which "
                f"{self.name} needs."
            )
        return dataclasses.replace(
            self, regrid=Regridder.between(coarse, self.target), series=coarse
        )

    def sample(self, coarse: np.ndarray, noise: Noise) -> np.ndarray:
        assert self.regrid and self.series is not None
        leads = times.leads(self.series)[times.positions(self.series, noise.times)]
        fine = np.empty((1, len(noise.members), len(leads), *self.target.shape), np.float32)
        size = max(1, BATCH_CELLS // self.target.size)
        for first in range(0, len(leads), size):
            part = slice(first, first + size)
            fields = self.regrid(coarse[:, part])
            scaled = self.generate(network_inputs(self.recipe, self.encoding, fields, leads[part]))
            rain = self.encoding.fine.unscale(np.moveaxis(scaled, -1, 0))
            fine[0, :, part] = np.where(np.isnan(fields).any(axis=0), np.nan, rain)
        return fine
