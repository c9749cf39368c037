"""Deciding whether depths are running totals, and converting them to rain per step."""

import numpy as np
import xarray as xr

from rainscalegan.data import times
from rainscalegan.data.reading import evidence, providers, series, spans
from rainscalegan.data.reading.options import Options, Restarts
from rainscalegan.data.times import DAY
from rainscalegan.errors import InputError

# Packing can make a running total decrease by up to this much.
_ROUNDING_MM = 0.05
# A series declared to be a total is refused only if it falls by more than this share.
_PLAIN_FALL = 0.1
# The wet steps without a fall needed to infer a total, with and without an observed restart.
_LEAST_HOLDS, _LEAST_HOLDS_ALONE = 6, 12
_NEVER_KNOWN = -(2**50)


def in_steps(rain: xr.DataArray, options: Options, millimetres: float) -> tuple[xr.DataArray, str]:
    """Convert depths to rain per step. Also return the reason for how they were read.

    Raises `InputError` if the values are ambiguous, or contradict the file or the option.
    """
    if options.accumulation == "step":
        if spans.share_starts(rain):
            rain = series.each_step_once(spans.without(rain))
        return rain, "per step, as --accumulation says"
    if spans.share_starts(rain) and options.accumulation in (None, "running"):
        totals, reason = rain, "totals over the overlapping spans that the file states"
    elif options.accumulation:
        if not times.has_dates(rain.time.values):
            raise InputError("its totals have no dates, so their span is unknown. Add a time axis.")
        restarts = Restarts.parse(options.accumulation, times.calendar_of(rain.time.values))
        totals = _with_restarts(rain, restarts, options)
        reason = f"{_describe(restarts, rain)}, as --accumulation says"
        _require_restarts_seen(rain, restarts, options)
    else:
        found, reason = _by_values(rain, options)
        if found is None:
            return rain, reason
        return _apart(_with_restarts(rain, found, options), millimetres), reason
    changes = evidence.measure(totals, totals[spans.END].values, spans.totals_of(totals))
    if fall := evidence.first_fall(changes, _PLAIN_FALL, rain.time.values):
        raise InputError(
            f"it should hold {reason}, but its values fall at {fall}. Say what they are with "
            "--accumulation: step, or the period after which totals restart, such as 6h."
        )
    return _apart(totals, millimetres), f"{reason}; between restarts {changes}"


def _require_restarts_seen(rain: xr.DataArray, restarts: Restarts, options: Options) -> None:
    if restarts.period is None:
        return
    changes = evidence.measure(rain, _ends(rain, options), spans.runs(rain))
    if evidence.run_through(changes, restarts):
        raise InputError(
            f"it should hold {_describe(restarts, rain)}, as --accumulation says, but its values "
            "run on through those restarts. Leave the option out to see what they suggest."
        )


def _by_values(rain: xr.DataArray, options: Options) -> tuple[Restarts | None, str]:
    """Infer the restarts from the values, with a reason. They are None for rain per step."""
    changes = evidence.measure(rain, _ends(rain, options), spans.runs(rain))
    is_dated = times.has_dates(rain.time.values)
    known, provider = providers.known_restarts(rain) if is_dated else (None, "")
    if known and changes.fit(known):
        return known, f"{_describe(known, rain)}, {provider}; {changes}"
    providers.require_known_span_in_runs(rain)
    if is_dated and (found := _evident_restarts(rain, changes)):
        only = ", each time at midnight" * bool(found.period and changes.falls.any())
        return found, f"{_describe(found, rain)}: {changes}{only}"
    if evidence.show_steps(changes) and not _may_start_with_a_day(rain, changes):
        return None, f"per step: {changes}"
    if providers.states_steps(rain) and not _belie_the_file(changes):
        return None, f"per step, as the file says; {changes}"
    likeliest = evidence.likeliest_restarts(changes) if is_dated else Restarts()
    if providers.is_ecmwf_total(rain) and changes.fit(Restarts(DAY)) and changes.falls.any():
        likeliest = Restarts(DAY)
    if likeliest is None:
        guess = "a running total that restarts at uneven times. If it is one, name each stretch "
        guess += "alone, with --accumulation running"
    else:
        guess = f"{_describe(likeliest, rain)}. If so, use --accumulation "
        guess += likeliest.spelled(rain.time.values)
        if likeliest.period is None and not evidence.run_through(changes, Restarts(DAY)):
            guess += " (or daily, if they restart at midnight)"
    raise InputError(
        f"{changes}, so it may hold {guess}. If each value is the rain of its own step, use "
        "--accumulation step."
    )


def _evident_restarts(rain: xr.DataArray, changes: evidence.Changes) -> Restarts | None:
    """Recognise totals from midnight or from a forecast's start. Others need the user's option."""
    is_expected, never, daily = providers.is_ecmwf_total(rain), Restarts(), Restarts(DAY)
    if is_expected and spans.runs(rain) is not None and not spans.are_known(rain):
        # A forecast from ECMWF is a total unless it falls. A reanalysis's cycle may not be.
        is_total = times.is_forecast(rain) and changes.fit(never)
        if is_total or evidence.show_totals(changes, never, least_holds=_LEAST_HOLDS):
            return never
    if changes.falls.any():
        return daily if evidence.show_totals(changes, daily, least_holds=_LEAST_HOLDS) else None
    is_daily = evidence.show_totals(changes, daily, least_holds=_LEAST_HOLDS_ALONE)
    return daily if is_expected and is_daily else None


def _may_start_with_a_day(rain: xr.DataArray, changes: evidence.Changes) -> bool:
    """Whether the first value may be the previous day's total, as it often is in ERA5-Land."""
    return bool(
        providers.is_ecmwf_total(rain)
        and changes.falls[:1].any()
        and changes.after[0] - changes.before[0] < DAY
        and not changes.before[0] % DAY
        and changes.fit(Restarts(DAY))
    )


def _belie_the_file(changes: evidence.Changes) -> bool:
    falls = changes.falls.sum()
    return bool(changes.rises.sum() >= 4 and changes.firm_holds.sum() > 2 * falls + 1)


def _describe(restarts: Restarts, rain: xr.DataArray) -> str:
    text = restarts.spelled(rain.time.values) if restarts.period else ""
    if restarts.period is None or text == "daily":
        return "totals from midnight" if text else "totals from the start"
    if restarts.period > np.ptp(times.to_seconds(rain.time.values)) > DAY:
        return "totals that restart once"
    return f"totals that restart every {times.describe_duration(restarts.period)}"


def _ends(rain: xr.DataArray, options: Options) -> np.ndarray:
    """The time up to which each total would run."""
    seconds = times.to_seconds(rain.time.values)
    step = times.spacing(seconds) or 0
    if options.stamp:
        return seconds + {"start": step, "middle": step // 2, "end": 0}[options.stamp]
    if spans.are_known(rain):
        return rain[spans.END].values
    is_centred = 0 < step <= times.HOUR and (seconds % step == step // 2).all()
    return seconds + step // 2 * is_centred


def _with_restarts(rain: xr.DataArray, restarts: Restarts, options: Options) -> xr.DataArray:
    ends, runs = _ends(rain, options), spans.runs(rain)
    if restarts.period is not None:
        starts = restarts.last_before(ends)
    else:
        starts = np.full_like(ends, _NEVER_KNOWN) if runs is None else runs
    return spans.with_edges(rain, starts, ends)


def _apart(totals: xr.DataArray, millimetres: float) -> xr.DataArray:
    # A total over zero time, as at a forecast's start, holds no rain and can be dropped.
    starts, ends = spans.edges(totals)
    if (ends <= starts).any() and (ends > starts).any():
        totals = totals.isel(time=np.flatnonzero(ends > starts))
    if times.is_forecast(totals) and _run_from_the_start(totals):
        totals = _at_whole_days(totals)
    steps = spans.differenced(totals, _ROUNDING_MM / millimetres)
    is_known = steps[spans.START].values != _NEVER_KNOWN
    steps = spans.kept(steps, is_known, "accumulated step(s) with nothing before to subtract")
    return series.each_step_once(spans.evened(steps))


def _run_from_the_start(totals: xr.DataArray) -> bool:
    return bool((totals[spans.START].values == spans.runs(totals)).all())


def _at_whole_days(totals: xr.DataArray) -> xr.DataArray:
    """Keep the leads that are whole days, since the forecast models work on daily totals."""
    starts, ends = spans.edges(totals)
    leads = ends - starts
    if (leads % DAY).all():
        raise InputError("its totals run from the start, and no two leads are a day apart.")
    last_day = leads[leads % DAY == 0].max()
    totals = spans.kept(totals, leads <= last_day, "lead(s) after the last whole day")
    return totals.isel(time=np.flatnonzero(leads[leads <= last_day] % DAY == 0))
