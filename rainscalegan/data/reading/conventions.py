"""What a file's numbers mean in time: the span of a step, its stamp, and any accumulation."""

import dataclasses
from typing import Literal

import numpy as np
import xarray as xr

from rainscalegan.data import grids, times
from rainscalegan.data.times import DAY, HOUR
from rainscalegan.data.units import parse_units
from rainscalegan.errors import InputError, notify

Accumulation = Literal["step", "daily", "running"]
Stamp = Literal["start", "middle", "end"]

_ECMWF_TOTALS = ("tp", "cp", "lsp")
_ECMWF_MEAN_RATES = ("mtpr", "avg_tprate")
_SHORTEST_MONTH = 28 * DAY
_PROBED_STEPS = 12


@dataclasses.dataclass(frozen=True)
class Convention:
    step: int | None
    """The seconds that one value covers."""
    reason: str
    start: int | None = None
    """The seconds from a stamp to the start of that span."""
    accumulation: Accumulation = "step"
    refusal: str | None = None
    """Why the values, though they can be described, are not a time series."""


def runs_in_forecasts(name: str, units: str, accumulation: Accumulation | None) -> bool:
    """Whether a variable, if it is a forecast, holds totals since the start, as ECMWF's do."""
    if accumulation is not None or name not in _ECMWF_TOTALS or not units:
        return accumulation == "running"
    return parse_units(units).seconds is None


def find_convention(
    rain: xr.DataArray, *, is_depth: bool, accumulation: Accumulation | None, stamp: Stamp | None
) -> Convention:
    if accumulation not in (None, "step") and not is_depth:
        raise InputError(
            "a rate cannot be an accumulation. Drop --accumulation, or use --units mm."
        )
    if accumulation is None:
        found = _by_provider(rain, is_depth) or _by_stamps(rain)
        if is_depth and found.accumulation == "step" and _never_falls(rain):
            raise InputError(
                "its values never fall from one step to the next, like a running total. Use "
                "--accumulation running or daily if they are one, or --accumulation step if not."
            )
    elif accumulation == "step":
        found = _by_stamps(rain)
        if str(rain.name) in _ECMWF_TOTALS and found.step is not None and found.step < DAY:
            found = dataclasses.replace(found, start=-found.step)
    else:
        found = _accumulated(rain, accumulation, "as --accumulation says")
    if is_depth:
        _require_known_step(rain, found.step)
    if stamp is not None and found.step is not None:
        start = {"start": 0, "middle": -found.step // 2, "end": -found.step}[stamp]
        found = dataclasses.replace(found, start=start)
    return found


def _spacing(rain: xr.DataArray) -> int | None:
    stamps = rain.time.values
    return times.spacing(times.to_seconds(stamps)) if times.has_dates(stamps) else None


def _by_stamps(rain: xr.DataArray) -> Convention:
    known = rain.time.attrs
    if times.START in known:
        return Convention(int(known[times.STEP]), "the file's time bounds", int(known[times.START]))
    step = _spacing(rain)
    if step is None:
        return Convention(None, "the file has one step or no dates")
    centred = step <= DAY and (times.to_seconds(rain.time.values) % step == step // 2).all()
    start = -step // 2 if centred else 0 if step == DAY else None
    return Convention(step, "the distance between stamps", start)


def _accumulated(rain: xr.DataArray, accumulation: Accumulation, reason: str) -> Convention:
    step = _spacing(rain)
    if step is None and accumulation == "daily" and times.has_dates(rain.time.values):
        step = int(times.to_seconds(rain.time.values)[0] % DAY) or DAY
    since = "from midnight" if accumulation == "daily" else "from the start"
    return Convention(step, f"totals run {since}, {reason}", step and -step, accumulation)


def _by_provider(rain: xr.DataArray, is_depth: bool) -> Convention | None:
    name, step = str(rain.name), _spacing(rain)
    if name in ("RAINC", "RAINNC") and is_depth:
        return _accumulated(rain, "running", "as in all WRF output")
    if name not in _ECMWF_TOTALS + _ECMWF_MEAN_RATES or times.START in rain.time.attrs:
        return None
    in_metres = is_depth and str(rain.attrs["units"]).split()[0] == "m"
    if str(rain.attrs.get("GRIB_stepType")) in ("avgas", "avgad", "avgid") and is_depth:
        by_hour = step is not None and step < DAY
        kind = "monthly means by hour of day" if by_hour else "monthly means"
        refusal = (
            f"it holds {kind}, not a series of hours or days. Download hourly data or daily "
            "statistics instead."
        )
        return Convention(HOUR if by_hour else DAY, f"GRIB marks it as {kind}", refusal=refusal)
    if "time_shift" in rain.time.attrs and step in (None, DAY):
        return Convention(DAY, "CDS daily statistics, taken to be `daily_sum`", 0)
    if not in_metres:
        hourly = step is not None and step < DAY
        return (
            Convention(step, "ECMWF stamps a step at its end", -step) if step and hourly else None
        )
    if step is not None and step > DAY:
        return None
    if _has_era5_land_grid(rain) and (step != DAY or rain.attrs["as_downloaded"]):
        return _accumulated(rain, "daily", "as in ERA5-Land, told by its 0.1° grid")
    if step == DAY:
        if rain.attrs["as_downloaded"]:
            raise InputError(
                "it holds one ERA5 value a day, which is one hour's rain unless it was summed. "
                "Say which with --units m/h or --units m/day."
            )
        notify(f"{grids.name_of(rain)}: {name} has one value a day, taken as that day's total.")
        return None
    if step not in (None, HOUR):
        if "sum" in str(rain.attrs.get("cell_methods")):
            return Convention(step, "summed over each step, as its cell_methods say", -step)
        notify(
            f"{grids.name_of(rain)}: {name} is taken as one-hour totals sampled every "
            f"{times.describe_duration(step)}, as ERA5 gives them. If they were summed over "
            "each step, use --accumulation step."
        )
    return Convention(HOUR, "ERA5 totals cover the hour that ends at the stamp", -HOUR)


def _has_era5_land_grid(rain: xr.DataArray) -> bool:
    cell = rain.attrs.get("GRIB_iDirectionIncrementInDegrees")
    values = grids.axis_values(rain, grids.spatial_dims(rain)[1])
    if values is not None and values.size > 1:
        cell = abs(values[1] - values[0])
    return cell is not None and abs(cell - 0.1) < 0.002


def _never_falls(rain: xr.DataArray) -> bool:
    """Whether the first steps only ever grow, in a way that passing rain does not."""
    probe = rain.isel(time=slice(_PROBED_STEPS)).isel(dict.fromkeys(rain.dims[-2:], slice(500)))
    changes = np.nan_to_num(probe.diff("time").values)
    growth = (
        np.moveaxis(changes, -3, 0).reshape(probe.sizes["time"] - 1, -1) if changes.size else None
    )
    if growth is None or growth.min() < -1e-3 * growth.max():
        return False
    return bool((growth.max(axis=1) > 0).sum() >= 4)


def _require_known_step(rain: xr.DataArray, step: int | None) -> None:
    remedy = "Say what a value covers with --units, such as mm/day or mm/5min."
    if step is None:
        raise InputError(
            f"it holds depths, but one stamp or none cannot tell over how long. {remedy}"
        )
    if step >= _SHORTEST_MONTH:
        raise InputError(f"it holds monthly depths, which may be totals or daily means. {remedy}")
    if (np.diff(times.to_seconds(rain.time.values)) % step).any():
        raise InputError(f"it holds depths at uneven times, so their span is unknown. {remedy}")


def per_step(rain: xr.DataArray, convention: Convention, rounding: float) -> xr.DataArray:
    """Undo an accumulation. A step whose predecessor is absent cannot be known, and is dropped."""
    if convention.accumulation == "step" or convention.step is None:
        return rain
    seconds = times.to_seconds(rain.time.values)
    starts = seconds - convention.step
    follows = np.isin(starts, seconds)
    restarts = np.zeros_like(follows)
    if convention.accumulation == "daily":
        restarts = starts % DAY == 0
        follows &= starts // DAY == (seconds - 1) // DAY
        rain = _without_dips(rain, (seconds - 1) // DAY, rounding)
    known = follows | restarts
    if not known.any():
        raise InputError("its totals accumulate, and no step has the one before it to subtract.")
    if not known.all():
        notify(
            f"{grids.name_of(rain)}: dropped {(~known).sum()} accumulated step(s) with nothing "
            f"before them to subtract, the first at {times.label(rain.time.values[~known][0])}."
        )
    before = rain.variable.shift(time=1).where(xr.Variable("time", ~restarts), 0)
    return rain.copy(data=(rain.variable - before).data).isel(time=np.flatnonzero(known))


def _without_dips(rain: xr.DataArray, days: np.ndarray, rounding: float) -> xr.DataArray:
    """Lower totals that rounding left above a later one of their day.

    Setting the negative steps to zero instead would make the steps add up to more than the day.
    """

    def flatten(totals: np.ndarray) -> np.ndarray:
        least_to_come = np.flip(np.fmin.accumulate(np.flip(totals, -3), axis=-3), -3)
        return np.where(totals - least_to_come <= rounding, least_to_come, totals)

    by_day = rain.chunk(time=tuple(np.unique(days, return_counts=True)[1].tolist())).data
    return rain.copy(data=by_day.map_blocks(flatten, meta=by_day._meta).rechunk(rain.chunks))
