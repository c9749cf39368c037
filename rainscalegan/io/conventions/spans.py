"""The span of time that each value covers, and how overlapping totals become even steps.

While a series is read, its spans are coordinates along time, in seconds since 1970. They end up
as the two attributes that `times` describes.
"""

import numpy as np
import xarray as xr

from rainscalegan.fields import grids, times
from rainscalegan.utils.errors import InputError, notify

START, END = "span_start", "span_end"
RUN = "forecast_run"
"""The start of the model run that a value comes from. Totals of two runs are never subtracted."""
COORDINATES = (START, END, RUN)
# Longer steps that cover less of a series than this are holes in it.
_REGULAR_SHARE = 0.1
# Totals of up to this many steps, or values, are evened out in one block.
_SMOOTHED_STEPS, _SMOOTHED_VALUES = 24, 2**25
# Each GRIB message is packed on its own, in the worst case to 8 bits.
_PACKING_SHARE = 1 / 256


def are_known(rain: xr.DataArray) -> bool:
    return START in rain.coords


def edges(rain: xr.DataArray) -> tuple[np.ndarray, np.ndarray]:
    return rain[START].values, rain[END].values


def with_edges(rain: xr.DataArray, starts: np.ndarray, ends: np.ndarray) -> xr.DataArray:
    return rain.assign_coords({START: ("time", starts), END: ("time", ends)})


def without(rain: xr.DataArray) -> xr.DataArray:
    return rain.drop_vars([START, END], errors="ignore")


def runs(rain: xr.DataArray) -> np.ndarray | None:
    """The start of each step's model run in seconds, if the file states it."""
    if times.is_forecast(rain):
        return times.to_seconds(rain[times.INIT].values)
    return rain[RUN].values if RUN in rain.coords else None


def totals_of(rain: xr.DataArray) -> np.ndarray:
    """A number for each step, shared by the steps that are readings of one running total."""
    starts, run = rain[START].values, runs(rain)
    pairs = np.stack([np.zeros_like(starts) if run is None else run, starts], axis=1)
    return np.unique(pairs, axis=0, return_inverse=True)[1].ravel()


def share_starts(rain: xr.DataArray) -> bool:
    """Whether several values cover spans with the same start, as running totals do."""
    return are_known(rain) and totals_of(rain).max() + 1 < rain.sizes["time"]


def are_months(rain: xr.DataArray) -> bool:
    starts, ends = edges(rain)
    return bool((ends - starts).min() >= times.SHORTEST_MONTH)


def stamped_at(rain: xr.DataArray, seconds: np.ndarray) -> xr.DataArray:
    stamps = times.from_seconds(seconds, rain.time.values)
    return rain.assign_coords(time=("time", stamps, rain.time.attrs))


def as_attributes(rain: xr.DataArray) -> xr.DataArray:
    """Replace the spans' coordinates by the time axis's attributes, if all are equally long."""
    if are_known(rain):
        starts, ends = edges(rain)
        stamps = times.to_seconds(rain.time.values)
        if np.ptp(ends - starts) == 0 and ends[0] > starts[0]:
            if np.ptp(starts - stamps):
                rain, stamps = stamped_at(rain, ends), ends
            span = {times.STEP: int(ends[0] - starts[0]), times.START: int(starts[0] - stamps[0])}
            rain = rain.assign_coords(time=rain.time.assign_attrs(span).variable)
        elif are_months(rain) and (stamps == ends).all():
            rain = stamped_at(rain, starts)
    return rain.drop_vars(COORDINATES, errors="ignore")


def kept(rain: xr.DataArray, is_kept: np.ndarray, dropped_kind: str) -> xr.DataArray:
    """Select the steps in `is_kept`, and warn about those that are dropped."""
    if is_kept.all():
        return rain
    if not is_kept.any():
        raise InputError(f"it holds only {dropped_kind}. Add the neighbouring files.")
    notify(
        f"{grids.name_of(rain)}: dropped {(~is_kept).sum()} {dropped_kind}, the first at "
        f"{times.label(rain.time.values[~is_kept][0])}."
    )
    return rain.isel(time=np.flatnonzero(is_kept))


def differenced(totals: xr.DataArray, rounding: float) -> xr.DataArray:
    """Subtract from each total the next shorter one with its start: 0–6 h less 0–3 h is 3–6 h."""
    order = np.lexsort((totals[END].values, totals_of(totals)))
    totals = _in_order(totals, order)
    (starts, ends), numbers = edges(totals), totals_of(totals)
    follows = np.diff(numbers, prepend=-1) == 0
    if not follows.any():
        return _shortest_of_each_end(totals)
    totals = _without_dips(totals, numbers, rounding)
    before = totals.variable.shift(time=1).where(xr.Variable("time", follows), 0)
    steps = totals.copy(data=(totals.variable - before).data)
    return _shortest_of_each_end(
        with_edges(steps, np.where(follows, np.roll(ends, 1), starts), ends)
    )


def _in_order(rain: xr.DataArray, order: np.ndarray) -> xr.DataArray:
    return rain if np.array_equal(order, np.arange(rain.sizes["time"])) else rain.isel(time=order)


def _shortest_of_each_end(rain: xr.DataArray) -> xr.DataArray:
    """Keep the shortest span for each end time, since NCEP's files give each step twice."""
    (starts, ends), run = edges(rain), runs(rain)
    run = np.zeros_like(ends) if run is None else run
    order = np.lexsort((-starts, ends, run))
    is_first = (np.diff(ends[order], prepend=-(2**62)) != 0) | (np.diff(run[order], prepend=0) != 0)
    return _in_order(rain, order[is_first])


def _without_dips(totals: xr.DataArray, numbers: np.ndarray, rounding: float) -> xr.DataArray:
    """Lower the readings that rounding left above a later one of their total.

    Setting the negative steps to zero instead would make the steps add up to more than the total.
    """
    counts = np.bincount(numbers)
    values = counts.max() * totals.size // numbers.size
    if counts.max() > _SMOOTHED_STEPS and values > _SMOOTHED_VALUES:
        return totals

    def flatten(readings: np.ndarray) -> np.ndarray:
        least_to_come = np.flip(np.fmin.accumulate(np.flip(readings, -3), axis=-3), -3)
        allowed = max(rounding, _PACKING_SHARE * np.fmax.reduce(readings, axis=None))
        is_dip = (readings > least_to_come) & (readings - least_to_come <= allowed)
        return np.where(is_dip, least_to_come, readings)

    blocks = totals.chunk(time=tuple(counts.tolist())).data
    return totals.copy(data=blocks.map_blocks(flatten, meta=blocks._meta).rechunk(totals.chunks))


def evened(depths: xr.DataArray) -> xr.DataArray:
    """Make all steps equally long. Where a forecast's steps grow, the earlier ones are summed."""
    starts, ends = edges(depths)
    lengths = ends - starts
    if np.ptp(lengths) == 0:
        return depths
    step = _usual_length(starts, ends)
    if (step % lengths[lengths < step]).any() or (lengths[lengths > step] % step).any():
        raise InputError(
            "it holds depths over spans of uneven length, which do not add up to even steps. "
            "Convert them to rates first."
        )
    depths = kept(depths, lengths <= step, "accumulated step(s) with nothing before to subtract")
    starts, ends = edges(depths)
    if (ends - starts == step).all():
        return depths
    shortest, longest = map(times.describe_duration, (int(lengths.min()), step))
    notify(
        f"{grids.name_of(depths)}: its steps range from {shortest} to {longest}, so the shorter "
        "ones were summed to that."
    )
    return _summed_to(depths, step, starts[ends - starts == step][0])


def _usual_length(starts: np.ndarray, ends: np.ndarray) -> int:
    """The longest step that is a regular part of the series, and no hole or leftover total."""
    lengths = ends - starts
    is_continued = np.append(starts[1:] == ends[:-1], False)
    opens = np.append(True, ~is_continued[:-1])
    is_leftover = opens & is_continued & (lengths > np.roll(lengths, -1))
    is_regular = ~is_continued & ~opens | is_continued & (lengths == np.roll(lengths, -1))
    counted = lengths[~is_leftover]
    regular = [
        length
        for length in np.unique(lengths[is_regular])
        if counted[counted == length].sum() > _REGULAR_SHARE * counted.sum()
    ]
    return int(max(regular, default=counted.min()))


def _summed_to(depths: xr.DataArray, step: int, origin: np.ndarray | int) -> xr.DataArray:
    """Sum depths of uneven spans over the complete periods of `step` seconds from `origin`.

    Once a series has even steps, `summing.sum_over` takes it to longer ones.
    """
    starts, ends = edges(depths)
    periods = with_edges(depths, first := starts - (starts - origin) % step, first + step)
    numbers = totals_of(periods)
    covered = np.bincount(numbers, (ends - starts) * (ends <= first + step))
    whole = f"step(s) that fill no whole period of {times.describe_duration(step)}"
    periods = kept(periods, covered[numbers] == step, whole)
    periods = _in_order(periods, np.argsort(totals_of(periods), kind="stable"))
    _, firsts, counts = np.unique(totals_of(periods), return_index=True, return_counts=True)
    sums = periods.isel(time=firsts)
    total = sums.variable
    for place in range(1, counts.max()):
        part = periods.variable.isel(time=firsts + np.minimum(place, counts - 1))
        total = total + part.where(xr.Variable("time", place < counts), 0)
    return stamped_at(sums.copy(data=total.data), sums[END].values)
