"""GRIB, editions 1 and 2: one pass over the headers, and each field with its messages' spans."""

import dataclasses
import functools
import threading
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from rainscalegan.fields import map_projections, times
from rainscalegan.fields.times import DAY, HOUR
from rainscalegan.fields.units import is_rain_unit, parse_units
from rainscalegan.io import layers, limits
from rainscalegan.io.conventions import forecasts, providers, spans
from rainscalegan.io.formats import mrms
from rainscalegan.utils.errors import import_extra

_HOUR_ZERO = "GRIB_all_at_hour_zero"
# Code table 4.4, which ecCodes also uses for edition 1.
STEP_UNITS = {0: 60, 1: HOUR, 2: DAY, 10: 3 * HOUR, 11: 6 * HOUR, 12: 12 * HOUR, 13: 1}
STEP_UNITS |= {14: 900, 15: 1800, 254: 1}
_ECMWF = 98
# Code table 4.7.
_ENSEMBLE_MEANS = (0, 1, 6)
# ecCodes keeps global state while it splits a message of several fields.
_READING = threading.Lock()

_ON_AXES = ("regular_ll", "regular_gg")
_UNDEFINED = 2**31 - 1


@dataclasses.dataclass(frozen=True, eq=False)
class Grid:
    sizes: dict[str, int]
    coordinates: dict[str, xr.Variable]
    by_columns: bool = False
    alternates: bool = False

    def __reduce__(self) -> tuple[type, tuple]:
        # A worker only needs the order of the values.
        return type(self), (self.sizes, {}, self.by_columns, self.alternates)

    def as_map(self, values: np.ndarray) -> np.ndarray:
        shape = tuple(self.sizes.values())
        lines = values.reshape(shape[::-1] if self.by_columns else shape)
        if self.alternates:
            lines[1::2] = lines[1::2, ::-1].copy()
        return lines.T if self.by_columns else lines


@dataclasses.dataclass(frozen=True)
class _Message:
    place: Any
    """Where cfgrib finds it in the file."""
    member: int
    level: float
    run: int
    start: int
    end: int
    """Three times, in seconds since 1970. A snapshot starts when it ends."""


@dataclasses.dataclass
class _Field:
    name: str
    attributes: dict[str, Any]
    grid: Grid
    messages: list[_Message]


def open_groups(path: Path) -> list[xr.Dataset]:
    """A Dataset for each parameter, kind of level and kind of step in the file."""
    fields: dict[tuple, _Field] = {}
    grids: dict[str, Grid] = {}
    with _READING:
        for place, message in _stream(path).items():
            product = _mrms_product(message)
            grid = message.get("md5GridSection")
            statistic = _statistic(message)
            kind = (
                *_parameter(message),
                statistic,
                message.get("typeOfLevel"),
                message["stepType"],
                grid,
            )
            if grid not in grids:
                grids[grid] = grid_of(message)
            if kind not in fields:
                name, attributes = _described(message, product)
                if statistic:
                    name = f"{name}_{statistic[0]}"
                    attributes |= {"long_name": name, "standard_name": "unknown"}
                    attributes |= {"units": "%"} if statistic[0] == "probability" else {}
                if name in (field.name for field in fields.values()):
                    name = f"{name}_{kind[-3]}_{kind[-2]}"
                fields[kind] = _Field(name, attributes, grids[grid], [])
            fields[kind].messages.append(_header(place, message, fields[kind], product))
    at_hour_zero = all(one.end == one.run for field in fields.values() for one in field.messages)
    return [
        _as_dataset(path, field).assign_attrs({_HOUR_ZERO: at_hour_zero})
        for field in fields.values()
    ]


def is_hour_zero(groups: list[xr.Dataset]) -> bool:
    return bool(groups[0].attrs.get(_HOUR_ZERO))


def _stream(path: Path) -> Any:
    cfgrib = import_extra("cfgrib", "grib", f"Reading {path}")
    return cfgrib.FileStream(str(path), errors="raise")


def _parameter(message: Any) -> tuple:
    if message["edition"] == 1:
        return message["table2Version:int"], message["indicatorOfParameter:int"]
    keys = "discipline", "parameterCategory", "parameterNumber", "paramId"
    return tuple(message[f"{key}:int"] for key in keys)


def _statistic(message: Any) -> tuple:
    """What is held in place of the parameter itself, with the numbers that tell two apart."""
    if message["edition"] == 2:
        if (kind := message.get("probabilityType:int")) is not None:
            limits = (message.get(f"scaledValueOf{side}Limit") for side in ("Lower", "Upper"))
            return "probability", kind, *limits
        if (percentile := message.get("percentileValue:int")) is not None:
            return "percentile", percentile
        if (derived := message.get("derivedForecast:int")) not in (None, *_ENSEMBLE_MEANS):
            return "spread", derived
    return ("extreme",) if message["stepType"] in ("max", "min") and _is_water(message) else ()


def _is_water(message: Any) -> bool:
    return str(message["units"]).startswith("kg m**-2") or message["units"] == "m"


def _mrms_product(message: Any) -> mrms.Product | None:
    return mrms.by_number(*_parameter(message)[:3]) if message["edition"] == 2 else None


def _described(message: Any, product: mrms.Product | None) -> tuple[str, dict[str, Any]]:
    if product:
        return product.name, product.attributes
    names = [message.get(key, "unknown") for key in ("cfVarName", "shortName")]
    name = next((name for name in names if name not in ("unknown", "~")), "unknown")
    attributes = {
        "long_name": message["name"],
        "units": message["units"],
        "standard_name": message.get("cfName", "unknown"),
        "GRIB_stepType": message["stepType"],
    }
    if message["stepType"] == "avg":
        attributes["cell_methods"] = "time: mean"
    # A rate that was accumulated is a depth, whatever units its table gives.
    if message["stepType"] == "accum" and attributes["units"] == "kg m**-2 s**-1":
        attributes["units"] = "kg m**-2"
    if attributes["units"] == "unknown":
        del attributes["units"]
    return name, attributes


def _header(place: Any, message: Any, field: _Field, product: mrms.Product | None) -> _Message:
    run, end = (
        _seconds(message[f"{key}Date:int"], message[f"{key}Time:int"])
        for key in ("data", "validity")
    )
    if product:
        length = product.seconds or 0
    elif message["stepType"] in ("accum", "avg"):
        steps = message["endStep:int"] - message["startStep:int"]
        length = steps * STEP_UNITS.get(message["stepUnits:int"], 0)
    else:
        length = 0
    # In edition 1, ECMWF gives a total since the forecast's start only the step at which it ends.
    if not length and message["centre:int"] == _ECMWF and _is_total(field):
        length = end - run
    member = message.get("number:int", 0)
    return _Message(place, member, message.get("level:float", 0), run, end - length, end)


def _is_total(field: _Field) -> bool:
    units = field.attributes.get("units", "")
    return (
        field.name in providers.ECMWF_TOTALS
        and field.attributes["GRIB_stepType"] in ("instant", "accum")
        and is_rain_unit(units)
        and parse_units(units).seconds is None
    )


def _seconds(date: int, clock: int) -> int:
    day = np.datetime64(f"{date // 10000:04}-{date // 100 % 100:02}-{date % 100:02}", "s")
    return int(day.astype(np.int64)) + clock // 100 * HOUR + clock % 100 * 60


def _as_dataset(path: Path, field: _Field) -> xr.Dataset:
    spanning = [message for message in field.messages if message.end > message.start]
    messages = spanning or field.messages
    members, levels = (
        sorted({getattr(one, key) for one in messages}) for key in ("member", "level")
    )
    # A repeated message gets a step of its own, so that the reader compares it with the first.
    turns: dict[tuple, int] = {}
    steps = []
    for one in messages:
        key = one.run, one.end, one.start
        turns[one.member, one.level, key] = turns.get((one.member, one.level, key), -1) + 1
        steps.append((*key, turns[one.member, one.level, key] if len(members) == 1 else 0))
    order = {step: index for index, step in enumerate(sorted(set(steps)))}
    readers: dict[tuple[int, ...], Any] = {
        (members.index(one.member), levels.index(one.level), order[step]): functools.partial(
            _values, path.absolute(), one.place, field.grid
        )
        for one, step in zip(messages, steps, strict=True)
    }
    sizes = {"number": len(members), "level": len(levels), "time": len(order)} | field.grid.sizes
    runs, ends, starts, _ = np.array(list(order)).T
    coordinates = layers.time_axis(ends, starts if spanning else None) | field.grid.coordinates
    coordinates |= {"number": xr.Variable("number", members), "level": xr.Variable("level", levels)}
    leads = ends - runs
    is_short = len(members) > 1 and forecasts.are_short_forecasts(ends, leads.max())
    if np.ptp(leads) and (is_short or forecasts.is_forecast_range(leads.max())):
        coordinates[times.INIT] = layers.time_axis(runs)["time"]
        if np.ptp(runs):
            coordinates["time"].attrs[forecasts.LAYOUT] = "time step"
    elif spanning and leads.any():
        coordinates[spans.RUN] = xr.Variable("time", runs)
    variable = layers.lazy_variable(readers, sizes, field.attributes)
    single = [dim for dim in ("number", "level") if sizes[dim] == 1]
    return xr.Dataset({field.name: variable}, coordinates).squeeze(single, drop=True)


def _values(path: Path, place: Any, grid: Grid) -> np.ndarray:
    with _READING:
        try:
            message = _stream(path)[place]
            values, absent = np.atleast_1d(message["values"]), message["missingValue"]
        except Exception as error:  # ecCodes has a class for each of its errors.
            raise ValueError(error) from None
    values[values == absent] = np.nan
    return grid.as_map(values)


def grid_of(message: Any) -> Grid:
    """Describe a message's grid.

    Spectral, reduced and unstructured grids get one dimension, which the reader refuses.
    """
    rows, columns = (message.get(f"{key}:int", _UNDEFINED) for key in ("Ny", "Nx"))
    if _UNDEFINED in (rows, columns):
        return Grid({"values": message["numberOfPoints"]}, {})
    limits.require_cells(rows, columns)
    if rows * columns != message["numberOfPoints"]:
        raise ValueError(f"a grid of {rows}×{columns} cells has {message['numberOfPoints']} points")
    order = (bool(message.get(key)) for key in ("jPointsAreConsecutive", "alternativeRowScanning"))
    dims = ("latitude", "longitude") if message["gridType"] in _ON_AXES else ("y", "x")
    grid = Grid(dict(zip(dims, (rows, columns), strict=True)), {}, *order)
    if message["gridType"] in _ON_AXES:
        coordinates = map_projections.geographic_axes(
            _latitudes(message, rows), _longitudes(message, columns)
        )
    else:
        unmixed = dataclasses.replace(grid, alternates=False)
        latitudes, longitudes = (unmixed.as_map(message[f"{key}itudes"]) for key in ("lat", "long"))
        coordinates = map_projections.geographic_maps(latitudes, longitudes, dims)
        coordinates |= _projection(message, latitudes, longitudes)
    return dataclasses.replace(grid, coordinates=coordinates)


def _first_and_last(message: Any, kind: str) -> tuple[float, float]:
    first, last = (message[f"{kind}Of{which}GridPointInDegrees"] for which in ("First", "Last"))
    return first, last


def _latitudes(message: Any, count: int) -> np.ndarray:
    first, last = _first_and_last(message, "latitude")
    if message["gridType"] == "regular_ll":
        return np.linspace(first, last, count)
    return np.sort(np.atleast_1d(message["distinctLatitudes"]))[:: 1 if first < last else -1]


def _longitudes(message: Any, count: int) -> np.ndarray:
    first, last = _first_and_last(message, "longitude")
    direction = -1 if message["iScansNegatively"] else 1
    width = direction * (last - first) % 360 or (360 if count > 1 else 0)
    values = np.linspace(first, first + direction * width, count)
    is_past_360 = values.max() > 360 or (values.max() == 360 and values.min() > 0)
    return values - 360 if is_past_360 else values


def _projection(message: Any, latitudes: np.ndarray, longitudes: np.ndarray) -> dict:
    """The axes of the message's projection or rotated pole, if the grid is regular in them."""
    try:
        if message["gridType"] == "rotated_ll":
            pole = (message[f"{key}itudeOfSouthernPoleInDegrees"] for key in ("lat", "long"))
            crs = map_projections.with_south_pole_at(*pole)
        else:
            crs = map_projections.crs_from(message["projString"])
    except Exception:  # ecCodes has no projection for some grids.
        return {}
    return map_projections.axes_through(crs, latitudes, longitudes) if crs.is_derived else {}
