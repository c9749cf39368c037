"""Conventions that files from ECMWF, WRF and CDO follow but do not state."""

import re

import numpy as np
import xarray as xr

from rainscalegan.fields import grids, times
from rainscalegan.fields.times import DAY, HOUR
from rainscalegan.fields.units import RainUnit
from rainscalegan.io.conventions import spans
from rainscalegan.io.options import Restarts
from rainscalegan.utils.errors import InputError, notify

ECMWF_TOTALS = ("tp", "cp", "lsp")
ECMWF_MEAN_RATES = ("mtpr", "avg_tprate")
GRIB_MONTHLY_MEANS = ("avgas", "avgad", "avgid")

_CDO_STATISTIC = re.compile(r"cdo\b.*?\b(day|hour|timsel|tim|run)(sum|mean|avg|max|min)\b")

NEGATIVES_ARE_FLAGS = "negatives_are_flags"
"""−1 is missing and −3 is no coverage. A resampled copy also has mixtures of these and rain."""


def facts_of(dataset: xr.Dataset) -> dict[str, bool | str]:
    """What the rules here need to know of a file, as attributes for its rain."""
    history = str(dataset.attrs.get("history", ""))
    return {
        "as_downloaded": "expver" in dataset.variables
        or "grib_to_netcdf" in history.split("\n")[0],
        "is_ours": str(dataset.attrs.get("source")).startswith("rainscalegan"),
        "history": history,
    }


def is_ecmwf_total(rain: xr.DataArray) -> bool:
    return str(rain.name) in ECMWF_TOTALS


def is_wrf_total(rain: xr.DataArray) -> bool:
    return str(rain.name) in ("RAINC", "RAINNC")


def is_monthly_mean(rain: xr.DataArray) -> bool:
    is_ecmwf = str(rain.name) in ECMWF_TOTALS + ECMWF_MEAN_RATES
    return is_ecmwf and str(rain.attrs.get("GRIB_stepType")) in GRIB_MONTHLY_MEANS


def states_steps(rain: xr.DataArray) -> bool:
    """Whether the file says that each depth covers its own step."""
    return (
        spans.are_known(rain)
        or times.START in rain.time.attrs
        or "time_shift" in rain.time.attrs
        or "sum" in str(rain.attrs.get("cell_methods"))
    )


def known_restarts(rain: xr.DataArray) -> tuple[Restarts | None, str]:
    """The restarts of a product that always holds running totals, and how it was recognised."""
    if is_wrf_total(rain):
        return Restarts(), "as in all WRF output"
    if rain.attrs["as_downloaded"] and _lacks_the_sea(rain):
        return Restarts(DAY), "as in ERA5-Land, a CDS download at 0.1° that lacks the sea"
    is_marked_instant = is_ecmwf_total(rain) and rain.attrs.get("GRIB_stepType") == "instant"
    if is_marked_instant and spans.runs(rain) is not None and not spans.are_known(rain):
        return Restarts(), "as in ECMWF's forecasts"
    return None, ""


def _lacks_the_sea(rain: xr.DataArray) -> bool:
    """Whether it is on ERA5-Land's grid and has missing cells, which ERA5 never has."""
    first = rain.variable[..., 0, :, :]
    return may_be_era5_land(rain) and bool(first.compute(scheduler="synchronous").isnull().any())


def require_known_span_in_runs(rain: xr.DataArray) -> None:
    """Refuse totals converted from GRIB that kept their leads, but not where their spans began."""
    runs, stamps = spans.runs(rain), times.to_seconds(rain.time.values)
    if runs is None or spans.are_known(rain) or np.unique(runs).size < runs.size:
        return
    leads = stamps - runs
    is_era5 = is_ecmwf_total(rain) and (runs % (12 * HOUR) == 6 * HOUR).all()
    if leads.any() and (leads != times.spacing(stamps)).any() and not is_era5:
        lead = times.describe_duration(int(leads.max()))
        raise InputError(
            f"it holds one value of each forecast, at a lead of {lead}, and does not say since "
            "when that counts. For totals since the start, use --accumulation running. Otherwise "
            "say what a value covers with --units, such as mm/6h."
        )


def named_span(rain: xr.DataArray) -> int | None:
    """The seconds that a name such as `precip_24h` or "1-hour accumulation" speaks of."""
    words = f"{rain.name} {rain.attrs.get('long_name', '')}".lower()
    if named := re.search(r"(?<![\d.])(\d{1,3})[ -]?(h|hr|hour|min|minute)s?\b", words):
        return int(named[1]) * (60 if named[2].startswith("m") else HOUR) or None
    return HOUR if re.search(r"(?<![-\w])hourly\b", words) and "half" not in words else None


def may_be_era5_land(rain: xr.DataArray) -> bool:
    """Whether the grid is ERA5-Land's. That proves nothing, since ERA5 can be ordered on it too."""
    cell = rain.attrs.get("GRIB_iDirectionIncrementInDegrees")
    values = grids.axis_values(rain, grids.spatial_dims(rain)[1])
    if values is not None and values.size > 1:
        cell = abs(values[1] - values[0])
    is_hourly_product = is_ecmwf_total(rain) and "time_shift" not in rain.time.attrs
    return is_hourly_product and cell is not None and abs(cell - 0.1) < 0.002


def require_right_units_after_cdo(rain: xr.DataArray, unit: RainUnit, step: int | None) -> None:
    """Refuse units that CDO left unchanged when it summed or averaged the values over time."""
    history = str(rain.attrs.get("history", ""))
    # The history lists the newest command first. Later arithmetic is assumed to fix the units.
    found = _CDO_STATISTIC.search(history)
    if not found or re.search(r"mulc|divc|expr|ncap", history[: found.end()]):
        return
    period, kind = found.groups()
    remedy = "Say what its values are in with --units, such as mm/h or mm/day."
    if unit.seconds is not None:
        is_wrong = kind == "sum" and (unit.seconds != step or period in ("run", "tim"))
    elif kind == "sum" and _lacks_the_sea(rain) and not re.search(r"deltat|\bsub\b", history):
        is_wrong = True
        remedy = (
            "This looks like ERA5-Land, whose totals from midnight cannot be summed: give the "
            "hourly file to `rainscalegan prepare --daily`. If the sums are right, use --units."
        )
    else:
        is_wrong = kind != "sum" or period == "run"
    if is_wrong:
        raise InputError(
            f"CDO's {period}{kind} made it, so its values may not be {rain.attrs['units']!r} over "
            f"each step. {remedy}"
        )


def with_whole_periods(rain: xr.DataArray) -> xr.DataArray:
    """Extend bounds that give only a period's first and last stamps, like CDO's 01:00 to 24:00."""
    if not spans.are_known(rain) or spans.share_starts(rain) or times.is_forecast(rain):
        return rain
    starts, ends = spans.edges(rain)
    statistic = _CDO_STATISTIC.search(str(rain.attrs.get("history", "")))
    if statistic and statistic[1] in ("day", "hour"):
        period = DAY if statistic[1] == "day" else HOUR
    else:
        distances, counts = np.unique(np.diff(starts), return_counts=True)
        period = int(distances[counts.argmax()]) if distances.size else DAY
    longest = int((ends - starts).max())
    gap = period - longest
    # Without CDO's history, bounds count as a whole period only if they cover most of it.
    is_unmarked = longest >= 3 * gap and not DAY % period and not rain.attrs.get("is_ours")
    if gap < 0 or not longest or period % (gap or 1) or not (statistic or (gap and is_unmarked)):
        return rain
    rain = spans.kept(rain, ends - starts == longest, "period(s) that lack some of their steps")
    if not gap:
        return rain
    starts = spans.edges(rain)[0]
    # The summed steps were stamped at their ends, middles or starts.
    shifts = [shift for shift in (gap, gap // 2, 0) if not ((starts - shift) % period).any()]
    starts = starts - (shifts or [gap if is_ecmwf_total(rain) else 0])[0]
    if is_ecmwf_total(rain) and shifts == [0] and "shifttime" not in rain.attrs.get("history", ""):
        notify(
            f"{grids.name_of(rain)}: ECMWF stamps a total at its end, so each of these sums begins "
            f"{times.describe_duration(gap)} early. `rainscalegan prepare --daily` sums exact days."
        )
    return spans.stamped_at(spans.with_edges(rain, starts, starts + period), starts)
