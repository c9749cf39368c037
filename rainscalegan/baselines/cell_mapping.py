"""Quantile mapping in each fine cell, from the past of a model to the observed past."""

import dataclasses
from collections.abc import Iterator
from typing import Self

import numpy as np
import xarray as xr

from rainscalegan.baselines import records
from rainscalegan.baselines.downscaler import Downscaler
from rainscalegan.baselines.quantile_mapping import Layout, Sample, SeasonalMapping
from rainscalegan.fields import grids, regridding, stacks, templates, times
from rainscalegan.fields.units import in_units
from rainscalegan.utils import arrays
from rainscalegan.utils.errors import InputError
from rainscalegan.utils.noise import Noise

MAX_VALUES = 2**29


@dataclasses.dataclass(frozen=True, eq=False)
class _Tiles:
    """The two records in groups of observed cells, whose tables fit in memory."""

    historical: np.ndarray
    observed: np.ndarray
    fitting: records.FittingSteps
    interpolate: regridding.Remap
    land: np.ndarray
    """The flat index of each observed cell."""
    to_mm_per_day: float

    def __iter__(self) -> Iterator[tuple[np.ndarray, tuple[Sample, Sample]]]:
        count = max(1, arrays.BLOCK_VALUES // (4 * max(len(self.historical), len(self.observed))))
        for first in range(0, self.land.size, count):
            cells = self.land[first : first + count]
            true = _in_cells(self.observed, cells)
            past = self.on_cells(self.historical, cells)
            yield cells, self.fitting.samples(past, self.to_mm_per_day * true)

    def on_cells(self, coarse: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """(time, cell), in mm/day."""
        weights = self.interpolate.weights[cells]
        sources = np.unique(weights.indices)
        needed = _in_cells(coarse, sources)[:, None]
        return self.to_mm_per_day * regridding.Remap(weights[:, sources], cells.shape)(needed)


@dataclasses.dataclass(frozen=True, eq=False)
class CellMapping(Downscaler):
    """Bilinear interpolation, and then quantile mapping in each fine cell, through the year."""

    historical: xr.DataArray
    observed: xr.DataArray
    target: xr.DataArray
    series: xr.DataArray | None = None
    tiles: _Tiles | None = None
    mappings: tuple[SeasonalMapping, ...] = ()
    """One for each tile."""

    @classmethod
    def of(cls, historical: xr.DataArray, observed: xr.DataArray) -> Self:
        """The two need no day in common."""
        historical, observed = records.with_names(historical, observed)
        historical, observed = records.at_one_step(*map(grids.ascending, (historical, observed)))
        if (values := max(len(historical), len(observed)) * observed[0].size) > MAX_VALUES:
            raise InputError(
                f"Quantile mapping holds a record of at most {MAX_VALUES:,} fine values, and "
                f"{grids.name_of(observed)} gives {values:,}. Crop it, or use the default model."
            )
        land = templates.template_of(observed)
        regridding.require_cover(
            historical, land, "Crop the observations with `rainscalegan prepare`."
        )
        past, true = arrays.load_arrays(historical.data, observed.data)
        return cls(historical.copy(data=past), observed.copy(data=true), land)

    @property
    def name(self) -> str:
        return f"quantile mapping (regridded bilinearly, fitted on {grids.name_of(self.observed)})"

    @property
    def step(self) -> int | None:
        return self.historical.time.attrs.get(times.STEP)

    @property
    def step_start(self) -> int:
        return times.step_start(self.historical)

    def adapted_to(self, coarse: xr.DataArray) -> Self:
        stacks.require_rain(coarse, "quantile mapping")
        times.require_step(coarse, self.step, grids.name_of(self.historical))
        grids.require_same_grid(coarse, self.historical)
        historical = grids.on_grid_of(in_units(self.historical, coarse.units), coarse)
        historical, observed = records.checked(
            coarse, historical, in_units(self.observed, coarse.units), self.target
        )
        months = records.shared_months(coarse, historical, observed)
        tiles = _Tiles(
            historical.values,
            observed.values,
            records.FittingSteps.of(historical, observed, months),
            regridding.Remap.between(coarse, self.target, conservative=False),
            np.flatnonzero(self.target.notnull()),
            records.in_mm_per_day(coarse.units),
        )
        per_day = tiles.fitting.per_day
        mappings = tuple(SeasonalMapping.fit(*samples, per_day) for _, samples in tiles)
        if per_day > 1:
            coarse = coarse.copy(data=arrays.load_arrays(coarse.data)[0])
        return dataclasses.replace(self, series=coarse, tiles=tiles, mappings=mappings)

    def sample(self, coarse: np.ndarray, noise: Noise) -> np.ndarray:
        assert self.tiles and self.series is not None
        steps = wanted = times.positions(self.series, noise.times)
        if (per_day := self.tiles.fitting.per_day) > 1:
            # Days are adjusted whole, wherever the block ends.
            days = times.days(self.series)
            steps = np.flatnonzero(np.isin(days, days[wanted]))
            coarse = self.series.values[steps]
        layout, kept = Layout.of(self.series.time[steps], per_day), np.isin(steps, wanted)
        firsts = times.keys(self.series)[steps[layout.first_steps]]
        draws = dataclasses.replace(noise, times=firsts).uniform(0, (1, 1))[..., 0]
        fine = np.full((len(noise.members), wanted.size, self.target.size), np.nan, np.float32)
        for mapping, (cells, samples) in zip(self.mappings, self.tiles, strict=True):
            given = layout.sample(self.tiles.on_cells(coarse, cells))
            for member, ties in zip(fine, draws, strict=True):
                member[:, cells] = layout.series(mapping(given, *samples, ties))[kept]
        return fine.reshape(*fine.shape[:2], *self.target.shape) / self.tiles.to_mm_per_day


def _in_cells(fields: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Select by flat index. A reshape would copy all of an array whose axes were flipped."""
    rows, columns = np.unravel_index(cells, fields.shape[1:])
    return fields[:, rows, columns]
