"""`summarise`: choose the places, sum over durations, and reduce."""

import dataclasses
import datetime
import math
import numbers
from collections.abc import Sequence
from typing import Any, Literal

import dask.array
import numpy as np
import xarray as xr

from rainscalegan.datasets.sources import Source, rain_or_gauges_from
from rainscalegan.fields import grids, history, times
from rainscalegan.fields.points import STATION
from rainscalegan.fields.units import pretty
from rainscalegan.io.arguments import as_source
from rainscalegan.products import durations, return_levels
from rainscalegan.products.places import Places
from rainscalegan.products.reductions import Statistic, with_members_together
from rainscalegan.utils import arrays
from rainscalegan.utils.errors import InputError, notify, require_flags, require_seed, wrong_type
from rainscalegan.utils.files import PathLike

Duration = str | datetime.timedelta | np.timedelta64

_STEP = "summarised:"
_BLOCK_VALUES = 2**21
# A step counts towards annual maxima if this share of the area's usual part has data.
_ENOUGH_OF_AN_AREA = 0.5


def summarise(
    fields: Source,
    *,
    areas: Any = None,
    points: PathLike | xr.Dataset | xr.DataArray | None = None,
    duration: Duration | Sequence[Duration] | None = None,
    exceed: float | None = None,
    quantile: float | None = None,
    maximum: bool = False,
    over: Literal["member", "time"] = "member",
    return_period: float | Sequence[float] | None = None,
    against: Source | None = None,
    seed: int = 0,
) -> xr.Dataset:
    """Turn rain into series of catchments, probabilities, quantiles, maxima or return levels.

    The places are taken first, then the running sums, and then one of `exceed`, `quantile`,
    `maximum` and `return_period`, if any.

    Args:
        fields: rain, one field or an ensemble, as an xarray object or as files. Gauges are
            taken as points.
        areas: polygons to average over, by the exact share of each cell: a GeoJSON file,
            shapefile or GeoPackage in any CRS, a GeoDataFrame, or a dictionary of Shapely
            polygons in degrees by their names.
        points: places whose cells are taken: a CSV of stations, or an xarray object with `lat` and
            `lon` along `station`.
        duration: the length of running sums, such as `"6h"`, or a list of several. A sum is
            stamped as its last step, and is missing if a step is, or across a gap in time.
        exceed: give the probability, from 0 to 1, of more rain than this: in mm with `duration`,
            and otherwise in mm/day, or mm/h for shorter steps.
        quantile: give this quantile, from 0 to 1.
        maximum: give the maximum. With `exceed` or `quantile`, those are taken over the members'
            peaks in time, as for the chance of exceeding a depth at any time in a storm.
        over: whether those three reduce `"member"` or `"time"`.
        return_period: give the depth that is exceeded once in this many years, or in each of a
            list. It needs at least 10 years. The GEV's shape is pooled over all cells or places.
        against: the rain of a past period, to give the change of the return levels from it.
        seed: the seed with which years are resampled for the intervals.

    Returns:
        A Dataset on the field's grid, or along `area` for areas and points, which also get
        `coverage`, the share that has data. It holds `pr`, or `probability` for `exceed`. For
        return periods it holds `return_level`, its 95% interval from `lower` to `upper`, `years`
        and `gev_shape`; `against` adds `past_level`, and `change`, `change_lower` and
        `change_upper` in percent. A list of durations or return periods becomes a dimension.
        Maps that keep their time axis are lazy if the input is.

    Raises:
        InputError: if an outline is unreadable, no place lies in the grid, a duration is no
            multiple of the step, the years are too few, or options contradict each other.

    Example:
        >>> import numpy as np, shapely, xarray as xr
        >>> import rainscalegan as rsg
        >>> days = xr.date_range("2020-05-01", periods=3)
        >>> axes = {"time": days, "lat": [45.0, 46.0], "lon": [7.0, 8.0]}
        >>> rain = xr.DataArray(np.tile([1.0, 5.0], (3, 2, 1)), axes, attrs={"units": "mm/day"})
        >>> basins = {"Upper": shapely.box(7.2, 45.0, 7.6, 46.0)}
        >>> sums = rsg.summarise(rain, areas=basins, duration="2d")
        >>> sums.pr.sel(area="Upper").values.tolist(), sums.pr.units
        ([nan, 4.0, 4.0], 'mm')
    """
    require_seed(seed)
    typed = {durations.seconds_in(one): one for one in _listed("duration", duration)}
    lengths = list(typed)
    periods = _return_periods(return_period)
    statistic = _statistic(exceed, quantile, maximum, bool(periods))
    of_peaks = maximum and statistic is not None and statistic.kind != "maximum"
    _check_others(over, statistic, bool(periods), against, seed)
    if of_peaks and over == "time":
        raise InputError("With --maximum, the members' peaks are reduced. Leave out --over time.")
    field = _opened("fields", fields)
    past = None if against is None else _opened("against", against)
    places = Places.read(areas, points)
    if places and any(one is not None and STATION in one.dims for one in (field, past)):
        raise InputError("Gauges are points already. Leave out --areas and --points, or use grids.")
    if not (places or lengths or periods or statistic):
        raise InputError(
            "There is nothing to summarise by. Give --areas, --points, --duration, --exceed, "
            "--quantile, --maximum or --return-period."
        )
    if periods:
        lengths = lengths or [durations.step_of(field)]
    for seconds in lengths:
        durations.ends_a_sum(field, seconds)  # A mistake should show before the rain is read.
    if periods:
        result = _return_levels(field, past, places, lengths, np.array(periods), seed)
        result = result if _is_list(return_period) else result.squeeze("return_period")
    else:
        result = _reduced(_Rain.of(field, places), lengths, statistic, over, of_peaks)
    if lengths:
        labels = [durations.label(seconds, typed.get(seconds)) for seconds in lengths]
        result = result.assign_coords(duration=("duration", labels, {"long_name": "duration"}))
    if not _is_list(duration):
        result = result.squeeze("duration")
    return result if field.chunks else result.load(scheduler="synchronous")


def _opened(name: str, source: Source) -> xr.DataArray:
    field = rain_or_gauges_from(as_source(name, source))
    if _STEP in field.attrs.get(history.HISTORY, ""):
        # Its peaks or running sums would be taken for the totals of its steps.
        raise InputError(
            f"{grids.name_of(field)} is a summary already. Give the rain that it was made from, "
            "with all the options in one command."
        )
    return field


def _is_list(given: object) -> bool:
    return isinstance(given, list | tuple | range) or getattr(given, "ndim", 0) == 1


def _listed(name: str, given: Any) -> list[Any]:
    if _is_list(given) and not len(given):
        raise wrong_type(name, given, "one value, or a list of some")
    return list(given) if _is_list(given) else [] if given is None else [given]


def _number(name: str, value: Any, wanted: str, lowest: float, highest: float = 1e9) -> float:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and lowest <= value <= highest):
        raise wrong_type(name, value, wanted)
    return float(value)


def _return_periods(given: object) -> list[float]:
    wanted, lowest = "a number of years above 1", math.nextafter(1, 2)
    years = (
        _number("return_period", one, wanted, lowest) for one in _listed("return_period", given)
    )
    return list(dict.fromkeys(years))


def _statistic(
    exceed: float | None, quantile: float | None, maximum: bool, has_periods: bool
) -> Statistic | None:
    require_flags(maximum=maximum)
    asked = [Statistic("maximum")] if maximum and exceed is None and quantile is None else []
    if exceed is not None:
        asked.append(Statistic("exceed", _number("exceed", exceed, "rain of 0 or more", 0)))
    if quantile is not None:
        asked.append(Statistic("quantile", _number("quantile", quantile, "from 0 to 1", 0, 1)))
    if len(asked) + has_periods > 1:
        raise InputError(
            "--exceed, --quantile and --return-period each make a product of their own, as "
            "--maximum does alone. Give one at a time."
        )
    return asked[0] if asked else None


def _check_others(
    over: str, statistic: Statistic | None, has_periods: bool, against: object, seed: int
) -> None:
    if not (isinstance(over, str) and over in ("member", "time")):
        raise wrong_type("over", over, "'member' or 'time'")
    if against is not None and not has_periods:
        raise InputError("--against gives the change of return levels. Add --return-period.")
    if over == "time" and not statistic:
        notify("--over is not used: it is for --exceed, --quantile and --maximum.")
    if seed and not has_periods:
        notify("--seed is not used: it is for the intervals of --return-period.")


@dataclasses.dataclass(frozen=True)
class _Rain:
    """Rates as (member, time, y, x) or (member, time, area), even if they are no ensemble."""

    field: xr.DataArray
    blocks: dask.array.Array
    coverage: np.ndarray | None = None
    names: list[str] | None = None

    @classmethod
    def of(cls, field: xr.DataArray, places: Places | None) -> "_Rain":
        values = field.data if "member" in field.dims else field.data[None]
        if STATION in field.dims:
            is_known, names = np.float32(~np.isnan(values)), field[STATION].values.tolist()
            return cls(field, arrays.in_blocks(values, -1), is_known, names)  # type: ignore[arg-type]
        steps = max(1, _BLOCK_VALUES // math.prod(field.shape[-2:]))
        blocks = arrays.in_blocks(values, {2: -1, 3: -1} if field.chunks else (1, steps, -1, -1))
        if places is None:
            return cls(field, blocks)
        means, coverage = places.means(field, blocks)
        return cls(field, arrays.in_blocks(means, -1), coverage, places.names)

    @property
    def space(self) -> tuple[str, ...]:
        return ("area",) if self.names else grids.spatial_dims(self.field)

    def labelled(self, variables: dict[str, Any]) -> xr.Dataset:
        """Give variables those coordinates of the field that still apply, and its origin."""
        field, result = self.field, xr.Dataset(variables)
        coords = {
            name: one.variable
            for name, one in field.coords.items()
            if set(one.dims) <= set(result.dims) and not (self.names and grids.is_mapping(one))
        }
        result = result.assign_coords(coords | ({"area": self.names} if self.names else {}))
        first = next(iter(result.values()))
        kept = {key: field.attrs[key] for key in ("model", "seed", "credit") if key in field.attrs}
        steps = history.with_step(field, f"{_STEP} {first.long_name}").attrs[history.HISTORY]
        first.attrs |= kept | {history.HISTORY: steps}
        if not self.names and "factor" in field.attrs:
            first.attrs["factor"] = field.factor  # The cells' edges depend on it.
        return result


def _reduced(
    rain: _Rain, lengths: list[int], statistic: Statistic | None, over: str, of_peaks: bool
) -> xr.Dataset:
    field = rain.field
    is_by_step = statistic and over == "member" and not of_peaks
    blocks = with_members_together(rain.blocks) if is_by_step else rain.blocks
    series: list[Any] = durations.running_sums(blocks, field, lengths) if lengths else [blocks]
    dims = ["duration", "member", "time", *rain.space]
    if statistic and over == "member" and "member" not in field.dims:
        notify(f"{grids.name_of(field)} has one member. To reduce its steps, use --over time.")
    reduced = [over, *(["time"] if of_peaks else [])] if statistic else []
    dims = [dim for dim in dims if dim not in reduced]
    if of_peaks:
        series = [arrays.in_blocks(one, -1) for one in Statistic("maximum").over_time(series)]
    if statistic:
        is_of_time = over == "time"
        series = (
            statistic.over_time(series) if is_of_time else [*map(statistic.over_members, series)]
        )
    name, attributes = _described(field, bool(lengths), statistic, over)
    attributes["long_name"] += ", at each member's peak in time" if of_peaks else ""
    variables = {name: xr.Variable(dims, np.stack(series), attributes)}
    if rain.coverage is not None:
        each: list[Any] = [rain.coverage] * len(series)
        if lengths and "time" in dims:
            each = durations.running_means(arrays.in_blocks(rain.coverage, -1), field, lengths)
        shares = xr.Variable(("duration", "member", "time", "area"), np.asarray(np.stack(each)))
        variables["coverage"] = _as_coverage(
            shares.reduce(np.mean, reduced, dtype=float) if reduced else shares
        )
    result = rain.labelled(variables)
    if "member" in result.dims and "member" not in field.dims:
        result = result.squeeze("member")
    if "time" in result.dims and lengths:
        result = result.assign_coords(time=_time_of_sums(field, lengths))
    return result.load(scheduler="synchronous") if rain.names else result


def _as_coverage(shares: xr.Variable) -> xr.Variable:
    about = {"long_name": "share of the area that has data", "units": "1"}
    return xr.Variable(shares.dims, shares.values.astype(np.float32).clip(max=1), about)


def _described(
    field: xr.DataArray, is_summed: bool, statistic: Statistic | None, over: str
) -> tuple[str, dict[str, str]]:
    """The name and the attributes of the result."""
    units, what = ("mm", "running sum of rain") if is_summed else (field.units, "rain")
    among = "members" if over == "member" else "time"
    if statistic is None:
        return "pr", {"long_name": what, "units": units}
    if statistic.kind == "exceed":
        title = f"probability over {among} of more than {statistic.value:g} {pretty(units)}"
        return "probability", {"long_name": title, "units": "1"}
    kind = "maximum" if statistic.kind == "maximum" else f"{statistic.value:g} quantile"
    return "pr", {"long_name": f"{kind} over {among} of the {what}", "units": units}


def _time_of_sums(field: xr.DataArray, lengths: list[int]) -> xr.Variable:
    """The time axis, with the bounds of the sums if all have the same."""
    attributes = dict(field.time.attrs)
    start = attributes.pop(times.START, None)
    if start is not None and len(lengths) == 1:
        end = start + attributes[times.STEP]
        attributes |= {times.STEP: lengths[0], times.START: end - lengths[0]}
    return xr.Variable("time", field.time.values, attributes)


def _return_levels(
    field: xr.DataArray,
    past: xr.DataArray | None,
    places: Places | None,
    lengths: list[int],
    periods: np.ndarray,
    seed: int,
) -> xr.Dataset:
    records = [field] if past is None else [field, _comparable(past, field, places)]
    for record in records:
        return_levels.years_of(record)
    rains = [_Rain.of(record, places) for record in records]
    now, *before = (
        return_levels.fits(one.field, _well_covered(one), lengths, periods) for one in rains
    )
    pairs = zip(now, before[0] if before else [None] * len(now), strict=True)
    each = [return_levels.variables(fit, earlier, seed) for fit, earlier in pairs]
    rain = rains[0]
    shape = len(lengths), *rain.blocks.shape[2:]
    variables: dict[str, Any] = {
        name: (
            ("duration", "return_period", *rain.space),
            np.float32([one[name][0] for one in each]).reshape(shape[0], -1, *shape[1:]),  # type: ignore[arg-type]
            {"long_name": title, "units": units},
        )
        for name, (_, units, title) in each[0].items()
    }
    years = np.reshape([fit.years for fit in now], shape).astype(np.int32)
    variables["years"] = ("duration", *rain.space), years, {"long_name": "years", "units": "1"}
    about = {"long_name": "shape of the GEV, positive for a heavy tail", "units": "1"}
    variables["gev_shape"] = "duration", [fit.shape for fit in now], about
    if rain.coverage is not None:
        variables["coverage"] = _as_coverage(xr.Variable("area", rain.coverage.mean((0, 1), float)))
    about = {"long_name": "return period", "units": "year"}
    return rain.labelled(variables).assign_coords(return_period=("return_period", periods, about))


def _comparable(past: xr.DataArray, field: xr.DataArray, places: Places | None) -> xr.DataArray:
    """Maxima depend on the step, the season and the cells' size, so both records need the same."""
    times.require_step(past, durations.step_of(field), grids.name_of(field))
    if len({frozenset(return_levels.months_of_season(one)) for one in (past, field)}) > 1:
        raise InputError(
            f"{grids.name_of(past)} and {grids.name_of(field)} cover different months, so their "
            "maxima cannot be compared. Give the same season of both."
        )
    if places:
        return past
    if STATION in {*field.dims, *past.dims}:
        if field.dims[-1] != past.dims[-1] or not field[STATION].isin(past[STATION]).all():
            raise InputError(
                f"{grids.name_of(past)} and {grids.name_of(field)} are not of the same stations. "
                "Give series of the same ones, or two grids."
            )
        return past.sel({STATION: field[STATION].values})
    grids.require_same_grid(field, past)
    return grids.on_grid_of(past, field)


def _well_covered(rain: _Rain) -> dask.array.Array:
    """Leave out steps at which a corner stands for its area, since those have higher peaks."""
    if rain.coverage is None:
        return rain.blocks
    is_enough = rain.coverage >= _ENOUGH_OF_AN_AREA * rain.coverage.max(axis=(0, 1))
    return dask.array.where(is_enough, rain.blocks, np.float32(np.nan))
