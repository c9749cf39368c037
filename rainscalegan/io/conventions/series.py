"""Joining the files of one series along time.

They are first given the same step and stamp. Otherwise, days stamped at midnight in one file and
at noon in the next would seem to be twelve hours apart.
"""

import numpy as np
import xarray as xr

from rainscalegan.fields import grids, map_projections, times
from rainscalegan.fields.times import DAY
from rainscalegan.fields.units import is_rain_unit, parse_units
from rainscalegan.io import members
from rainscalegan.io.conventions import providers, spans
from rainscalegan.io.options import Options, Stamp
from rainscalegan.utils.errors import InputError

# Two copies of a step may have been packed differently.
_PACKING_SHARE = 1e-3

# Files whose own step is rarer than this in the series are interleaved, as one for each hour is.
_LEAST_SHARE = 0.1


def join(parts: list[xr.DataArray], options: Options = Options()) -> xr.DataArray:  # noqa: B008
    """Join the parts in order of time, on the grid of the earliest, with each step once."""
    undated = [part for part in parts if not times.has_dates(part.time.values)]
    if 0 < len(undated) < len(parts):
        raise InputError(f"{grids.name_of(undated[0])} has no date, inside or in its name.")
    if len({times.calendar_of(part.time.values) for part in parts}) > 1:
        raise InputError("the files use different calendars. Name the files of one series.")
    numbers = [_member_number(part) for part in parts]
    if None not in numbers and len(set(numbers)) > 1:
        return _as_ensemble(parts, numbers, options)
    if not times.has_dates(parts[0].time.values):
        if len(parts) > 1:
            raise InputError(
                "the files have no dates, inside or in their names, so they cannot be put in "
                "order. Name them like rain_20210301T0600."
            )
        return parts[0]
    if len(set(map(times.is_forecast, parts))) > 1:
        raise InputError("only some of the files are forecasts. Name the files of one series.")
    parts = sorted(parts, key=lambda part: times.to_seconds(part.time.values).min())
    parts = _stamped_alike(parts, options)
    first = parts[0]
    for part in parts[1:]:
        if part.shape[:-3] + part.shape[-2:] != first.shape[:-3] + first.shape[-2:]:
            raise InputError(
                f"{grids.name_of(part)} has the shape {part.shape} and {grids.name_of(first)} has "
                f"{first.shape}. Name files that differ only in time."
            )
        _require_one_place(part, first)
    variables = [first.variable, *(grids.on_grid_of(part, first).variable for part in parts[1:])]
    dates = np.concatenate([part.time.values for part in parts])
    coordinates = {name: value.variable for name, value in first.coords.items()}
    coordinates["time"] = xr.Variable("time", dates, first.time.attrs)
    for name in (times.INIT, *spans.COORDINATES):
        if all(name in part.coords for part in parts):
            coordinates[name] = xr.Variable.concat([part[name].variable for part in parts], "time")
        elif coordinates.pop(name, None) is not None and name == spans.START:
            # The first file's span stands for the files that state none.
            coordinates["time"].attrs = spans.as_attributes(first).time.attrs
    joined = xr.DataArray(xr.Variable.concat(variables, "time"), coordinates, name=first.name)
    return each_step_once(joined)


def _member_number(part: xr.DataArray) -> int | None:
    """The number of the one member that a file holds, of a forecast or of an ensemble of ours."""
    if times.is_forecast(part) and "member" in part.coords and part.sizes.get("member") == 1:
        return part.member.item()
    return None if "member" in part.dims else part.attrs.get(members.NUMBER)


def _as_ensemble(parts: list[xr.DataArray], numbers: list, options: Options) -> xr.DataArray:
    members.require_one_ensemble(parts)
    each = []
    for number in sorted(set(numbers)):
        files = [part for part, own in zip(parts, numbers, strict=True) if own == number]
        one = join(files, options)
        each.append(one if "member" in one.dims else one.expand_dims(member=[number]))
    for member in each[1:]:
        if member.shape != each[0].shape or not member.time.equals(each[0].time):
            raise InputError(
                f"members {each[0].member.item()} and {member.member.item()} have different "
                "starts, leads or grids. Name the same files for each."
            )
    return xr.concat(each, "member", coords="minimal", compat="override", join="override")


def _require_one_place(part: xr.DataArray, first: xr.DataArray) -> None:
    """Equal axes may belong to different projections, so compare the places of the corners."""
    mappings = [
        [str(one.attrs) for one in field.coords.values() if grids.is_mapping(one)]
        for field in (part, first)
    ]
    if (mappings[0] and mappings[0] == mappings[1]) or grids.is_latitude(first[first.dims[-2]]):
        return
    corners = [
        map_projections.with_degrees(field[..., [0, -1], :][..., [0, -1]])
        for field in (part, first)
    ]
    if not all(map(grids.latitude_and_longitude, corners)):
        return
    own, wanted = (grids.unit_vectors(*grids.degrees_at_cells(one)) for one in corners)
    cell = np.linalg.norm(wanted[0, 0] - wanted[1, 1]) / np.linalg.norm(first.shape[-2:])
    if np.linalg.norm((own - wanted).mean(axis=(0, 1))) > cell > 0:
        raise InputError(
            f"{grids.name_of(part)} and {grids.name_of(first)} lie in different places. "
            "Check their projections, or regrid one with `prepare --like`."
        )


def each_step_once(rain: xr.DataArray) -> xr.DataArray:
    """Sort the steps by any forecast start and by time, and drop repeats, which must agree."""
    keys = [times.to_seconds(rain.time.values)]
    if times.is_forecast(rain):
        keys.insert(0, times.to_seconds(rain[times.INIT].values))
    elif (np.diff(keys[0]) > 0).all():
        return rain
    if spans.share_starts(rain):
        # Until they are taken apart, totals with one stamp may cover different spans.
        keys += [spans.totals_of(rain), rain[spans.END].values]
    _, kept, twin = np.unique(
        np.stack(keys, axis=1), axis=0, return_index=True, return_inverse=True
    )
    if np.array_equal(kept, np.arange(rain.sizes["time"])):
        return rain
    repeats = np.setdiff1d(np.arange(twin.size), kept)
    if repeats.size:
        again, original = (
            rain.variable.isel(time=index) for index in (repeats, kept[twin.ravel()[repeats]])
        )
        space = [dim for dim in rain.dims if dim != "time"]
        if (clashes := repeats[differences(original, again).any(space).values]).size:
            raise InputError(
                f"{times.label(rain.time.values[clashes[0]])} occurs twice with different values "
                f"({clashes.size} such step(s)). Remove the file or version that you do not want."
            )
    return rain.isel(time=kept)


def differences(original: xr.Variable, again: xr.Variable) -> xr.Variable:
    """Where two copies of the same values differ by more than packing explains."""
    tolerance = _PACKING_SHARE * abs(original).fillna(0).max() + 1e-12
    return (abs(again - original) > tolerance) | (again.isnull() != original.isnull())


def _stamped_alike(parts: list[xr.DataArray], options: Options) -> list[xr.DataArray]:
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
        options.stamp or (step == DAY and not _continue_across_files(stamps, is_bounded))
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
    if (starts := _step_starts(whole, step, options.stamp, may_borrow=may_borrow)) is None:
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


def _continue_across_files(stamps: list[np.ndarray], is_bounded: list[bool]) -> bool:
    """Whether a day lies between the stamps wherever files with and without bounds meet."""
    joints = np.flatnonzero(np.diff(is_bounded))
    return all(stamps[at + 1].min() - stamps[at].max() == DAY for at in joints)


def _are_alike(parts: list[xr.DataArray], stamps: list[np.ndarray], step: int) -> bool:
    """Whether all stamps are at one place in the step, by the clock and by the files' bounds."""
    if np.ptp(np.concatenate(stamps) % step):
        return False
    pairs = zip(parts, stamps, strict=True)
    offsets = [spans.edges(part)[0] - own for part, own in pairs if spans.are_known(part)]
    return not offsets or not np.ptp(np.concatenate(offsets))


def _are_days(seconds: np.ndarray) -> bool:
    return not (seconds % (DAY // 2)).any() and np.unique(seconds // DAY).size == seconds.size


def _step_starts(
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
        offsets = [_start_offset(phase, step, stated.get(phase, set()), stamp) for phase in phases]
        if not may_borrow:
            own = [_start_offset(phase, step, set(), stamp) for phase in phases]
            offsets = own if stamp or own == offsets else [None]
        if None in offsets:
            raise InputError(
                f"the files are stamped in different ways, and {grids.name_of(part)} does not say "
                "which end of a step its stamps mark. Say so with --stamp start or --stamp end."
            )
        return seconds + np.array(offsets)[places]

    return [spans.edges(part)[0] if spans.are_known(part) else inferred(part) for part in parts]


def _start_offset(phase: int, step: int, stated: set[int], stamp: Stamp | None) -> int | None:
    """The seconds from a stamp to the start of its step, for a file without bounds.

    `stated` are the offsets of the files that have bounds, and stamps at the same `phase`.
    """
    if len(stated) == 1:
        return min(stated)
    if stamp and phase != step // 2:
        return start_from(stamp, step)
    return evident_start(np.array(phase), step)


def start_from(stamp: Stamp, step: int) -> int:
    """The seconds from a stamp to the start of its step."""
    return {"start": 0, "middle": -step // 2, "end": -step}[stamp]


def evident_start(seconds: np.ndarray, step: int) -> int | None:
    """`start_from` where the stamps show it: they are in the middle, or they are those of days."""
    is_centred = step <= DAY and (seconds % step == step // 2).all()
    return -step // 2 if is_centred else 0 if step == DAY else None
