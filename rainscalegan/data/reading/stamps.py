"""Giving the files of one series the same step and stamp, before they are joined.

Joined as they are, days stamped at midnight in one file and at noon in the next would seem to be
twelve hours apart.
"""

import numpy as np
import xarray as xr

from rainscalegan.data import grids, times
from rainscalegan.data.reading import providers, spans
from rainscalegan.data.reading.options import Options, Stamp
from rainscalegan.data.times import DAY
from rainscalegan.data.units import is_rain_unit, parse_units
from rainscalegan.errors import InputError

# Files whose own step is rarer than this in the series are interleaved, as one for each hour is.
_LEAST_SHARE = 0.1


def aligned(parts: list[xr.DataArray], options: Options) -> list[xr.DataArray]:
    """The dated parts of a series, restamped if they stamp their steps in different ways."""
    if len(parts) < 2 and spans.are_known(parts[0]):
        return parts
    if any(spans.RUN in part.coords or times.is_forecast(part) for part in parts):
        return parts
    stamps = [times.to_seconds(part.time.values) for part in parts]
    own_steps = [_regular_step(seconds) for seconds in stamps]
    if options.accumulation in (None, "step"):
        _require_one_step(parts, own_steps)
    step = _usual_step(stamps)
    if step is None or step > DAY:
        return parts
    is_bounded = list(map(spans.are_known, parts))
    # One file's bounds stand for the next one's only if the stamps run on from one to the other.
    may_borrow = len(set(is_bounded)) == 1 or not (
        options.stamp or (step == DAY and not _run_on(stamps, is_bounded))
    )
    if may_borrow and _are_alike(parts, stamps, step):
        return parts
    is_plain = (step in own_steps or any(is_bounded)) and not any(
        np.ptp(seconds % step) for seconds in stamps
    )
    # Other uneven stamps are gaps or jitter. Only midnight and noon are told from those.
    if not is_plain and not (step == DAY and all(map(_are_days, stamps))):
        return parts
    whole = parts if all(is_bounded) else list(map(providers.with_whole_periods, parts))
    if (starts := _starts(whole, step, options.stamp, may_borrow=may_borrow)) is None:
        return parts
    if other := next((n for n, own in enumerate(starts) if ((own - starts[0][0]) % step).any()), 0):
        if all(is_bounded) or not is_plain:
            return parts
        raise InputError(
            f"the steps of {grids.name_of(parts[0])} begin at {times.clock(starts[0][0])}, and "
            f"those of {grids.name_of(parts[other])} at {times.clock(starts[other][0])}. If they "
            "are one series, give the files time bounds or the same stamps."
        )
    offset = start_from(options.stamp or ("end" if any(is_bounded) else "start"), step)
    restamped = []
    for part, own in zip(whole, starts, strict=True):
        part = spans.stamped_at(part, own - offset)
        restamped.append(spans.with_edges(part, own, own + step) if any(is_bounded) else part)
    return restamped


def start_from(stamp: Stamp, step: int) -> int:
    """The seconds from a stamp to the start of its step."""
    return {"start": 0, "middle": -step // 2, "end": -step}[stamp]


def evident_start(seconds: np.ndarray, step: int) -> int | None:
    """`start_from` where the stamps show it: they are in the middle, or they are those of days."""
    is_centred = step <= DAY and (seconds % step == step // 2).all()
    return -step // 2 if is_centred else 0 if step == DAY else None


def _regular_step(seconds: np.ndarray) -> int | None:
    """The shortest distance between stamps, if it is also that of several, and of most."""
    if seconds.size < 3:
        return None
    step = times.spacing(seconds)
    return step if (np.diff(np.sort(seconds)) == step).sum() >= max(2, seconds.size / 2) else None


def _usual_step(stamps: list[np.ndarray]) -> int | None:
    distances = np.diff(np.unique(np.concatenate(stamps)))
    if not distances.size:
        return None
    own = min(filter(None, (times.spacing(one) for one in stamps if one.size > 1)), default=None)
    if len(stamps) > 1 and own and (distances == own).mean() > _LEAST_SHARE:
        return own
    lengths, counts = np.unique(distances, return_counts=True)
    return int(lengths[counts.argmax()])


def _are_alike(parts: list[xr.DataArray], stamps: list[np.ndarray], step: int) -> bool:
    """Whether all stamps are at one place in the step, by the clock and by the files' bounds."""
    if np.ptp(np.concatenate(stamps) % step):
        return False
    pairs = zip(parts, stamps, strict=True)
    offsets = [spans.edges(part)[0] - own for part, own in pairs if spans.are_known(part)]
    return not offsets or not np.ptp(np.concatenate(offsets))


def _run_on(stamps: list[np.ndarray], is_bounded: list[bool]) -> bool:
    """Whether a day lies between the stamps wherever files with and without bounds meet."""
    joints = np.flatnonzero(np.diff(is_bounded))
    return all(stamps[at + 1].min() - stamps[at].max() == DAY for at in joints)


def _are_days(seconds: np.ndarray) -> bool:
    return not (seconds % (DAY // 2)).any() and np.unique(seconds // DAY).size == seconds.size


def _starts(
    parts: list[xr.DataArray], step: int, stamp: Stamp | None, *, may_borrow: bool
) -> list[np.ndarray] | None:
    """The start of each step of each part; none if some bounds are not those of one step."""
    stated: dict[int, set[int]] = {}
    for part in filter(spans.are_known, parts):
        (starts, ends), seconds = spans.edges(part), times.to_seconds(part.time.values)
        if (ends - starts != step).any():
            return None
        for phase, offset in set(zip(seconds % step, starts - seconds, strict=True)):
            stated.setdefault(phase, set()).add(offset)

    def inferred(part: xr.DataArray) -> np.ndarray:
        seconds = times.to_seconds(part.time.values)
        phases, places = np.unique(seconds % step, return_inverse=True)
        offsets = [_offset(phase, step, stated.get(phase, set()), stamp) for phase in phases]
        if not may_borrow:
            own = [_offset(phase, step, set(), stamp) for phase in phases]
            offsets = own if stamp or own == offsets else [None]
        if None in offsets:
            raise InputError(
                f"the files are stamped in different ways, and {grids.name_of(part)} does not say "
                "which end of a step its stamps mark. Say so with --stamp start or --stamp end."
            )
        return seconds + np.array(offsets)[places]

    return [spans.edges(part)[0] if spans.are_known(part) else inferred(part) for part in parts]


def _offset(phase: int, step: int, stated: set[int], stamp: Stamp | None) -> int | None:
    """For a file without bounds. Those of the files that are stamped like it stand for its own."""
    if len(stated) == 1:
        return min(stated)
    if stamp and phase != step // 2:
        return start_from(stamp, step)
    return evident_start(np.array(phase), step)


def _require_one_step(parts: list[xr.DataArray], steps: list[int | None]) -> None:
    """Refuse files whose longer steps would be taken for short ones with gaps between them."""
    by_step = {step: part for step, part in zip(steps, parts, strict=True) if step}
    if len(by_step) < 2 or providers.is_wrf_total(parts[0]):
        return
    shortest, longest = min(by_step), max(by_step)
    units = str(parts[0].attrs.get("units"))
    is_depth = is_rain_unit(units) and parse_units(units).seconds is None
    if is_depth and all(map(spans.are_known, parts)):
        return
    # Within a day, a rate or one of ERA5's hours is right however often it is sampled.
    if shortest < DAY <= longest or (is_depth and not providers.is_ecmwf_total(parts[0])):
        one, other = (
            f"{grids.name_of(by_step[step])} has steps of {times.describe_duration(step)}"
            for step in (shortest, longest)
        )
        totals = " If they hold running totals, say so with --accumulation." if is_depth else ""
        raise InputError(
            f"{one}, and {other}. Bring them to one step first; `prepare --daily` sums to "
            f"days.{totals}"
        )
