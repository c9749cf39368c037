"""Reading rain from files or arrays as a field: a float32 rate, ([member,] time, y, x)."""

import dataclasses
import typing
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

import xarray as xr

from rainscalegan.fields import grids, history, stacks, times
from rainscalegan.fields.units import SECONDS, parse_units, units_for_step
from rainscalegan.io import containers, one_step_files
from rainscalegan.io.conventions import (
    axes,
    forecasts,
    providers,
    series,
    spans,
    steps,
    values,
    variables,
)
from rainscalegan.io.conventions.dates import with_dates_found
from rainscalegan.io.conventions.values import decode
from rainscalegan.io.formats import grib, raster_tags, rasters
from rainscalegan.io.options import Missing, Options, Stamp
from rainscalegan.utils.computing import is_remote
from rainscalegan.utils.errors import InputError, notify
from rainscalegan.utils.files import PathLike

_LOADED_AT_ONCE_VALUES = 2**22
KEPT_ATTRIBUTES = (
    "model",
    "seed",
    "factor",
    "time_factor",
    "credit",
    history.HISTORY,
    history.REGRIDDED,
)


@dataclasses.dataclass(frozen=True)
class Reading:
    """A field, with the reason for each decision that was taken in reading it."""

    field: xr.DataArray
    variable: str
    source_units: str
    reasons: dict[str, str]
    refusal: str | None

    def usable_field(self) -> xr.DataArray:
        if self.refusal:
            raise InputError(f"{grids.name_of(self.field)}: {self.refusal}")
        return self.field


def open_field(
    paths: PathLike | Sequence[PathLike],
    *,
    var: str | None = None,
    units: str | None = None,
    accumulation: str | None = None,
    stamp: Stamp | None = None,
    missing: Missing = None,
    dates: str | None = None,
) -> xr.DataArray:
    """Read rain from NetCDF, HDF5, Zarr, GRIB, radar or raster files, or archives of them.

    Args:
        paths: one path or URL, or several in any order. Wildcards and `{member}` are expanded.
        var: the rain variable, if the file leaves doubt. `"cp+lsp"` adds two.
        units: the units that it is in, in place of those that the file states.
        accumulation: whether a depth covers its own `"step"`, runs from midnight (`"daily"`),
            runs from the start (`"running"`), or restarts after a period such as `"6h"` or
            `"24h@09:00"`.
        stamp: where in its step a time stamp lies: `"start"`, `"middle"` or `"end"`.
        missing: a value, or several, that marks missing cells though the file does not say so.
        dates: the first date and the step, such as `"1983-01-01/1D"`, for one file whose bands or
            steps have no dates.

    Returns:
        Rain as `pr`, ([member,] time, y, x), in mm day-1 for steps of a day or more and in mm h-1
        for shorter ones. A large field is a lazy Dask array, whose values are checked as read.

    Raises:
        InputError: if a file is damaged, holds no rain, or can be read in two ways.

    Example:
        >>> import tempfile
        >>> import numpy as np, xarray as xr
        >>> import rainscalegan as rsg
        >>> days = xr.date_range("2020-05-01", periods=3)
        >>> flux = xr.DataArray(
        ...     np.full((3, 2, 2), 1e-4),
        ...     coords={"time": days, "lat": [45.0, 46.0], "lon": [7.0, 8.0]},
        ...     name="precipitation",
        ...     attrs={"units": "kg m-2 s-1"},
        ... )
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     flux.to_netcdf(f"{folder}/rain.nc")
        ...     rain = rsg.open_field(f"{folder}/rain.nc")
        >>> rain.name, round(float(rain.max()), 2), rain.units
        ('pr', 8.64, 'mm day-1')
    """
    return read(paths, Options(var, units, accumulation, stamp, missing, dates)).usable_field()


def read(paths: PathLike | Sequence[PathLike], options: Options) -> Reading:
    files = containers.expand(paths)
    # The files are closed on an error, so that the user can correct them.
    with ExitStack() as unless_read:
        reading = _interpret(_read_all_parts(files, options, unless_read), name_for(files), options)
        if not is_remote(reading.field):
            values.warn_of_implausible_mean(loaded_if_small(reading.field))
        unless_read.pop_all()
    return reading


def require_one_for_dates(count: int, name: str, options: Options) -> None:
    if options.dates is not None and count > 1:
        raise InputError(
            f"{name}: --dates is for one file, and these are {count}. Give each its dates with "
            "`rainscalegan prepare` first, or leave --dates out if their names hold them."
        )


def _read_all_parts(
    files: list[containers.Place], options: Options, closing: ExitStack
) -> list[Reading]:
    """Open and check the files in turn, so that a mistake shows at the first."""
    require_one_for_dates(len(files), name_for(files), options)
    parts: list[Reading] = []
    at_hour_zero = {}

    def add(path: containers.Place) -> None:
        members = containers.open_container(path, bands_as_steps=options.dates is not None)
        for group in (group for one in members for group in one):
            closing.callback(group.close)
        require_one_for_dates(len(members), str(path), options)
        if grib.is_hour_zero(members[0]):
            at_hour_zero[path] = members
        else:
            parts.extend(_parts_of(path, members, options))

    add(files[0])
    if len(parts) == 1 and parts[0].field.sizes["time"] == 1:
        for paths, group in one_step_files.in_batches(files[1:], parts[0].variable.split("+")):
            if group is None:
                add(paths[0])
            else:
                group.encoding["source"] = name = name_for(paths)
                parts.extend(_parts_of(name, [[group]], options))
    else:
        for path in files[1:]:
            add(path)
    # A wildcard may match a forecast's file for hour 0, which has no totals yet.
    if not (parts and spans.are_known(parts[0].field)):
        parts += [part for one in at_hour_zero.items() for part in _parts_of(*one, options)]
    return parts


def _parts_of(path: PathLike, members: list[list[xr.Dataset]], options: Options) -> list[Reading]:
    with about(str(path)):
        try:
            found = _rain_in(members, options)
        except InputError:
            if options.var is None:
                _require_one_band(members[0][0])
            raise
        return [
            _read_part(decode(group, names), names, options, why, str(path))
            for group, names, why in found
        ]


def _rain_in(
    members: list[list[xr.Dataset]], options: Options
) -> list[tuple[xr.Dataset, list[str], str]]:
    found, absent = [], []
    # The CDS puts variables of different kinds in different members of one ZIP.
    for groups in members:
        try:
            found.append(variables.find_rain(groups, options.var))
        except variables.NoRain as error:
            absent.append(error)
    for groups in members if not found and options.var is None else []:
        with suppress(variables.NoRain):
            found.append(variables.find_by_units(groups, options.units))
    if not found:
        raise absent[0]
    return found


def _require_one_band(group: xr.Dataset) -> None:
    if (count := group.attrs.get(rasters.UNDATED_BANDS, 1)) > 1:
        names = list(map(str, group.data_vars))
        raise InputError(
            f"its {count} bands have no dates. If they are steps, give the first date and the "
            "step, such as --dates 1983-01-01/1D. Otherwise choose one of "
            f"{', '.join(names if count <= 3 else [*names[:3], '…'])} with --var."
        )


def name_for(files: Sequence[PathLike]) -> str:
    return str(files[0]) + (f" and {len(files) - 1} more" if len(files) > 1 else "")


def loaded_if_small(field: xr.DataArray) -> xr.DataArray:
    is_small = field.size <= _LOADED_AT_ONCE_VALUES and not is_remote(field)
    return field.load(scheduler="synchronous") if is_small else field


def as_field(rain: xr.DataArray) -> xr.DataArray:
    """Bring a user's array to the form that `open_field` returns."""
    if not isinstance(rain, xr.DataArray):
        raise InputError(
            f"Expected an xarray.DataArray, not a {type(rain).__name__}. Read a file with "
            "open_field, or select one variable of a Dataset."
        )
    name = grids.name_of(rain)
    if _is_field(rain):
        with about(name):
            rain = axes.in_order(rain)
        return values.checked(rain.assign_attrs(standard_name=stacks.RAIN), name)
    variable = str(rain.name or "pr")
    field = read_dataset(rain.to_dataset(name=variable), [variable], Options(), name).field
    return field if rain.chunks is not None else field.load(scheduler="synchronous")


def read_dataset(dataset: xr.Dataset, names: list[str], options: Options, name: str) -> Reading:
    """Read the sum of the variables `names` of decoded data, by the rules for a file."""
    with about(name):
        part = _read_part(dataset, names, options, "given", name)
    return _interpret([part], name, options)


def _is_field(rain: xr.DataArray) -> bool:
    """Whether `rain` came from the reader and still has the reader's order."""
    return (
        rain.attrs.get("units") in SECONDS
        and rain.dims[:-2] in (("time",), ("member", "time"))
        and times.STEP in rain.time.attrs
        and axes.find_axis(rain, "X")[0] == rain.dims[-1]
        and 0 not in rain.shape
    )


@contextmanager
def about(name: str) -> Iterator[None]:
    """Prefix the file's name to the errors that are raised inside the block."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if name in str(error) else f"{name}: {error}") from None


def _read_part(
    dataset: xr.Dataset, names: list[str], options: Options, why: str, source: str
) -> Reading:
    """One file's rain, ordered, in the file's own units."""
    if any(dataset[name].dtype.kind not in "fiu" for name in names):
        raise InputError(f"{names[0]} does not hold numbers. Choose the rain with --var.")
    sources = dataset.encoding.get(one_step_files.SOURCES, [source])
    dataset, dates_reason = with_dates_found(dataset, names[0], options)
    lazy = {name: values.as_numbers(dataset[name], source, options.flags) for name in names}
    rain = variables.add_up(dataset.assign(lazy), names)
    units = options.units or str(rain.attrs.get("units", "")).strip()
    rain, axes_reason = axes.order_axes(rain, dataset, source)
    if not units:
        raise InputError(f"{names[0]} has no units. Say what it is in with --units, such as mm/h.")
    parse_units(units)
    rain = values.without_flags(rain, sources)
    rain.attrs.update(providers.facts_of(dataset), units=units)
    rain.encoding["source"] = source
    reasons = {
        "variable": why,
        "units": "as --units says" if options.units else "as the file says",
        "grid": axes_reason,
    }
    reasons |= {"period": dates_reason} if dates_reason else {}
    return Reading(rain, "+".join(names), units, reasons, None)


def _interpret(parts: list[Reading], name: str, options: Options) -> Reading:
    """Join the files' parts, decide what a value covers in time, and convert it to a rate."""
    first = parts[0]
    unit = parse_units(first.source_units)
    if first.field.attrs.get(raster_tags.STAMPED_AT_END) and options.dates is None:
        options = dataclasses.replace(options, stamp=options.stamp or "end")
    is_guessed = first.reasons["variable"] == variables.BY_UNITS and not options.units
    if is_guessed and (doubt := variables.doubt_about(first.field)):
        notify(f"{name}: {doubt}")
    if "period" in first.reasons:
        notify(f"{name}: {first.reasons['period']}.")
    with about(name):
        rain = series.join([_in_units_of(part, first) for part in parts], options)
        rain.attrs, rain.encoding["source"] = first.field.attrs, name
        rain, convention = steps.in_steps(rain, unit, options)
    # A depth is spread over its step; a rate states its own time.
    seconds = typing.cast(int, unit.seconds or convention.step)
    units = units_for_step(convention.step or seconds)
    field = rain.copy(data=rain.data * (unit.millimetres * SECONDS[units] / seconds)).rename("pr")
    field.attrs = {
        "standard_name": stacks.RAIN,
        "long_name": "precipitation",
        "units": units,
        **{key: rain.attrs[key] for key in KEPT_ATTRIBUTES if key in rain.attrs},
    }
    known = {"standard_name": "time", times.STEP: convention.step, times.START: convention.start}
    known[forecasts.LAYOUT] = rain.time.attrs.get(forecasts.LAYOUT)
    field.time.attrs = {key: value for key, value in known.items() if value is not None}
    reasons = first.reasons | {"step": convention.reason}
    reasons |= {"accumulation": convention.evidence} if convention.evidence else {}
    field = values.checked(times.labelled_by_span(field), name)
    return Reading(field, first.variable, first.source_units, reasons, convention.refusal)


def _in_units_of(part: Reading, first: Reading) -> xr.DataArray:
    own, wanted = parse_units(part.source_units), parse_units(first.source_units)
    if own == wanted:
        return part.field
    if (own.seconds is None) != (wanted.seconds is None):
        raise InputError(
            f"{grids.name_of(part.field)} is in {part.source_units} and "
            f"{grids.name_of(first.field)} in {first.source_units}: a depth and a rate. Convert "
            "each with `rainscalegan prepare` first."
        )
    ratio = own.millimetres / wanted.millimetres * (wanted.seconds or 1) / (own.seconds or 1)
    return part.field.copy(data=part.field.data * ratio)
