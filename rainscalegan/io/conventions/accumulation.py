"""Deciding whether depths are running totals, and converting them to rain per step.

A running total never decreases between restarts, whereas rain per step soon does. Each change from
one wet step to the next is classed as a "fall", if the cells lose rain, or else as a "hold". A hold
is "firm" if the new field also resembles the old one.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np
import xarray as xr

from rainscalegan.fields import times
from rainscalegan.fields.times import DAY, HOUR
from rainscalegan.io.conventions import providers, series, spans
from rainscalegan.io.options import Options, Restarts
from rainscalegan.utils import computing
from rainscalegan.utils.errors import InputError

# Packing can make a running total decrease by up to this much.
_ROUNDING_MM = 0.05
# A series declared to be a total is refused only if it falls by more than this share.
_PLAIN_FALL = 0.1
# The wet steps without a fall needed to infer a total, with and without an observed restart.
_LEAST_HOLDS, _LEAST_HOLDS_ALONE = 6, 12
_NEVER_KNOWN = -(2**50)

# A change is a fall if the cells lose more than this share of their rain, too much for rounding.
_FALL_SHARE = 0.01
# Amounts below this share of the series' mean change are treated as rounding error.
_NOISE_SHARE = 1e-3
# A hold is firm if the field grows by no more than this factor, or if this share of its rain is
# exactly unchanged. Both are rare in rain per step.
_FIRM_GROWTH, _FIRM_STILL_SHARE = 1.5, 0.05
_CUSTOMARY = [Restarts(HOUR), *(Restarts(DAY, hour * HOUR) for hour in range(24))]
_CUSTOMARY += [Restarts(n * HOUR, hour * HOUR) for n in (3, 6, 12) for hour in range(0, n, 3)]
# A restart loses at least this share of the rain. A single faulty cell loses less.
_RESTART_SHARE = 0.25
_ONCE = 9999 * DAY
_WINDOW_VALUES = 2**22
_SAMPLED_SIDE = 1000
_LEAST_SIDE, _REMOTE_STEPS = 32, 7
_ENOUGH_CHANGES, _ENOUGH_SECONDS = 50, 3 * DAY


@dataclasses.dataclass(frozen=True)
class Changes:
    """What happens from each step to the next. Each array has one value for each such change."""

    before: np.ndarray
    after: np.ndarray
    """The times of the two steps, in seconds."""
    water: np.ndarray
    """The sum of the earlier field."""
    lost: np.ndarray
    gained: np.ndarray
    """The sums of the cells' decreases and of their increases."""
    still: np.ndarray
    """The sum of the cells that stay exactly as they were."""
    spread: np.ndarray
    """The earlier field's largest value less its smallest."""

    def __getitem__(self, chosen: np.ndarray) -> "Changes":
        return Changes(*(values[chosen] for values in vars(self).values()))

    @property
    def _noise(self) -> float:
        return _NOISE_SHARE * float(np.sum(self.lost + self.gained)) / max(1, self.lost.size)

    def falls_by(self, share: float) -> np.ndarray:
        return (self.lost > share * self.water) & (self.lost > self._noise)

    @property
    def falls(self) -> np.ndarray:
        return self.falls_by(_FALL_SHARE)

    @property
    def holds(self) -> np.ndarray:
        """Whether the earlier field had rain and the later one lost almost none of it."""
        return (self.water > self._noise) & (self.lost <= _FALL_SHARE * self.water)

    @property
    def firm_holds(self) -> np.ndarray:
        is_whole = self.lost <= _FALL_SHARE / 10 * self.water
        is_alike = self.gained <= (_FIRM_GROWTH - 1) * self.water
        return self.holds & is_whole & (is_alike | (self.still >= _FIRM_STILL_SHARE * self.water))

    @property
    def rises(self) -> np.ndarray:
        return self.holds & (self.gained > 10 * self.lost) & (self.gained > self._noise)

    def crosses(self, restarts: Restarts) -> np.ndarray:
        """Whether a restart lies between the two steps of each change."""
        if restarts.period is None:
            return np.zeros(self.after.size, bool)
        return restarts.last_before(self.after) >= self.before

    def fit(self, restarts: Restarts) -> bool:
        """Whether these restarts explain every fall."""
        return not (self.falls & ~self.crosses(restarts)).any()

    def __str__(self) -> str:
        falls, holds = self.falls.sum(), self.holds.sum()
        if not falls + holds:
            return "no wet step has another after it"
        return f"the values fall after {falls} of {falls + holds} wet steps"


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
        found, reason = _infer_restarts(rain, options)
        if found is None:
            return rain, reason
        return _totals_to_steps(_with_restarts(rain, found, options), millimetres), reason
    changes = _measure_changes(totals, totals[spans.END].values, spans.totals_of(totals))
    if fall := _first_fall(changes, _PLAIN_FALL, rain.time.values):
        raise InputError(
            f"it should hold {reason}, but its values fall at {fall}. Say what they are with "
            "--accumulation: step, or the period after which totals restart, such as 6h."
        )
    return _totals_to_steps(totals, millimetres), f"{reason}; between restarts {changes}"


def _require_restarts_seen(rain: xr.DataArray, restarts: Restarts, options: Options) -> None:
    if restarts.period is None:
        return
    changes = _measure_changes(rain, _ends(rain, options), spans.runs(rain))
    if _run_through(changes, restarts):
        raise InputError(
            f"it should hold {_describe(restarts, rain)}, as --accumulation says, but its values "
            "run on through those restarts. Leave the option out to see what they suggest."
        )


def _first_fall(changes: Changes, share: float, stamps: np.ndarray) -> str | None:
    moments = changes.after[changes.falls_by(share)]
    return times.label(times.from_seconds(moments, stamps)[0]) if moments.size else None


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
    return seconds + step // 2 if is_centred else seconds


def _with_restarts(rain: xr.DataArray, restarts: Restarts, options: Options) -> xr.DataArray:
    ends, runs = _ends(rain, options), spans.runs(rain)
    if restarts.period is not None:
        starts = restarts.last_before(ends)
    else:
        starts = np.full_like(ends, _NEVER_KNOWN) if runs is None else runs
    return spans.with_edges(rain, starts, ends)


def _totals_to_steps(totals: xr.DataArray, millimetres: float) -> xr.DataArray:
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


def _infer_restarts(rain: xr.DataArray, options: Options) -> tuple[Restarts | None, str]:
    """Infer the restarts from the values, with a reason. They are None for rain per step."""
    changes = _measure_changes(rain, _ends(rain, options), spans.runs(rain))
    is_dated = times.has_dates(rain.time.values)
    known, provider = providers.known_restarts(rain) if is_dated else (None, "")
    if known and changes.fit(known):
        return known, f"{_describe(known, rain)}, {provider}; {changes}"
    providers.require_known_span_in_runs(rain)
    if is_dated and (found := _evident_restarts(rain, changes)):
        only = ", each time at midnight" if found.period and changes.falls.any() else ""
        return found, f"{_describe(found, rain)}: {changes}{only}"
    if _look_like_steps(changes) and not _may_start_with_a_day(rain, changes):
        return None, f"per step: {changes}"
    if providers.states_steps(rain) and not _contradict_stated_steps(changes):
        return None, f"per step, as the file says; {changes}"
    likeliest = _likeliest_restarts(changes) if is_dated else Restarts()
    if providers.is_ecmwf_total(rain) and changes.fit(Restarts(DAY)) and changes.falls.any():
        likeliest = Restarts(DAY)
    if likeliest is None:
        guess = "a running total that restarts at uneven times. If it is one, name each stretch "
        guess += "alone, with --accumulation running"
    else:
        guess = f"{_describe(likeliest, rain)}. If so, use --accumulation "
        guess += likeliest.spelled(rain.time.values)
        if likeliest.period is None and not _run_through(changes, Restarts(DAY)):
            guess += " (or daily, if they restart at midnight)"
    raise InputError(
        f"{changes}, so it may hold {guess}. If each value is the rain of its own step, use "
        "--accumulation step."
    )


def _evident_restarts(rain: xr.DataArray, changes: Changes) -> Restarts | None:
    """Recognise totals from midnight or from a forecast's start. Others need the user's option."""
    is_expected, never, daily = providers.is_ecmwf_total(rain), Restarts(), Restarts(DAY)
    if is_expected and spans.runs(rain) is not None and not spans.are_known(rain):
        # A forecast from ECMWF is a total unless it falls. A reanalysis's cycle may not be.
        is_total = times.is_forecast(rain) and changes.fit(never)
        if is_total or _look_like_totals(changes, never, least_holds=_LEAST_HOLDS):
            return never
    if changes.falls.any():
        return daily if _look_like_totals(changes, daily, least_holds=_LEAST_HOLDS) else None
    is_daily = _look_like_totals(changes, daily, least_holds=_LEAST_HOLDS_ALONE)
    return daily if is_expected and is_daily else None


def _may_start_with_a_day(rain: xr.DataArray, changes: Changes) -> bool:
    """Whether the first value may be the previous day's total, as it often is in ERA5-Land."""
    return bool(
        providers.is_ecmwf_total(rain)
        and changes.falls[:1].any()
        and changes.after[0] - changes.before[0] < DAY
        and not changes.before[0] % DAY
        and changes.fit(Restarts(DAY))
    )


def _contradict_stated_steps(changes: Changes) -> bool:
    falls = changes.falls.sum()
    return bool(changes.rises.sum() >= 4 and changes.firm_holds.sum() > 2 * falls + 1)


def _look_like_steps(changes: Changes) -> bool:
    """Whether the values are rain per step, or would give the same rain if read as totals."""
    falls, holds, firm = changes.falls.sum(), changes.holds.sum(), changes.firm_holds.sum()
    if not holds:
        return True
    if not falls:
        # No real total is the same in every cell and at every time.
        return not (changes.spread > 0).any() and not changes.gained.any()
    if _fall_twice_running(changes):
        return firm <= 3 * falls
    if holds <= min(falls, 2) and not firm:
        # Holds can occur by chance on a small grid, so only customary restart periods count.
        return not any(
            changes.fit(one) and (changes.holds & ~changes.crosses(one)).any() for one in _CUSTOMARY
        )
    return falls > 2 and holds <= falls and not _fitting_periods(changes)


def _look_like_totals(changes: Changes, restarts: Restarts, *, least_holds: int) -> bool:
    """Whether the values are totals with these restarts, and with no others."""
    crosses = changes.crosses(restarts)
    holds, firm = changes.holds, changes.firm_holds
    seen = (changes.falls & crosses).sum()
    return bool(
        changes.fit(restarts)
        and (holds & ~crosses).sum() >= least_holds
        and (firm & ~crosses).sum() >= least_holds / 2
        and (changes.rises & ~crosses).sum() >= 2
        and (holds & crosses).sum() <= seen / 2
        and (firm & crosses).sum() <= seen / 4
        and not any(
            _may_also_restart(changes, other, crosses)
            for other in _shorter_periods(changes, restarts)
        )
    )


def _shorter_periods(changes: Changes, restarts: Restarts) -> list[Restarts]:
    step, period = _shortest_step(changes), restarts.period or 0
    return [
        Restarts(shorter, restarts.phase)
        for shorter in range(2 * step, period, step)
        if not period % shorter
    ]


def _may_also_restart(changes: Changes, other: Restarts, crosses: np.ndarray) -> bool:
    """Whether the totals may also restart at the times of `other`, hidden by heavy rain."""
    further = changes.crosses(other) & ~crosses
    return bool((changes.holds & further).any() and not (changes.firm_holds & further).any())


def _likeliest_restarts(changes: Changes) -> Restarts | None:
    """The restarts that explain every fall best, if any do."""
    if not changes.falls.any():
        return Restarts()
    fitting = _fitting_periods(changes)
    if (
        changes.falls.sum() == 1
        and changes.falls_by(_RESTART_SHARE).any()
        and changes.rises.sum() > 3
    ):
        # A single restart, as where two model runs were joined, is treated as a very long period.
        fitting.append(Restarts(_ONCE, int(changes.before[changes.falls][0])))
    fitting = [one for one in fitting if changes.fit(one) and not _run_through(changes, one)]
    return min(
        fitting, key=lambda one: (changes.firm_holds & changes.crosses(one)).sum(), default=None
    )


def _fitting_periods(changes: Changes) -> list[Restarts]:
    step = _shortest_step(changes)
    moments = changes.before[changes.falls & (changes.after - changes.before == step)]
    phase = int(moments[0]) if moments.size else 0
    common = int(np.gcd.reduce(moments - phase, initial=0))
    periods = [common] if step >= DAY else [int(np.gcd(common, DAY)), common]
    # A restart after a dry spell leaves no fall, so periods that divide a day are tried first.
    return [
        restarts
        for period in periods
        if period > step and not period % 60 and changes.fit(restarts := Restarts(period, phase))
    ]


def _run_through(changes: Changes, restarts: Restarts) -> bool:
    """Whether the totals clearly keep accumulating at the times when they should restart."""
    crosses = changes.crosses(restarts) & (changes.spread > 0)
    is_alike = changes.firm_holds & (changes.gained <= changes.water / 4)
    return bool((is_alike & crosses).sum() > (changes.falls & crosses).sum())


def _fall_twice_running(changes: Changes) -> bool:
    falls = changes[changes.falls]
    is_short = falls.after - falls.before == _shortest_step(changes)
    return bool(((falls.before[1:] == falls.after[:-1]) & is_short[1:] & is_short[:-1]).any())


def _shortest_step(changes: Changes) -> int:
    return int((changes.after - changes.before).min(initial=2**40))


def _measure_changes(rain: xr.DataArray, seconds: np.ndarray, series: np.ndarray | None) -> Changes:
    """Measure the changes from the start of the series, until there are enough to decide.

    Steps are compared only if they have the same number in `series`, such as those of one forecast.
    At a URL, the chunks in the middle of the grid are tried before all of it.
    """
    if computing.is_remote(rain):
        middle = rain.isel({dim: _middle_chunks(rain.chunksizes[dim]) for dim in rain.dims[-2:]})
        if middle.size < rain.size and _are_enough(
            changes := _measure_until_enough(middle, seconds, series)
        ):
            return changes
    return _measure_until_enough(rain, seconds, series)


def _middle_chunks(chunks: tuple[int, ...]) -> slice:
    """Whole chunks around the middle of an axis, with enough cells to make chance unlikely."""
    edges = np.cumsum([0, *chunks])
    start = edges[edges <= max(0, edges[-1] - _LEAST_SIDE) // 2][-1]
    return slice(start, edges[edges >= min(start + _LEAST_SIDE, edges[-1])][0])


def _measure_until_enough(
    rain: xr.DataArray, seconds: np.ndarray, series: np.ndarray | None
) -> Changes:
    series = np.zeros_like(seconds) if series is None else series
    order = np.lexsort((seconds, series))
    is_pair = np.diff(series[order]) == 0
    columns = np.empty((7, 0))
    for first, values in _windows(rain, order):
        places = first + np.arange(len(values) - 1)
        change = np.nan_to_num(np.diff(values, axis=0))
        earlier = np.where(np.isnan(values[1:]), np.nan, values[:-1])
        parts = earlier, -change, change, earlier * (change == 0)
        sums = [np.nansum(part.clip(0), axis=1) for part in parts]
        spread = np.fmax.reduce(earlier, axis=1) - np.fmin.reduce(earlier, axis=1)
        found = np.array([seconds[order[places]], seconds[order[places + 1]], *sums, spread])
        columns = np.concatenate([columns, found[:, is_pair[places]]], axis=1)
        if _are_enough(_as_changes(columns)):
            break
    return _as_changes(columns)


def _as_changes(columns: np.ndarray) -> Changes:
    return Changes(*columns[:2].astype(np.int64), *columns[2:])


def _windows(rain: xr.DataArray, order: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield (step, cell) arrays that overlap by one step, each with its first step's index."""
    field = rain.variable[0] if rain.ndim == 4 else rain.variable
    length = max(3, _WINDOW_VALUES // field[0].size)
    if computing.is_remote(rain):
        length = min(length, max(_REMOTE_STEPS, rain.chunksizes["time"][0] - 1))
    rows, columns = (slice(None, None, 1 + side // _SAMPLED_SIDE) for side in field.shape[1:])
    for first in range(0, order.size - 1, length):
        window = field[order[first : first + length + 1], rows, columns]
        values = window.compute(scheduler="synchronous").values
        yield first, values.reshape(len(values), -1).astype(np.float64)


def _are_enough(changes: Changes) -> bool:
    falls, holds = changes.falls, changes.holds
    if _fall_twice_running(changes) and falls.sum() >= holds.sum():
        return True
    telling = changes.after[falls | holds]
    return telling.size >= _ENOUGH_CHANGES and np.ptp(telling) >= _ENOUGH_SECONDS
