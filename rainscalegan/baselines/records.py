"""A model's past and the observed past, which need no day in common, checked against each other."""

import calendar
import dataclasses
from collections.abc import Collection, Sequence
from typing import Any, Self

import numpy as np
import xarray as xr

from rainscalegan.baselines.quantile_mapping import (
    MIN_DAYS_FOR_DAILY_CYCLE,
    TRACE_MM,
    Layout,
    Sample,
)
from rainscalegan.fields import grids, regridding, seasons, summing, times
from rainscalegan.fields.units import PER_DAY, SECONDS, in_units
from rainscalegan.utils import arrays
from rainscalegan.utils.errors import InputError, notify
from rainscalegan.verification.pointwise import ratio

MIN_YEARS_FOR_CHANGE = 3
"""The distribution of a shorter series is mostly chance."""

# Ratios of two means beyond which they are doubtful, and refused. A trace is added to both, since
# dry seasons have large ratios. Hours taken for days give 10 to 20.
_DOUBTFUL, _IMPOSSIBLE = 4.0, 8.0
# The limits for whole years, without the trace, which would hide wrong units in a desert.
_IMPOSSIBLE_BIAS, _IMPOSSIBLE_CHANGE = 200.0, 12.0
# Models rain this much even where it never does.
_DESERT_MM = 1.2
_ROLES = ("the input", "the past run", "the observed record")


@dataclasses.dataclass(frozen=True)
class FittingSteps:
    """The steps of both records that a mapping is fitted on, and their places in its tables."""

    historical: np.ndarray
    observed: np.ndarray
    layouts: tuple[Layout, Layout]

    @classmethod
    def of(cls, historical: xr.DataArray, observed: xr.DataArray, months: np.ndarray) -> Self:
        """Select the steps of both records that lie in `months`."""
        records = historical, observed
        steps = [np.flatnonzero(np.isin(seasons.months_of(one), months)) for one in records]
        per_day = steps_per_day(historical, observed)
        past, true = (
            Layout.of(one, per_day).select(own) for one, own in zip(records, steps, strict=True)
        )
        return cls(steps[0], steps[1], (past, true))

    @property
    def per_day(self) -> int:
        return self.layouts[0].per_day

    def samples(self, historical: np.ndarray, observed: np.ndarray) -> tuple[Sample, Sample]:
        """The tables of two whole records, which are (time, cell)."""
        past, true = self.layouts
        return past.sample(historical[self.historical]), true.sample(observed[self.observed])


def steps_per_day(*records: xr.DataArray) -> int:
    """How many times of day are fitted apart: 1 if the records are too short for a daily cycle."""
    step = records[0].time.attrs.get(times.STEP, times.DAY)
    is_short = min(map(len, records)) * step < MIN_DAYS_FOR_DAILY_CYCLE * times.DAY
    return 1 if is_short or times.DAY % step else times.DAY // step


def shared_months(
    coarse: xr.DataArray, historical: xr.DataArray, observed: xr.DataArray
) -> np.ndarray:
    """The months that both records have. Raises `InputError` if they lack a season of `coarse`."""
    for season in np.unique(seasons.of_months(seasons.months_of(coarse))):
        seasons.fitting_steps(season, historical, observed)
    return np.intersect1d(seasons.months_of(historical), seasons.months_of(observed))


def years_in(field: xr.DataArray) -> float:
    """The length of a series in years, as the median over the months that it has."""
    counts = np.bincount(seasons.months_of(field))
    month = times.year_seconds(field) / 12
    return round(np.median(counts[counts > 0]) * field.time.attrs.get(times.STEP, 0) / month, 1)


def in_mm_per_day(units: str) -> float:
    """The factor that converts rain in these units to mm/day."""
    return SECONDS[PER_DAY] / SECONDS[units]


def month_names(months: Collection[Any]) -> str:
    """Name months, which count from 1."""
    return "all months" if len(months) == 12 else ", ".join(calendar.month_abbr[n] for n in months)


def with_names(*fields: xr.DataArray) -> list[xr.DataArray]:
    """Name [the input,] the past and the observations by their roles, if they have no files."""
    named = [field.copy(deep=False) for field in fields]
    for field, role in zip(named, _ROLES[-len(fields) :], strict=True):
        if grids.name_of(field) == grids.UNNAMED:
            field.encoding["source"] = role
    return named


def at_one_step(*fields: xr.DataArray) -> list[xr.DataArray]:
    """Bring the fields to the longest of their steps, and to the same units."""
    for field in fields:
        if field.time.attrs.get(times.STEP, 0) >= times.SHORTEST_MONTH:
            raise InputError(
                f"{grids.name_of(field)} has monthly or longer steps. Give daily or shorter "
                "ones; means can serve as a --climatology."
            )
    summed = summing.at_longest_step(*fields)
    return [in_units(field, summed[-1].units) for field in summed]


def checked(
    coarse: xr.DataArray, historical: xr.DataArray, observed: xr.DataArray, template: xr.DataArray
) -> list[xr.DataArray]:
    """The two records without their empty steps, after comparing all three series.

    They are compared over the cells that `template` has: the observed grid with ascending axes.
    Raises `InputError` if the means differ by more than any real bias or change.
    """
    land = template.notnull().values
    overlap = regridding.Remap.between(grids.ascending(coarse), template, conservative=True).weights
    over_land = (land.ravel().astype(np.float32) @ overlap).reshape(coarse.shape[-2:])
    return compared((coarse, historical, observed), (over_land, over_land, land))


def compared(fields: Sequence[xr.DataArray], weights: Sequence[np.ndarray]) -> list[xr.DataArray]:
    """As `checked`, given the weight of each cell of each field, with ascending axes."""
    coarse, historical, observed = fields
    means = [
        _domain_means(grids.ascending(field), own)
        for field, own in zip(fields, weights, strict=True)
    ]
    records = [
        one[~np.isnan(own)] if np.isnan(own).any() else one
        for one, own in zip((historical, observed), means[1:], strict=True)
    ]
    for record in records:
        if not len(record):
            raise InputError(f"{grids.name_of(record)} has no values over the observed cells.")
    months = shared_months(coarse, *records)
    future, past, true = (
        own.groupby(own.month).mean().reindex(month=months).rename(grids.name_of(field))
        for own, field in zip(means, fields, strict=True)
    )
    is_desert = bool(true.mean() < past.mean() < _DESERT_MM)
    _compare(past, true, np.inf if is_desert else _IMPOSSIBLE, _IMPOSSIBLE_BIAS)
    if min(years_in(coarse), years_in(historical)) >= 2:
        _compare(future, past, _IMPOSSIBLE, _IMPOSSIBLE_CHANGE)
    elif years_in(coarse) >= 1:
        # One year of a desert can have twenty times its usual rain.
        _compare(future, past, np.inf, _IMPOSSIBLE_BIAS)
    _warn_of_what_the_records_lack(coarse, records, months)
    return records


def _domain_means(field: xr.DataArray, weights: np.ndarray) -> xr.DataArray:
    """Each step's weighted mean in mm/day, with its month."""

    def of_block(rain: np.ndarray) -> np.ndarray:
        total = np.nansum(rain * weights, axis=(1, 2), dtype=np.float64)
        return ratio(total, (~np.isnan(rain) * weights).sum(axis=(1, 2)))

    means = arrays.for_each_step(of_block, field.data) * in_mm_per_day(field.units)
    return xr.DataArray(means, {"month": ("time", seasons.months_of(field))}, "time")


def _compare(one: xr.DataArray, other: xr.DataArray, limit: float, yearly_limit: float) -> None:
    """Compare two series of monthly means, over the months that both have."""
    if not (is_shared := (one + other).notnull()).any():
        return
    means = [float(monthly[is_shared].mean()) for monthly in (one, other)]
    low, high = sorted(means)
    apart = (high + TRACE_MM) / (low + TRACE_MM)
    found = f"{one.name} has {means[0]:.3g} mm/day and {other.name} has {means[1]:.3g}"
    remedy = (
        "Check the units of each with `rainscalegan inspect`, and correct them with "
        "`rainscalegan prepare FILE --units UNITS`."
    )
    if apart > limit or (is_shared.sum() == 12 and high > yearly_limit * low):
        raise InputError(f"On average {found}, which no real bias or change explains. {remedy}")
    if apart > _DOUBTFUL:
        notify(f"On average {found}, which is suspiciously far apart. {remedy}")


def _warn_of_what_the_records_lack(
    coarse: xr.DataArray, records: list[xr.DataArray], months: np.ndarray
) -> None:
    names = " and ".join(map(grids.name_of, records))
    if (absent := np.setdiff1d(seasons.months_of(coarse), months)).size:
        notify(f"{names} do not both have {month_names(absent)}, so the nearest months stand in.")
    is_subdaily = records[0].time.attrs.get(times.STEP, times.DAY) < times.DAY
    if is_subdaily and steps_per_day(*records) == 1:
        notify(
            f"The daily cycle is not adjusted. That takes {MIN_DAYS_FOR_DAILY_CYCLE} days of "
            f"{names}, in steps that divide a day."
        )
