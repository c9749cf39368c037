"""Quantile mapping in each fine cell, from the past of a model to the observed past."""

import dataclasses
from typing import ClassVar, Self

import numpy as np
import xarray as xr

from rainscalegan import arrays
from rainscalegan.baselines.quantiles import for_dry_values, map_quantiles
from rainscalegan.data import grids, remapping, seasons, stacks, templates, times
from rainscalegan.data.units import in_units
from rainscalegan.errors import InputError
from rainscalegan.noise import Noise

MAX_VALUES = 2**29


@dataclasses.dataclass(frozen=True, eq=False)
class CellMapping:
    """Bilinear interpolation, and then quantile mapping in each fine cell and season."""

    historical: xr.DataArray
    observed: xr.DataArray
    target: xr.DataArray
    interpolate: remapping.Remap | None = None
    series: xr.DataArray | None = None

    factor: ClassVar[int] = 1
    halo: ClassVar[int | None] = None

    @classmethod
    def of(cls, historical: xr.DataArray, observed: xr.DataArray) -> Self:
        """The two need no day in common."""
        historical, observed = map(grids.ascending, (historical, observed))
        if (values := max(len(historical), len(observed)) * observed[0].size) > MAX_VALUES:
            raise InputError(
                f"Quantile mapping holds a record of at most {MAX_VALUES:,} fine values, and "
                f"{grids.name_of(observed)} gives {values:,}. Crop it, or use the default model."
            )
        land = templates.template_of(observed)
        remapping.require_cover(
            historical, land, "Crop the observations with `rainscalegan prepare`."
        )
        past, true = arrays.held(historical.data, observed.data)
        return cls(historical.copy(data=past), observed.copy(data=true), land)

    @property
    def name(self) -> str:
        return f"quantile mapping (regridded bilinearly, fitted on {grids.name_of(self.observed)})"

    def adapted_to(self, coarse: xr.DataArray) -> Self:
        stacks.require_rain(coarse, "quantile mapping")
        for record in (self.historical, self.observed):
            times.require_step(coarse, record.time.attrs.get(times.STEP), grids.name_of(record))
        for season in np.unique(seasons.of_months(seasons.months_of(coarse))):
            seasons.fitting_steps(season, self.historical, self.observed)
        grids.require_same_grid(coarse, self.historical)
        return dataclasses.replace(
            self,
            historical=grids.on_grid_of(in_units(self.historical, coarse.units), coarse),
            observed=in_units(self.observed, coarse.units),
            interpolate=remapping.Remap.between(coarse, self.target, conservative=False),
            series=coarse,
        )

    def sample(self, coarse: np.ndarray, noise: Noise) -> np.ndarray:
        assert self.interpolate and self.series is not None
        months = seasons.months_of(self.series)[times.positions(self.series, noise.times)]
        of_steps, land = seasons.of_months(months), self.target.notnull().values
        given, draws = self.interpolate(coarse)[:, land], noise.uniform(0, (1, 1))[..., 0]
        fine = np.full((len(noise.members), len(coarse), *land.shape), np.nan, np.float32)
        for season in np.unique(of_steps):
            past, true = seasons.fitting_steps(season, self.historical, self.observed)
            modelled = self.interpolate(self.historical.values[past])[:, land]
            observed, own = self.observed.values[true][:, land], np.flatnonzero(of_steps == season)
            for member, ties in zip(fine, draws[:, own], strict=True):
                member[(own[:, None], *np.nonzero(land))] = map_quantiles(
                    given[own], modelled, observed, for_dry_values(given[own], ties)
                )
        return fine
