"""What a file's numbers mean in time: how long a step is, and where in it the stamp lies."""

import dataclasses

import numpy as np
import xarray as xr

from rainscalegan.fields import grids, times
from rainscalegan.fields.times import DAY, HOUR
from rainscalegan.fields.units import RainUnit
from rainscalegan.io.conventions import accumulation, providers, series, spans
from rainscalegan.io.options import Options
from rainscalegan.utils.errors import InputError, notify


@dataclasses.dataclass(frozen=True)
class Convention:
    step: int | None
    """The seconds that one value covers."""
    reason: str
    start: int | None = None
    """The seconds from a stamp to the start of that span."""
    evidence: str | None = None
    """For depths: whether they were running totals, and what shows it."""
    refusal: str | None = None
    """Why the values, though they can be described, are not a time series."""


def in_steps(
    rain: xr.DataArray, unit: RainUnit, options: Options
) -> tuple[xr.DataArray, Convention]:
    """Values that each cover one step of the same length, and the convention that they follow."""
    is_depth, evidence = unit.seconds is None, None
    if options.accumulation not in (None, "step") and not is_depth:
        raise InputError(
            "a rate cannot be an accumulation. Drop --accumulation, or use --units mm."
        )
    if is_depth and options.accumulation is None and providers.is_monthly_mean(rain):
        return spans.as_attributes(rain), _monthly_means(rain)
    rain = providers.with_whole_periods(rain)
    if is_depth:
        rain, evidence = accumulation.in_steps(rain, options, unit.millimetres)
        if spans.are_known(rain) and not spans.are_months(rain):
            rain = spans.evened(rain)
    elif spans.share_starts(rain):
        rain, evidence = _means_in_steps(rain, unit, options)
    elif _may_be_running_means(rain):
        notify(
            f"{grids.name_of(rain)}: its mean rates are each taken to cover one step. If they run "
            "from a forecast's start, read the GRIB file itself, which says so."
        )
    has_spans = spans.are_known(rain)
    rain = spans.as_attributes(rain)
    found = _by_provider(rain, is_depth, options) or _by_stamps(rain)
    if is_depth:
        _require_known_step(rain, found)
    if not options.units and not options.accumulation:
        providers.require_right_units_after_cdo(rain, unit, found.step)
        _compare_with_name(rain, found.step if is_depth and not has_spans else None)
    if options.stamp is not None and found.step is not None:
        found = dataclasses.replace(found, start=series.start_from(options.stamp, found.step))
    return rain, dataclasses.replace(found, evidence=evidence)


def _may_be_running_means(rain: xr.DataArray) -> bool:
    is_converted = rain.attrs.get("GRIB_stepType") == "avg" and not spans.are_known(rain)
    return is_converted and str(rain.name) not in providers.ECMWF_MEAN_RATES and len(rain.time) > 1


def _compare_with_name(depths: xr.DataArray, step: int | None) -> None:
    """Check the step against the span in the variable's name: 24-hour totals may come hourly."""
    if step is None or (named := providers.named_span(depths)) in (None, step):
        return
    assert named
    doubt = (
        f"{depths.name} is named as the rain of {times.describe_duration(named)}, and has a value "
        f"every {times.describe_duration(step)}. If the name is right, use --units "
        f"'{depths.attrs['units']}/{named // 60}min'"
    )
    if named > step:
        raise InputError(f"{doubt}; if not, --accumulation step.")
    # A sum over steps often keeps the name of its parts.
    notify(f"{grids.name_of(depths)}: {doubt}.")


def _means_in_steps(
    rates: xr.DataArray, unit: RainUnit, options: Options
) -> tuple[xr.DataArray, str | None]:
    """Convert mean rates since a shared start, such as NCEP's `prate`, to a rate for each step."""
    if "mean" not in str(rates.attrs.get("cell_methods")):
        return series.each_step_once(spans.without(rates)), None

    def lengths(field: xr.DataArray) -> np.ndarray:
        starts, ends = spans.edges(field)
        return ((ends - starts) / unit.seconds)[:, None, None]

    totals = rates.copy(data=rates.data * lengths(rates))
    steps, evidence = accumulation.in_steps(
        totals, dataclasses.replace(options, accumulation=None), unit.millimetres
    )
    return steps.copy(data=steps.data / lengths(steps)), evidence


def _spacing(rain: xr.DataArray) -> int | None:
    dates = rain.time.values
    return times.spacing(times.to_seconds(dates)) if times.has_dates(dates) else None


def _by_stamps(rain: xr.DataArray) -> Convention:
    known = rain.time.attrs
    if times.START in known:
        return Convention(int(known[times.STEP]), "the span of each value", int(known[times.START]))
    step = _spacing(rain)
    if step is None:
        return Convention(None, "the file has one step or no dates")
    start = series.evident_start(times.to_seconds(rain.time.values), step)
    return Convention(step, "the distance between stamps", start)


def _monthly_means(rain: xr.DataArray) -> Convention:
    by_hour = (_spacing(rain) or DAY) < DAY
    kind = "monthly means by hour of day" if by_hour else "monthly means"
    refusal = (
        f"it holds {kind}, not a series of hours or days. Download hourly data or daily "
        "statistics instead."
    )
    return Convention(HOUR if by_hour else DAY, f"GRIB marks it as {kind}", refusal=refusal)


def _by_provider(rain: xr.DataArray, is_depth: bool, options: Options) -> Convention | None:
    """ECMWF's rules, for its files that state no spans."""
    name, step = str(rain.name), _spacing(rain)
    is_ecmwf = name in providers.ECMWF_TOTALS + providers.ECMWF_MEAN_RATES
    if not is_ecmwf or times.START in rain.time.attrs:
        return None
    if "time_shift" in rain.time.attrs and step in (None, DAY):
        return Convention(DAY, "CDS daily statistics, taken to be `daily_sum`", 0)
    in_metres = is_depth and str(rain.attrs["units"]).split()[0] == "m"
    if in_metres and not times.is_forecast(rain):
        if options.accumulation is None:
            return _as_era5(rain, step)
        step = step or HOUR
    if step is None or step >= DAY:
        return None
    return Convention(step, "ECMWF stamps a step at its end", -step)


def _as_era5(rain: xr.DataArray, step: int | None) -> Convention | None:
    if step is None and providers.may_be_era5_land(rain):
        raise InputError(
            "its one value is an hour's rain in ERA5, and the total since midnight in ERA5-Land. "
            "Say which with --accumulation step or --accumulation daily."
        )
    if step is not None and step >= DAY:
        if step == DAY and rain.attrs["as_downloaded"]:
            raise InputError(
                "it holds one ERA5 value a day, which is one hour's rain unless it was summed. "
                "Say which with --units m/h or --units m/day. For ERA5-Land's totals at 00:00, "
                "use --accumulation daily."
            )
        if step == DAY:
            notify(
                f"{grids.name_of(rain)}: {rain.name} has one value a day, taken as that day's "
                "total. For ERA5-Land's totals at 00:00, use --accumulation daily."
            )
        return None
    if step is None and not rain.attrs["as_downloaded"]:
        notify(
            f"{grids.name_of(rain)}: its one value is taken as an hour's rain, as in ERA5. If it "
            "covers more, say so with --units, such as m/24h."
        )
    if step not in (None, HOUR):
        if "sum" in str(rain.attrs.get("cell_methods")):
            return Convention(step, "summed over each step, as its cell_methods say", -step)
        notify(
            f"{grids.name_of(rain)}: {rain.name} is taken as one-hour totals sampled every "
            f"{times.describe_duration(step)}, as ERA5 gives them. If they were summed over "
            "each step, use --accumulation step."
        )
    return Convention(HOUR, "ERA5 totals cover the hour that ends at the stamp", -HOUR)


def _require_known_step(rain: xr.DataArray, found: Convention) -> None:
    remedy = "Say what a value covers with --units, such as mm/day or mm/5min."
    if found.step is None:
        raise InputError(
            f"it holds depths, but one stamp or none cannot tell over how long. {remedy}"
        )
    if found.step >= times.SHORTEST_MONTH:
        raise InputError(f"it holds monthly depths, which may be totals or daily means. {remedy}")
    if times.START in rain.time.attrs:
        return
    distances = np.diff(times.to_seconds(rain.time.values))
    distances = distances[distances > 0]
    # One long distance is a gap. Several in a row, to the end, are a forecast's longer steps.
    grows = distances.size > 3 and distances[0] < distances[-3:].min() == distances[-3:].max() < DAY
    if (distances % found.step).any() or grows:
        raise InputError(f"it holds depths at uneven times, so their span is unknown. {remedy}")
