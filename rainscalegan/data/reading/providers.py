"""What some providers' files mean and do not say: ECMWF's, WRF's, and CDO's sums."""

import re

import numpy as np
import xarray as xr

from rainscalegan.data import grids, times
from rainscalegan.data.reading import spans
from rainscalegan.data.reading.options import Restarts
from rainscalegan.data.times import DAY, HOUR
from rainscalegan.errors import notify

ECMWF_TOTALS = ("tp", "cp", "lsp")
ECMWF_MEAN_RATES = ("mtpr", "avg_tprate")
GRIB_MONTHLY_MEANS = ("avgas", "avgad", "avgid")

_CDO_STATISTIC = re.compile(r"cdo\b.*?\b(day|hour|timsel)(sum|mean|avg)\b")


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
    if str(rain.name) in ("RAINC", "RAINNC"):
        return Restarts(), "as in all WRF output"
    if may_be_era5_land(rain) and rain.attrs["as_downloaded"]:
        first = rain.variable[..., 0, :, :].compute(scheduler="synchronous")
        if first.isnull().any():
            return Restarts(DAY), "as in ERA5-Land, a CDS download at 0.1° that lacks the sea"
    return None, ""


def may_be_era5_land(rain: xr.DataArray) -> bool:
    """ERA5 can be ordered on this grid too, so this only ever raises a doubt."""
    cell = rain.attrs.get("GRIB_iDirectionIncrementInDegrees")
    values = grids.axis_values(rain, grids.spatial_dims(rain)[1])
    if values is not None and values.size > 1:
        cell = abs(values[1] - values[0])
    is_hourly_product = is_ecmwf_total(rain) and "time_shift" not in rain.time.attrs
    return is_hourly_product and cell is not None and abs(cell - 0.1) < 0.002


def summed_by_cdo(rain: xr.DataArray) -> bool:
    """Whether CDO's sum over time was the last arithmetic in the history, newest first."""
    history = str(rain.attrs.get("history", ""))
    found = _CDO_STATISTIC.search(history)
    since = history[: found.end()] if found else ""
    return bool(found and found[2] == "sum" and not re.search(r"mulc|divc|expr|ncap", since))


def with_whole_periods(rain: xr.DataArray) -> xr.DataArray:
    """Mend bounds that are the first and last stamps of a period, as CDO's: 01:00 to 24:00."""
    if not spans.are_known(rain) or spans.share_starts(rain) or times.is_forecast(rain):
        return rain
    starts, ends = spans.edges(rain)
    statistic = _CDO_STATISTIC.search(str(rain.attrs.get("history", "")))
    if statistic and statistic[1] != "timsel":
        period = DAY if statistic[1] == "day" else HOUR
    else:
        distances, counts = np.unique(np.diff(starts), return_counts=True)
        period = int(distances[counts.argmax()]) if distances.size else DAY
    longest = int((ends - starts).max())
    gap = period - longest
    # Without CDO's word, an hour of every two is a sample, and 23 hours of 24 are a day.
    is_unmarked = longest >= 3 * gap and not DAY % period and not rain.attrs.get("is_ours")
    if gap < 0 or not longest or period % (gap or 1) or not (statistic or (gap and is_unmarked)):
        return rain
    rain = spans.kept(rain, ends - starts == longest, "period(s) that lack some of their steps")
    if not gap:
        return rain
    starts = spans.edges(rain)[0]
    # The summed steps were stamped at their ends, middles or starts.
    shifts = [shift for shift in (gap, gap // 2, 0) if not ((starts - shift) % period).any()]
    starts = starts - (shifts or [gap * is_ecmwf_total(rain)])[0]
    if is_ecmwf_total(rain) and shifts == [0] and "shifttime" not in rain.attrs.get("history", ""):
        notify(
            f"{grids.name_of(rain)}: ECMWF stamps a total at its end, so each of these sums begins "
            f"{times.describe_duration(gap)} early. `rainscalegan prepare --daily` sums exact days."
        )
    return spans.stamped_at(spans.with_edges(rain, starts, starts + period), starts)
