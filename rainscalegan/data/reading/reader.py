"""Files or arrays → a field: rain as a float32 rate, ordered ([member,] time, y, x)."""

import dataclasses
import typing
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import xarray as xr

from rainscalegan.data import grids, stacks, times
from rainscalegan.data.reading import (
    axes,
    containers,
    conventions,
    forecasts,
    series,
    values,
    variables,
)
from rainscalegan.data.reading.conventions import Accumulation, Stamp
from rainscalegan.data.reading.decoding import decode
from rainscalegan.data.units import SECONDS, parse_units, units_for_step
from rainscalegan.errors import InputError
from rainscalegan.files import PathLike

# The most by which packing makes a running total fall.
_ROUNDING_MM = 0.05
_LOADED_AT_ONCE_VALUES = 2**22
KEPT_ATTRIBUTES = ("model", "seed", "factor", "time_factor", "credit")


@dataclasses.dataclass(frozen=True)
class Reading:
    """A field, with the reason for each decision that was taken in reading it."""

    field: xr.DataArray
    variable: str
    source_units: str
    reasons: dict[str, str]
    refusal: str | None


def open_field(
    paths: PathLike | Sequence[PathLike],
    *,
    var: str | None = None,
    units: str | None = None,
    accumulation: Accumulation | None = None,
    stamp: Stamp | None = None,
) -> xr.DataArray:
    """Read rain from NetCDF, HDF5, Zarr or GRIB files, or ZIPs of them, in any order.

    Args:
        paths: one path or several; wildcards are expanded.
        var: the rain variable, if the file leaves doubt. `"cp+lsp"` adds two.
        units: the units that it is in, in place of those that the file states.
        accumulation: whether a depth covers its own `"step"`, runs from midnight (`"daily"`) or
            runs from the start (`"running"`).
        stamp: where in its step a time stamp lies: `"start"`, `"middle"` or `"end"`.

    Returns:
        Rain as `pr`, ([member,] time, y, x), in mm day-1 for steps of a day or more and in mm h-1
        for shorter ones. A large field is a lazy Dask array, whose values are checked as read.

    Raises:
        InputError: if a file is damaged, holds no rain, or can be read in two ways.
    """
    reading = read(paths, var=var, units=units, accumulation=accumulation, stamp=stamp)
    if reading.refusal:
        raise InputError(f"{grids.name_of(reading.field)}: {reading.refusal}")
    return reading.field


def read(
    paths: PathLike | Sequence[PathLike],
    *,
    var: str | None = None,
    units: str | None = None,
    accumulation: Accumulation | None = None,
    stamp: Stamp | None = None,
) -> Reading:
    for name, value, kind in (
        ("accumulation", accumulation, Accumulation),
        ("stamp", stamp, Stamp),
    ):
        if value not in (None, *typing.get_args(kind)):
            raise InputError(f"{name} must be one of {typing.get_args(kind)}, not {value!r}.")
    files = containers.expand(paths)
    parts = []
    for path in files:
        members, absent = containers.open_container(path), []
        with about(str(path)):
            for groups in members:
                try:
                    group, names, why = variables.find_rain(groups, var)
                except variables.NoRain as error:
                    absent.append(error)
                    continue
                parts.append(
                    _part(decode(group, names), names, units, why, str(path), accumulation)
                )
            # The CDS puts variables of different kinds in different members of one ZIP.
            if len(absent) == len(members):
                raise absent[0]
    reading = _interpret(parts, name_for(files), accumulation, stamp)
    loaded_if_small(reading.field)
    return reading


def name_for(files: Sequence[PathLike]) -> str:
    return str(files[0]) + (f" and {len(files) - 1} more" if len(files) > 1 else "")


def loaded_if_small(field: xr.DataArray) -> xr.DataArray:
    return field.load(scheduler="synchronous") if field.size <= _LOADED_AT_ONCE_VALUES else field


def as_field(rain: xr.DataArray) -> xr.DataArray:
    """Bring a user's array to the form that `open_field` returns."""
    if not isinstance(rain, xr.DataArray):
        raise InputError(
            f"Expected an xarray.DataArray, not a {type(rain).__name__}. Read a file with "
            "open_field, or select one variable of a Dataset."
        )
    name = grids.name_of(rain)
    if _is_field(rain):
        return values.checked(rain.assign_attrs(standard_name=stacks.RAIN), name)
    variable = str(rain.name or "pr")
    with about(name):
        part = _part(rain.to_dataset(name=variable), [variable], None, "given", name)
    field = _interpret([part], name, None, None).field
    return field if rain.chunks is not None else field.load(scheduler="synchronous")


def _is_field(rain: xr.DataArray) -> bool:
    """Whether `rain` has been through the reader, and is still in the order that it left in."""
    return (
        rain.attrs.get("units") in SECONDS
        and rain.dims[:-2] in (("time",), ("member", "time"))
        and times.STEP in rain.time.attrs
        and axes.find_axis(rain, "X")[0] == rain.dims[-1]
        and 0 not in rain.shape
    )


@contextmanager
def about(name: str) -> Iterator[None]:
    """Put the file's name before the errors of the steps inside."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if name in str(error) else f"{name}: {error}") from None


def _part(
    dataset: xr.Dataset,
    names: list[str],
    units: str | None,
    why: str,
    source: str,
    accumulation: Accumulation | None = None,
) -> Reading:
    """One file's rain, ordered, in the file's own units."""
    if any(dataset[name].dtype.kind not in "fiu" for name in names):
        raise InputError(f"{names[0]} does not hold numbers. Choose the rain with --var.")
    lazy = {name: values.as_numbers(dataset[name], source) for name in names}
    rain = variables.add_up(dataset.assign(lazy), names)
    stated = str(rain.attrs.get("units", "")).strip()
    is_running = conventions.runs_in_forecasts(names[0], units or stated, accumulation)
    rain, axes_reason = axes.order_axes(rain, dataset, source, is_running=is_running)
    if not (units or stated):
        raise InputError(f"{names[0]} has no units. Say what it is in with --units, such as mm/h.")
    history = str(dataset.attrs.get("history"))
    untouched = "expver" in dataset.variables or "grib_to_netcdf" in history.split("\n")[0]
    rain.attrs.update(units=units or stated, as_downloaded=untouched)
    rain.encoding["source"] = source
    parse_units(units or stated)
    reasons = {
        "variable": why,
        "units": "as --units says" if units else "as the file says",
        "grid": axes_reason,
    }
    return Reading(rain, "+".join(names), units or stated, reasons, None)


def _interpret(
    parts: list[Reading], name: str, accumulation: Accumulation | None, stamp: Stamp | None
) -> Reading:
    first = parts[0]
    unit = parse_units(first.source_units)
    with about(name):
        rain = series.join([_in_units_of(part, first) for part in parts])
        rain.attrs, rain.encoding["source"] = first.field.attrs, name
        if times.is_forecast(rain) and accumulation == "running":
            accumulation = "step"  # Each start's totals are already taken apart.
        convention = conventions.find_convention(
            rain, is_depth=unit.seconds is None, accumulation=accumulation, stamp=stamp
        )
        rain = conventions.per_step(rain, convention, _ROUNDING_MM / unit.millimetres)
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
    return Reading(
        values.checked(field, name), first.variable, first.source_units, reasons, convention.refusal
    )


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
