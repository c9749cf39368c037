"""Downscaling a climate model's run onto an observed grid, with no day in common."""

import dataclasses
from collections.abc import Callable

import numpy as np
import xarray as xr

from rainscalegan.baselines import records
from rainscalegan.baselines.downscaler import Downscaler
from rainscalegan.datasets.covariates import require_one_series
from rainscalegan.datasets.factor import choose_factor
from rainscalegan.downscaling import bias, bias_checks
from rainscalegan.downscaling.pattern_weights import Cells, PatternWeights, weighted
from rainscalegan.fields import grids, history, regridding, seasons, templates, times
from rainscalegan.fields.coarsening import on_coarse_grid
from rainscalegan.fields.units import in_units
from rainscalegan.utils import arrays
from rainscalegan.utils.errors import InputError
from rainscalegan.verification.pointwise import mean_of, ratio

Downscale = Callable[[xr.DataArray, int], xr.DataArray]
"""Coarse rain and a number of members → lazy fine rain."""

# The observed steps of a season on which the weights and the smoothing are fitted.
_SAMPLE_VALUES = 2**22
_SAMPLE_STEPS = (64, 4096)
_SAMPLE_MEMBERS = 8


@dataclasses.dataclass(frozen=True)
class ClimateProjection:
    """A run of a climate model, the same model's past, and the observed past, at one step."""

    future: xr.DataArray
    historical: xr.DataArray
    observed: xr.DataArray
    land: xr.DataArray
    """The observed mean, with ascending axes."""

    @classmethod
    def of(
        cls, future: xr.DataArray, historical: xr.DataArray, observed: xr.DataArray
    ) -> "ClimateProjection":
        """Raises `InputError` for whatever would stop the work later."""
        future, historical, observed = records.with_names(future, historical, observed)
        for field in (future, historical, observed):
            require_one_series(field)
            if times.is_forecast(field):
                raise InputError(f"{grids.name_of(field)} is a forecast, and not one series.")
        grids.require_same_grid(future, historical)
        # Refused before the observations, which may be many, are read.
        regridding.Remap.between(grids.ascending(future), observed, conservative=True)
        future, historical, observed = records.at_one_step(future, historical, observed)
        land = templates.template_of(grids.ascending(observed))
        if not land.notnull().any():
            raise InputError(f"{grids.name_of(observed)} has no values. Check the file.")
        regridding.require_cover(future, land, "Crop the observations with `rainscalegan prepare`.")
        historical, observed = records.checked(future, historical, observed, land)
        return cls(future, historical, observed, land)

    def factor_for(self, method: Downscaler) -> int:
        """Raises `InputError` if the method cannot make rain on the observed grid."""
        if method.inputs and (others := {*method.inputs, *method.outputs} - {"pr"}):
            raise InputError(
                f"{method.name} takes or gives {', '.join(sorted(others))}, and --observed adjusts "
                "rain alone. Use a model of rain, such as the default."
            )
        own: xr.DataArray | None
        if method.target is not None:
            factor, own, wanted = choose_factor(grids=self.grid_pair), method.target, self.land
        else:
            factor, own = method.factor, method.cells
            wanted = on_coarse_grid(templates.padded(self.land, factor), factor)
        if own is not None and not grids.are_the_same(own, wanted):
            raise InputError(
                f"{method.name} was trained on another grid than {grids.name_of(self.observed)} "
                f"({grids.describe_grid(self.land)}). Give the observations cropped as in its "
                "training, or use the default model."
            )
        return factor

    @property
    def grid_pair(self) -> tuple[xr.DataArray, xr.DataArray]:
        return self.future, self.land

    def downscaled(self, downscale: Downscale, factor: int, members: int) -> xr.DataArray:
        """Adjust the bias on cells of `factor`×`factor` observed ones, and downscale from those."""
        flips = grids.descending_axes(self.observed)
        observed = self.observed.isel(flips)
        true = on_coarse_grid(templates.padded(observed, factor), factor)
        future = regridding.regrid(self.future, true)
        historical = regridding.regrid(self.historical, true, quietly=True)
        held = arrays.load_arrays(future.data, historical.data, true.data)
        future, historical, true = (
            one.copy(data=values)
            for one, values in zip((future, historical, true), held, strict=True)
        )
        past = bias.adjusted(historical, historical, true)
        of_steps = seasons.of_months(seasons.months_of(future))
        shapings, squares = {}, np.zeros(2)
        for season in np.unique(of_steps):
            modelled, seen = seasons.fitting_steps(season, historical, observed)
            shapings[season], own = self._shaping(downscale, observed[seen], past[modelled], factor)
            squares += own
        scatter = float(np.nan_to_num(np.sqrt(ratio(*squares))))
        coarse = bias.adjusted(future, historical, true, scatter)
        past = coarse if future.equals(historical) else past
        table = bias_checks.review(true, (historical, future), (past, coarse))
        fine = self._on_land(downscale(coarse.copy(data=arrays.in_blocks(coarse.data)), members))
        water = in_units(coarse, fine.units).data
        result = fine.copy(data=weighted(fine.data, shapings, of_steps, water)).isel(flips)
        result.attrs[bias_checks.MONTHLY_MEANS] = table
        if not any(length % factor for length in self.land.shape):
            result.attrs["factor"] = factor
        widths = ", ".join(
            "{:.2f}×{:.2f}".format(*shaping.smoothing) for shaping in shapings.values()
        )
        return history.with_step(
            result,
            f"given the mask, mean pattern and texture of {grids.name_of(observed)} in each "
            f"season (smoothed over {widths} cells)",
        )

    def _on_land(self, fine: xr.DataArray) -> xr.DataArray:
        """Without the cells that filled the last blocks."""
        rows, columns = self.land.shape
        fine = fine[..., :rows, :columns]
        return templates.on_grid(fine, fine.data, self.land)

    def _shaping(
        self, downscale: Downscale, observed: xr.DataArray, past: xr.DataArray, factor: int
    ) -> tuple[PatternWeights, np.ndarray]:
        """Fitted so that the model's adjusted past gets the observed mean and roughness.

        Also returns the variance of fine rain given the coarse rain, and its expectation's square.
        """
        mean, cells = templates.template_of(observed).values, Cells.nested(self.land.shape, factor)
        # A cell that is never observed in this season is taken to be like those around it.
        for stand_in in (cells.means(mean)[cells.labels], self.land.values):
            mean = np.where(np.isnan(mean) & self.land.notnull().values, stand_in, mean)
        count = int(np.clip(_SAMPLE_VALUES // mean.size, *_SAMPLE_STEPS))
        truth, coarse = (one[:: -(-len(one) // count)].compute() for one in (observed, past))
        # Consecutive stamps, for the methods that need an unbroken series.
        seconds = times.to_seconds(coarse.time.values)[0]
        seconds = seconds + coarse.time.attrs[times.STEP] * np.arange(len(coarse))
        stamps = times.from_seconds(seconds, coarse.time.values)
        coarse = coarse.assign_coords(time=("time", stamps, coarse.time.attrs))
        members = int(np.clip(_SAMPLE_VALUES // (len(coarse) * mean.size), 1, _SAMPLE_MEMBERS))
        fine = in_units(self._on_land(downscale(coarse, members)), coarse.units)
        fine = fine.data.compute(scheduler="synchronous")
        fine = fine.reshape(members, len(coarse), -1, *mean.shape).mean(axis=2)
        water = coarse.values.reshape(len(coarse), -1)
        shaping = PatternWeights(cells, mean * 0 + 1)
        shaping = shaping.with_mean(mean, fine, water).with_texture(truth.values, fine[0], water)
        shaping = shaping.with_mean(mean, fine, water)
        expected = water[:, shaping.cells.labels] * shaping.cells.relative(mean)
        errors = shaping(fine[0], water) - expected
        return shaping, np.array([mean_of(np.square(one)) for one in (errors, expected)])
