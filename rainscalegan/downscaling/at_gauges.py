"""Adjusting a climate model's rain to gauges, which gives a series at each station."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from rainscalegan.baselines import records
from rainscalegan.datasets.covariates import require_one_series
from rainscalegan.datasets.sources import Source, rain_from
from rainscalegan.downscaling import bias, bias_checks
from rainscalegan.fields import grids, points, seasons, times
from rainscalegan.fields.points import STATION
from rainscalegan.io.gauges import Gauges, open_gauges
from rainscalegan.utils import computing
from rainscalegan.utils.errors import InputError, notify

# A station with fewer days than this in a season of the input shows no climate.
_LEAST_DAYS = 30


def adjusted_at_gauges(
    coarse: Source, historical: Source, observed: Gauges, is_given: Mapping[str, object]
) -> xr.DataArray:
    """Map the rain of the cell that holds each station to that station's climate.

    `is_given` says which of the options that only grids use were given.
    """
    future, past, gauges = records.with_names(
        rain_from(coarse), rain_from(historical), open_gauges(observed)
    )
    for field in (future, past):
        require_one_series(field)
        if times.is_forecast(field):
            raise InputError(f"{grids.name_of(field)} is a forecast, and not one series.")
    grids.require_same_grid(future, past)
    if unused := [f"--{name.replace('_', '-')}" for name, is_so in is_given.items() if is_so]:
        notify(
            f"{grids.name_of(gauges)} holds gauges, so each station gets one adjusted series and "
            f"nothing is downscaled in space. Not used: {', '.join(unused)}."
        )
    cells = [_loaded(points.at_stations(field, gauges)) for field in (future, past)]
    series = records.at_one_step(*cells, gauges.sel({STATION: cells[0][STATION].values}))
    kept = _usable_stations(*series)
    future, past, true = (points.as_row(one.sel({STATION: kept})) for one in series)
    past, true = records.compared((future, past, true), [np.ones((1, kept.size))] * 3)
    our_past, ours = (bias.adjusted(one, past, true) for one in (past, future))
    table = bias_checks.review(true, (past, future), (our_past, ours))
    ours = ours.assign_attrs({bias_checks.MONTHLY_MEANS: table})
    return points.from_row(ours, gauges.sel({STATION: kept}))


def _loaded(series: xr.DataArray) -> xr.DataArray:
    return series.copy(data=computing.compute(series.data, label="Stations")[0])


def _usable_stations(future: xr.DataArray, past: xr.DataArray, true: xr.DataArray) -> np.ndarray:
    """Those with enough values in each season of the input. The others are named."""
    is_usable = future.notnull().any("time").values
    for season in np.unique(seasons.of_months(seasons.months_of(future))):
        for record, steps in zip(
            (past, true), seasons.fitting_steps(season, past, true), strict=True
        ):
            seconds = record[steps].count("time").values * record.time.attrs[times.STEP]
            is_usable &= seconds >= _LEAST_DAYS * times.DAY
    names = true[STATION].values
    lack = (
        f"under {_LEAST_DAYS} days of values in a season of the input, or a cell of "
        f"{grids.name_of(past)} without values"
    )
    if not is_usable.any():
        raise InputError(f"{grids.name_of(true)}: every station has {lack}. Give longer records.")
    if not is_usable.all():
        notify(f"{grids.name_of(true)}: left out for {lack}: {points.listed(names[~is_usable])}.")
    return names[is_usable]
