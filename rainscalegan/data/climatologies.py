"""Maps of mean rain: one, one for each month, or the seasons' means of a series."""

import dataclasses
import re
from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr

from rainscalegan.data import grids, seasons, stacks, templates, times
from rainscalegan.data.manifest import is_manifest
from rainscalegan.data.reading import axes, containers, reader, values, variables
from rainscalegan.data.reading.decoding import decode
from rainscalegan.data.sources import Source, rain_from
from rainscalegan.data.units import parse_units
from rainscalegan.errors import InputError

# The mean of a shorter season shows its storms, and not the climate of the place.
MIN_SEASON_DAYS = 270

_LONG_PERIOD = re.compile(r"\b(mon|month|yr|year|season|a)s?\b", re.IGNORECASE)
_MONTH_DIMS = ("month", "months", "mon", "band", "season")
_SEASONS = ("DJF", "MAM", "JJA", "SON")


@dataclasses.dataclass(frozen=True)
class Climatology:
    """Only the ratios within a map matter, so the maps have no particular units."""

    maps: xr.DataArray
    """(map, y, x)."""
    map_of_month: np.ndarray
    """Twelve indices into `maps`."""

    def map_of_steps(self, field: xr.DataArray) -> np.ndarray:
        if len(self.maps) == 1:
            return np.zeros(field.sizes["time"], int)
        return self.map_of_month[seasons.months_of(field) - 1]


def open_climatology(source: Source) -> Climatology:
    is_one_file = isinstance(source, str | Path) and not is_manifest(source)
    if is_one_file and len(paths := containers.expand(source)) == 1:  # type: ignore[arg-type]
        name, groups = str(paths[0]), containers.open_container(paths[0])[0]
    elif isinstance(source, xr.DataArray):
        name = str(source.encoding.get("source", "the climatology"))
        groups = [source.to_dataset(name=source.name or "pr")]
    elif isinstance(source, xr.Dataset):
        name, groups = str(source.encoding.get("source", "the climatology")), [source]
    else:
        return _of_series(rain_from(source))
    with reader.about(name):
        maps = _rain_maps(groups, name, is_decoded=not is_one_file)
    maps.encoding["source"] = name
    if len(maps) == 1:
        return Climatology(_checked(maps), np.zeros(12, int))
    has_dates = times.has_dates(maps.time.values)
    if has_dates and (times.spacing(times.to_seconds(maps.time.values)) or 0) < 28 * times.DAY:
        return _of_series(rain_from(source))
    labels, year = maps.time.values, np.arange(1, 13)
    if has_dates:
        return _by_group(maps, maps.time.dt.month.values, year, least=1)
    if set(labels) <= set(_SEASONS):
        of_maps = np.array([_SEASONS.index(label) for label in labels])
        return _by_group(maps, of_maps, seasons.of_months(year), least=1)
    if len(maps) == 12:
        return _by_group(maps, labels.argsort().argsort() + 1, year, least=1)
    if set(labels) <= set(year):
        return _by_group(maps, labels, year, least=1)
    raise InputError(
        f"{name} holds {len(maps)} maps without dates or months. Give one map, twelve monthly "
        "maps, or a series."
    )


def _rain_maps(groups: list[xr.Dataset], name: str, *, is_decoded: bool) -> xr.DataArray:
    """Means may be per month or per year, and may have no time, which `open_field` refuses."""
    found = None
    with suppress(variables.NoRain):
        found = variables.find_by_units([_per_day(group) for group in groups], None)
    with suppress(variables.NoRain):
        found = variables.find_rain([_per_day(group) for group in groups], None)
    if found is None:
        held = ", ".join(str(one) for group in groups for one in group.data_vars)
        raise InputError(f"a climatology must be rain, and this holds {held or 'nothing'}.")
    group, names, _ = found
    group = group if is_decoded else decode(group, names)
    rain = group[names[0]]
    if (units := str(rain.attrs.get("units", "")).strip()) or not _is_named_as_rain(rain):
        try:
            parse_units(units)
        except InputError:
            raise InputError(
                f"a climatology must be rain, and {rain.name} has the units {units!r}."
            ) from None
    if doubt := variables.doubt_about(rain) if units == "m" else None:
        raise InputError(f"a climatology must be rain. {doubt.partition(' --var')[0]} Name it pr.")
    rain = rain.copy(data=values.as_numbers(rain, name).data)
    for dim in {*rain.dims} & {*_MONTH_DIMS} if "time" not in rain.dims else ():
        rain = rain.drop_vars("time", errors="ignore").rename({dim: "time"})
    return axes.order_axes(rain, group, name)[0]


def _is_named_as_rain(rain: xr.DataArray) -> bool:
    return variables.rain_kind(str(rain.name), rain.attrs) is not None


def _per_day(group: xr.Dataset) -> xr.Dataset:
    group = group.copy()
    for variable in group.data_vars.values():
        if (
            "units" in variable.attrs
            and variable.ndim >= 2
            and " since " not in str(variable.units)
        ):
            variable.attrs["units"] = _LONG_PERIOD.sub("day", str(variable.units))
    return group


def _of_series(series: xr.DataArray) -> Climatology:
    name = grids.name_of(series)
    series = series.mean("member") if "member" in series.dims else series
    series.encoding["source"] = name
    if not times.has_dates(series.time.values):
        return _by_group(series, np.zeros(len(series), int), np.zeros(12, int), least=1)
    least = MIN_SEASON_DAYS * times.DAY // series.time.attrs.get(times.STEP, times.DAY)
    of_steps, of_months = map(seasons.of_months, (seasons.months_of(series), np.arange(1, 13)))
    return _by_group(series, of_steps, of_months, least)


def _by_group(
    series: xr.DataArray, of_steps: np.ndarray, of_months: np.ndarray, least: int
) -> Climatology:
    """A mean for each group with `least` steps. The other groups get the mean of all steps."""
    groups = [group for group in np.unique(of_months) if (of_steps == group).sum() >= least]
    parts = [series[of_steps == group] for group in groups]
    parts += [series] if len(groups) < len(np.unique(of_months)) else []
    if len(parts[0]) == len(series):
        parts, groups = parts[:1], []
    maps = xr.concat(
        list(map(templates.template_of, parts)), "time", coords="minimal", compat="override"
    )
    maps.encoding["source"] = grids.name_of(series)
    indices = [groups.index(group) if group in groups else len(groups) for group in of_months]
    return Climatology(_checked(maps), np.array(indices))


def _checked(maps: xr.DataArray) -> xr.DataArray:
    name, maps = grids.name_of(maps), maps.astype(np.float32).compute()
    highest = np.nanmax(np.nan_to_num(maps.values))
    if not 0 < highest < np.inf or np.nanmin(maps.values) < -0.01 * highest:
        raise InputError(
            f"{name} is no climatology of rain: it is empty, or has negative values. Declare any "
            "flag as its _FillValue."
        )
    checked = maps.clip(min=0).drop_attrs(deep=False).assign_attrs(standard_name=stacks.RAIN)
    checked.encoding["source"] = name
    return checked
