"""Summing a field over longer steps, such as those of the series that it is paired with."""

import numpy as np
import xarray as xr

from rainscalegan.fields import grids, stacks, times, units
from rainscalegan.utils.errors import InputError, notify


def at_step(field: xr.DataArray, wanted: int | None, start: int = 0) -> xr.DataArray:
    """Average a field over steps of `wanted` seconds from `start`, if its own are shorter."""
    own = field.time.attrs.get(times.STEP)
    if wanted and not own and stacks.is_rain(field.attrs):
        return units.in_units(field, units.units_for_step(wanted))  # One step, of unknown length.
    if not (own and wanted and own < wanted):
        return field
    span = times.describe_duration(wanted) + (f" from {times.clock(start)}" if start else "")
    notify(f"{grids.name_of(field)} was averaged over steps of {span}.")
    if not stacks.is_rain(field.attrs):
        field = field.assign_coords(time=field.time.assign_attrs({times.START: 0}))
    summed = sum_over(field, wanted, start)
    summed.attrs.pop("time_factor", None)
    return summed


def at_longest_step(*fields: xr.DataArray) -> list[xr.DataArray]:
    """Average each field over the steps of the one whose steps are longest."""
    longest = max(reversed(fields), key=lambda field: field.time.attrs.get(times.STEP, 0))
    step, start = longest.time.attrs.get(times.STEP), times.step_start(longest)
    return [at_step(field, step, start) for field in fields]


def on_steps_of(field: xr.DataArray, like: xr.DataArray) -> xr.DataArray:
    """Give a field the steps of `like`, so that `times.at_times_of` can pair the two.

    Shorter steps are averaged. Days that start at another hour get the bounds of the same date.
    """
    step, start = like.time.attrs.get(times.STEP), times.step_start(like)
    field = at_step(field, step, start)
    own = times.step_start(field)
    has_bounds = all(times.START in one.time.attrs for one in (field, like))
    if own == start or not has_bounds or not field.time.attrs[times.STEP] == step == times.DAY:
        return field
    notify(
        f"The days of {grids.name_of(field)} start at {times.clock(own)}, and those of "
        f"{grids.name_of(like)} at {times.clock(start)}. They are paired by date; shorter steps "
        "would be summed to the same hours."
    )
    shift = times.from_nearest_midnight(start) - times.from_nearest_midnight(own)
    moved = {times.START: field.time.attrs[times.START] + shift}
    return field.assign_coords(time=field.time.assign_attrs(moved).variable)


def sum_over(field: xr.DataArray, seconds: int, start: int = 0) -> xr.DataArray:
    """Means over complete periods of `seconds`, stamped at their start.

    The periods are counted from `start` seconds after midnight.
    """
    name, period = grids.name_of(field), times.describe_duration(seconds)
    step = field.time.attrs.get(times.STEP)
    if step is None:
        raise InputError(
            f"{name} has one step or no dates, so it cannot be summed to {period}. Name the whole "
            "series, with a CF time axis."
        )
    if seconds % step:
        raise InputError(
            f"{name}: steps of {times.describe_duration(step)} cannot be summed to {period}. Use "
            "data whose step divides that."
        )
    starts = times.to_seconds(field.time.values) + times.start_offset(
        field, f"the sums over {period}"
    )
    if step == seconds and ((starts % step).any() or field.time.attrs.get(times.START) == 0):
        return field
    if times.is_forecast(field):
        return _for_each_start(field, seconds, start)
    if step < seconds and start and (overhang := int(starts[0] - start) % step):
        field, starts = _moved_back(field, starts, overhang)
    if ((starts - start) % step).any():
        raise InputError(
            f"{name}: its steps straddle the boundaries of {period}, so they cannot be summed. "
            "Check --stamp."
        )
    periods, counts = np.unique((starts - start) // seconds, return_counts=True)
    per_period = seconds // step
    complete = counts == per_period
    stamps = times.from_seconds(periods * seconds + start, field.time.values)
    if not complete.any():
        raise InputError(
            f"{name}: no complete period of {period}: the fullest has {counts.max(initial=0)} of "
            f"its {per_period} steps. Add the neighbouring files; a total stamped 00:00 at its end "
            "belongs to the day before."
        )
    if not complete.all():
        dropped = [times.label(stamp) for stamp in stamps[~complete]]
        listed = ", ".join(dropped[:4]) + (", …" if len(dropped) > 4 else "")
        notify(f"{name}: dropped {len(dropped)} incomplete period(s) of {period}: {listed}.")
    steps = field.isel(time=np.flatnonzero(complete.repeat(counts)))
    if steps.chunks is not None:
        steps = steps.chunk(time=max(1, max(steps.chunksizes["time"]) // per_period) * per_period)
    # xarray's mean would skip NaN, but a period with a missing step must be missing too.
    means = steps.drop_vars("time").coarsen(time=per_period).reduce(np.mean, keep_attrs=True)
    attributes = field.time.attrs | {times.STEP: seconds, times.START: 0}
    means = means.assign_coords(time=("time", stamps[complete], attributes))
    means.encoding["source"] = name
    if not stacks.is_rain(field.attrs):
        return means
    return units.in_units(means, units.units_for_step(seconds))


def _moved_back(
    field: xr.DataArray, starts: np.ndarray, seconds: int
) -> tuple[xr.DataArray, np.ndarray]:
    """The means over steps that start `seconds` earlier, with their starts."""
    step = field.time.attrs[times.STEP]
    notify(
        f"{grids.name_of(field)}: a step of {times.describe_duration(step)} that straddles two "
        "periods is shared between them, as if its rain were even."
    )
    later = np.flatnonzero(np.diff(starts) == step) + 1
    share, own = np.float32(seconds / step), field.isel(time=later)
    means = share * field.isel(time=later - 1).data + (1 - share) * own.data
    return own.copy(data=means), starts[later] - seconds


def _for_each_start(forecast: xr.DataArray, seconds: int, start: int) -> xr.DataArray:
    sums = []
    for date in np.unique(forecast[times.INIT].values):
        own = forecast.isel(time=np.flatnonzero(forecast[times.INIT].values == date))
        summed = sum_over(own.drop_vars(times.INIT), seconds, start)
        sums.append(summed.assign_coords({times.INIT: ("time", [date] * summed.sizes["time"])}))
    return xr.concat(sums, "time", coords="minimal", compat="override", join="override")
