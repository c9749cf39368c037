"""Baselines that put forecasts on the observations' grid (Jin et al. 2023)."""

import dataclasses
from typing import Self

import numpy as np
import xarray as xr

from rainscalegan.baselines.downscaler import Downscaler
from rainscalegan.baselines.quantile_mapping import map_quantiles
from rainscalegan.datasets import hindcasts
from rainscalegan.datasets.dataset import Dataset
from rainscalegan.fields import grids, stacks, times
from rainscalegan.fields.regridding import Regridder
from rainscalegan.fields.templates import template_of
from rainscalegan.utils import arrays
from rainscalegan.utils.errors import InputError
from rainscalegan.utils.noise import Noise

WINDOW_DAYS = 15


@dataclasses.dataclass(frozen=True, eq=False)
class Regridded(Downscaler):
    """Bicubic interpolation, with undershoots set to zero."""

    hindcast: Dataset
    observations: xr.DataArray
    target: xr.DataArray
    regrid: Regridder | None = None
    series: xr.DataArray | None = None
    """The forecast that is being downscaled."""

    name = "bicubic"

    @classmethod
    def of(cls, hindcast: Dataset) -> Self:
        forecasts, observations = hindcasts.forecasts_of(hindcast), hindcasts.observed(hindcast)
        observations.encoding["source"] = hindcast.name
        # Only the mask is kept, because the mean rain would leak the year that is held out.
        coast = 0 * template_of(observations)
        past, observed = arrays.load_arrays(forecasts.data, observations.data)
        hindcast = dataclasses.replace(hindcast, covariates=forecasts.copy(data=past))
        return cls(hindcast, observations.copy(data=observed), coast)

    def adapted_to(self, coarse: xr.DataArray) -> Self:
        stacks.require_rain(coarse, self.name)
        return dataclasses.replace(
            self, regrid=Regridder.between(coarse, self.target), series=coarse
        )

    def sample(self, coarse: np.ndarray, noise: Noise) -> np.ndarray:
        assert self.regrid
        return np.maximum(self.regrid(coarse), 0)[None].repeat(len(noise.members), axis=0)

    def _require_forecast(self, coarse: xr.DataArray) -> None:
        if not times.is_forecast(coarse) or coarse.time.attrs.get(times.STEP) != times.DAY:
            raise InputError(
                f"{grids.name_of(coarse)} is not a daily forecast with start dates and leads, "
                f"which {self.name} needs."
            )


@dataclasses.dataclass(frozen=True, eq=False)
class QuantileMapping(Regridded):
    """x → F⁻¹ₒ(F_f(x)) for each cell, date and lead.

    Both distributions come from the hindcast's steps within a week of that date and that lead.
    The days that the forecasts of the same year cover are left out.
    """

    name = "quantile mapping"

    @property
    def ensemble_size(self) -> int:
        return 0 if self.series is None else self.series.sizes["member"]

    def adapted_to(self, coarse: xr.DataArray) -> Self:
        self._require_forecast(coarse)
        hindcasts.years_of(self.hindcast)
        return super().adapted_to(coarse)

    def sample(self, coarse: np.ndarray, noise: Noise) -> np.ndarray:
        assert self.regrid and self.series is not None
        past = hindcasts.forecasts_of(self.hindcast)
        rain, regrid = past.sel(variable="pr").values, Regridder.between(past, self.target)
        fine, valid = np.maximum(self.regrid(coarse), 0), self.regrid.valid
        draws = noise.uniform(0, valid.shape)
        for step, (steps, days) in enumerate(self._pools(past, noise)):
            fine[:, step, valid] = map_quantiles(
                fine[:, step, valid],
                np.maximum(regrid(rain[:, steps])[..., valid], 0).reshape(-1, valid.sum()),
                self.observations.values[np.unique(days)][:, valid],
                draws[:, step, valid],
            )
        return fine

    def _pools(self, past: xr.DataArray, noise: Noise) -> list[tuple[np.ndarray, np.ndarray]]:
        """For each step of a block, the hindcast's steps in its window, and their observations."""
        assert self.series is not None
        steps, days = hindcasts.paired(past, self.observations)
        leads, dates, numbers = (
            f(past)[steps] for f in (times.leads, times.days_of_year, times.days)
        )
        block, pools = self.series.isel(time=times.positions(self.series, noise.times)), []
        own = times.leads(block), times.days_of_year(block), hindcasts.start_years(block)
        for lead, date, year in zip(*own, strict=True):
            apart = np.maximum(np.abs(leads - lead), np.abs((dates - date + 182) % 365 - 182))
            is_used = apart <= WINDOW_DAYS // 2
            for forecasts in (self.series, past):
                if year in hindcasts.start_years(forecasts):
                    is_used &= ~hindcasts.is_held_out(numbers, forecasts, year)
            if not is_used.any():
                raise InputError(
                    f"{self.hindcast.name} has no forecast of another year within a week of lead "
                    f"{lead:g} and day {date} of the year. Give a hindcast with the same starts."
                )
            pools.append((steps[is_used], days[is_used]))
        return pools


@dataclasses.dataclass(frozen=True, eq=False)
class Climatology(Regridded):
    """The other years' observations of the same calendar day. It ignores the forecast's values."""

    years: np.ndarray | None = None

    name = "climatology"

    @property
    def ensemble_size(self) -> int:
        return 0 if self.years is None else len(self.years)

    def adapted_to(self, coarse: xr.DataArray) -> Self:
        self._require_forecast(coarse)
        years = hindcasts.other_years(self.observations, coarse)
        return dataclasses.replace(super().adapted_to(coarse), years=years)

    def sample(self, coarse: np.ndarray, noise: Noise) -> np.ndarray:
        assert self.years is not None and self.series is not None
        steps = times.positions(self.series, noise.times)
        return self.observations.values[self.years[np.ix_(noise.members, steps)]]
