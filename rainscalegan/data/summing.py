"""Summing a field over longer steps."""

import numpy as np
import xarray as xr

from rainscalegan.data import grids, stacks, times, units
from rainscalegan.errors import InputError, notify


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
