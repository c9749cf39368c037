"""A model's coarse fields beside the observations of the same days, on grids that need not nest."""

import dataclasses
import functools
from collections.abc import Mapping

import numpy as np
import xarray as xr

from rainscalegan.datasets import hindcasts
from rainscalegan.datasets.covariates import require_one_series
from rainscalegan.datasets.dataset import Dataset, split_by_share
from rainscalegan.datasets.factor import choose_factor
from rainscalegan.datasets.sources import Source, variables_from
from rainscalegan.fields import grids, regridding, seasons, stacks, summing, templates, times
from rainscalegan.fields.coarsening import on_coarse_grid
from rainscalegan.utils import arrays
from rainscalegan.utils.errors import InputError, notify

MIN_PAIRS = 100

# Weather just outside the observed domain says much about the rain inside it.
_MARGIN_CELLS = 1
# The lowest correlation of two daily means that are of the same weather.
_RELATED = 0.25


def with_paired_days(dataset: Dataset, source: Source | None, factor: int | None) -> Dataset:
    """Add predictors to a data set, and keep only the steps that both have.

    The predictors are regridded to cells of `factor`×`factor` observed cells. By default those are
    about as large as their own.
    """
    if source is None and dataset.covariates is None:
        raise InputError(
            f"{dataset.name} has no coarse fields of the same days, such as a reanalysis. Give "
            "them with --covariates for training, or with --historical for a baseline."
        )
    if dataset.is_tiled or not dataset.is_rain_alone:
        raise InputError(f"{dataset.name} must be rain alone, on one domain without tiles.")
    fields = variables_from(stacks.unstack(dataset.covariates) if source is None else source)  # type: ignore[arg-type]
    observed = hindcasts.observed(dataset)
    observed.encoding["source"] = dataset.name
    land = templates.template_of(observed)
    for field in fields.values():
        if times.is_forecast(field):
            raise InputError(
                f"{grids.name_of(field)} is a forecast, and not one series of days. "
                "docs/forecasts.md names the recipes and baselines for forecasts."
            )
        require_one_series(field)
        regridding.require_cover(field, land, "Crop the observations with `rainscalegan prepare`.")
    factor = choose_factor(factor, grids=(next(iter(fields.values())), land))
    fields = {name: summing.on_steps_of(field, observed) for name, field in fields.items()}
    shared = _shared_steps(observed, fields)
    coarse = stacked_on(cells_around(land, factor), fields, shared)
    if dataset.has_own_splits:
        wanted = times.step_numbers(shared)
        dataset = dataset.with_each_split(lambda one: one[np.isin(times.step_numbers(one), wanted)])
    else:
        dataset = dataclasses.replace(dataset, **split_by_share(shared))
    for split in ("training", "validation"):
        if not len(getattr(dataset, split)):
            raise InputError(f"{grids.name_of(coarse)} has no day of the {split} split.")
    rules = dataclasses.replace(dataset.rules, factor=factor)
    dataset = dataclasses.replace(dataset, rules=rules).with_inputs(coarse)
    _warn_of_unrelated_days(dataset)
    return dataset


def cells_around(fine: xr.DataArray, factor: int) -> xr.DataArray:
    """The coarse grid that a (y, x) field nests in, with a margin. It is missing in the cells
    that hold no valid fine cell."""
    cells = on_coarse_grid(templates.padded(fine, factor, _MARGIN_CELLS * factor), factor)
    cells.encoding["source"] = f"{grids.name_of(fine)}, coarsened by {factor}"
    return cells


def stacked_on(
    cells: xr.DataArray, fields: Mapping[str, xr.DataArray], like: xr.DataArray
) -> xr.DataArray:
    """One stack of variables from any grids, on the grid of `cells` and the steps of `like`."""
    together = {}
    for name, field in fields.items():
        regridded = regridding.regrid(times.at_step_numbers_of(field, like), cells)
        together[name] = regridded.assign_coords(time=like.time.variable)
    stack = stacks.stack(xr.Dataset(together))
    files = (grids.name_of(field).removeprefix(f"{name} of ") for name, field in fields.items())
    stack.encoding["source"] = " and ".join(dict.fromkeys(files))
    return stack


def _warn_of_unrelated_days(dataset: Dataset) -> None:
    """Warn if the predictors have the observations' dates but, like a free run, other weather."""
    coarse = dataset.inputs_for(dataset.training, dataset.rules.factor)
    if "pr" not in coarse.attrs["variables"]:
        return
    months, means = seasons.months_of(coarse), []
    for rain in (coarse.sel(variable="pr"), dataset.training):
        roots = np.sqrt(arrays.for_each_step(functools.partial(np.nansum, axis=(1, 2)), rain.data))
        means.append(roots - (np.bincount(months, roots) / np.bincount(months).clip(1))[months])
    lagged = max(np.roll(means[0], lag) @ means[1] for lag in (-1, 0, 1))
    if lagged < _RELATED * np.linalg.norm(means[0]) * np.linalg.norm(means[1]):
        notify(
            f"The rain of {grids.name_of(coarse)} hardly correlates with {dataset.name} from day "
            "to day, so nothing can be learned from pairing them. For a climate model, use "
            "`downscale --historical --observed` with the default model."
        )


def _shared_steps(observed: xr.DataArray, fields: Mapping[str, xr.DataArray]) -> xr.DataArray:
    """Select the observed steps that have values and that every predictor has."""
    is_shared = observed.notnull().any(grids.spatial_dims(observed)).values
    for field in fields.values():
        names = f"{grids.name_of(field)} and {grids.name_of(observed)}"
        steps = [one.time.attrs.get(times.STEP) for one in (field, observed)]
        if None in steps or not times.has_dates(observed.time.values):
            raise InputError(f"{names} both need a series of dates, to be paired.")
        if steps[0] != steps[1]:
            lengths = " and ".join(map(times.describe_duration, steps))
            raise InputError(f"{names} have steps of {lengths}. Sum the observations to one step.")
        is_shared &= np.isin(times.step_numbers(observed), times.step_numbers(field))
        calendars = [times.calendar_of(one.time.values) for one in (field, observed)]
        if calendars[0] != calendars[1]:
            raise InputError(
                f"{names} have the calendars {' and '.join(calendars)}, so they have no days in "
                "common. Convert one; for a climate model, use `downscale --historical`."
            )
        if is_shared.sum() < MIN_PAIRS:
            raise InputError(
                f"{names} have {is_shared.sum() or 'no'} steps in common, and "
                f"pairing needs {MIN_PAIRS} (they cover {times.describe_period(field)} and "
                f"{times.describe_period(observed)}). For a climate model, whose days are not the "
                "observed ones, use `downscale --historical --observed` with the default model."
            )
    if not is_shared.all():
        notify(
            f"{is_shared.sum()} of the {is_shared.size} steps of {grids.name_of(observed)} have "
            "both observations and predictors. The others are left out."
        )
    return observed if is_shared.all() else observed[is_shared]
