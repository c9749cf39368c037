"""Past forecasts beside observations: pairing them by valid date, and leaving a year out."""

import dataclasses

import numpy as np
import xarray as xr

from rainscalegan.datasets.dataset import Dataset
from rainscalegan.fields import grids, times
from rainscalegan.utils.arrays import indices_in
from rainscalegan.utils.errors import InputError

MIN_YEARS = 3


def forecasts_of(dataset: Dataset) -> xr.DataArray:
    """The stack of forecasts, (variable, member, time, y, x)."""
    if dataset.covariates is None or not times.is_forecast(dataset.covariates):
        raise InputError(
            f"{dataset.name} has observations but no forecasts. Add them with --covariates, or as "
            "`coarse_files` in a manifest; they need start dates and leads of over two days."
        )
    return dataset.covariates


def observed(dataset: Dataset) -> xr.DataArray:
    """All the observations, in order of time."""
    splits = dataset.training, dataset.validation, dataset.test
    return xr.concat(splits, "time", coords="minimal", compat="override").sortby("time")


def paired(forecasts: xr.DataArray, observations: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    """Return the forecast steps that have an observation, and those observations' indices."""
    available, wanted = times.days(observations), times.days(forecasts)
    steps = np.flatnonzero(np.isin(wanted, available))
    return steps, indices_in(available, wanted[steps])


def start_years(forecasts: xr.DataArray) -> np.ndarray:
    return forecasts[times.INIT].dt.year.values


def years_of(dataset: Dataset) -> list[int]:
    """Return the start years of the forecasts that have observations."""
    forecasts = forecasts_of(dataset)
    years = np.unique(start_years(forecasts)[paired(forecasts, observed(dataset))[0]]).tolist()
    if len(years) < MIN_YEARS:
        raise InputError(
            f"{dataset.name} has verified forecasts that start in {len(years)} year(s). Leaving "
            f"one out, and choosing the epoch on another, takes at least {MIN_YEARS}."
        )
    return years


def is_held_out(days: np.ndarray, forecasts: xr.DataArray, year: int) -> np.ndarray:
    """Whether each day lies in the period that the forecasts started in `year` cover."""
    covered = times.days(forecasts)[start_years(forecasts) == year]
    return (covered.min() <= days) & (days <= covered.max())


def leaving_out(dataset: Dataset, year: int) -> Dataset:
    """Test on all the days that the year's forecasts cover, and validate on the year before.

    A forecast of another year that reaches into those days has no observation to learn from.
    """
    forecasts, observations, years = forecasts_of(dataset), observed(dataset), years_of(dataset)
    if year not in years:
        raise InputError(
            f"{dataset.name} has no forecast of {year}, only {years[0]} to {years[-1]}."
        )
    days = times.days(observations)
    is_test = is_held_out(days, forecasts, year)
    is_validation = is_held_out(days, forecasts, years[years.index(year) - 1]) & ~is_test
    splits = {"training": ~is_test & ~is_validation, "validation": is_validation, "test": is_test}
    parts = {name: observations.isel(time=steps) for name, steps in splits.items()}
    return dataclasses.replace(dataset, **parts)  # type: ignore[arg-type]


def other_years(observations: xr.DataArray, forecasts: xr.DataArray) -> np.ndarray:
    """Index the observations of each step's calendar day in the other years, as (member, time).

    Where steps have different numbers of them, the years that are furthest away are dropped.
    """
    days, own_days = times.days(observations), times.days(forecasts)
    dates, own_dates = times.days_of_year(observations), times.days_of_year(forecasts)
    # 29 February shares the number of the 28th, and would give leap years a second member.
    is_usable = ~((observations.time.dt.month == 2) & (observations.time.dt.day == 29)).values
    years = start_years(forecasts)
    outside = {year: is_usable & ~is_held_out(days, forecasts, year) for year in np.unique(years)}
    members = []
    for year, day, date in zip(years, own_days, own_dates, strict=True):
        found = np.flatnonzero(outside[year] & (dates == date))
        members.append(found[np.argsort(np.abs(days[found] - day), kind="stable")])
    count = min(map(len, members))
    if count < MIN_YEARS - 1:
        raise InputError(
            f"{grids.name_of(observations)} has only {count} other year(s) for some of the days of "
            f"{grids.name_of(forecasts)}. A climatology takes at least {MIN_YEARS - 1}."
        )
    return np.array([found[:count] for found in members]).T
