"""Opening thousands of files of one step each as a few groups.

Interpreting a group takes many times longer than reading a small file. So the files that differ
only in their time and values are joined first, and interpreted once.
"""

import dataclasses
import functools
import itertools
import math
import re
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import cftime
import netCDF4
import numpy as np
import xarray as xr
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

from rainscalegan.fields import times
from rainscalegan.io import containers, layers
from rainscalegan.io.containers import Place
from rainscalegan.io.conventions import dates
from rainscalegan.io.formats import raster_tags, rasters

SOURCES = "source_of_each_step"
"""The key of a batch's encoding that lists its files."""

# Opening a small file again would cost more than reading it, so its values are kept.
_SMALL_VALUES = 2**16
_KEPT_BYTES = 2**28
_SECONDS = {"days": times.DAY, "hours": times.HOUR, "minutes": 60, "seconds": 1}
_PLAIN_TIME = re.compile(
    r"(days|hours|minutes|seconds) since \d{4}-\d\d?-\d\d?([ T]\d\d?:\d\d?(:\d\d?(\.0+)?)?)?"
)
# Attributes that differ from file to file, and do not change how a dated step is read.
_INCIDENTAL = re.compile(r"history|.*creat.*|.*uuid|(tracking_)?id|actual_range|time_coverage_.*")


@dataclasses.dataclass(frozen=True)
class _Step:
    path: Place
    likeness: Hashable
    """Everything in the file that bears on its reading, other than its time and values."""
    moment: float
    stamps: dict[str, np.ndarray]
    """The values of the time axis and of its bounds, by their names."""
    maps: dict[str, Callable[[], np.ndarray]]
    time_units: str | None = None


def in_batches(
    paths: list[Place], names: list[str]
) -> Iterator[tuple[list[Place], xr.Dataset | None]]:
    """Yield files that are alike with the group of their variables `names`, and others singly."""
    found = []
    room = _KEPT_BYTES
    for path in paths:
        step = None
        # The usual way of opening the file says what is wrong with it.
        with suppress(Exception):
            step, kept = _step_of(path, names, _SMALL_VALUES if room > 0 else 0)
            room -= kept
        if step is None:
            yield [path], None
        else:
            found.append(step)
    # Only neighbours in time are joined, or a batch could seem to have a longer step.
    found.sort(key=lambda step: step.moment)
    for _, alike in itertools.groupby(found, lambda step: step.likeness):
        steps = list(alike)
        if len(steps) > 1 and len({step.moment for step in steps}) == len(steps):
            yield [step.path for step in steps], _joined(steps)
        else:
            yield from (([step.path], None) for step in steps)


def _step_of(path: Place, names: list[str], most_kept: int) -> tuple[_Step | None, int]:
    """Describe a file of one dated step. Also return how many bytes of it were kept."""
    ((member, kind),) = containers.data_files(path)
    if not isinstance(member, Path):
        return None, 0
    if kind in rasters.DRIVERS:
        return _raster_step(path, member, kind, most_kept)
    if kind in ("NetCDF 3", "HDF5"):
        # The first file of a batch is checked for truncation, and stands for those of its length.
        length = member.stat().st_size if kind == "NetCDF 3" else None
        with _netcdf(member) as file:
            return _netcdf_step(path, member, file, names, most_kept, length)
    return None, 0


def _raster_step(path: Place, member: Path, kind: str, most_kept: int) -> tuple[_Step | None, int]:
    with rasters.opened(member, kind) as file:
        raster = rasters.header_of(member, kind, file)
        if len(raster.bands) > 1:
            return None, 0
        is_kept = file.height * file.width <= most_kept
        values = raster.read(file, list(raster.bands)) if is_kept else None
    bands = list(raster.bands.values())
    if spans := raster_tags.spans_of(bands, member.name):
        stamps = {key: one.values for key, one in layers.time_axis(*spans).items()}
    elif (named := dates.date_in_name(member.name)) is not None:
        stamps = {"time": np.array([named])}
    else:
        return None, 0
    grid = raster.shape, raster.dtype, raster.transform, raster.crs
    name = raster_tags.name_of(bands, member.name) if spans else f"band{min(raster.bands)}"
    (attributes,) = raster_tags.attributes_of(bands, member.name)
    likeness = grid, name, _comparable(attributes), tuple(stamps)
    read = raster.read_all if values is None else functools.partial(np.asarray, values)
    step = _Step(path, likeness, int(stamps["time"].astype(np.int64)[0]), stamps, {name: read})
    return step, 0 if values is None else values.nbytes


@contextmanager
def _netcdf(path: Path) -> Iterator[netCDF4.Dataset]:
    with NETCDF4_PYTHON_LOCK, netCDF4.Dataset(path.absolute()) as file:
        file.set_auto_maskandscale(False)
        yield file


def _netcdf_values(path: Path, name: str) -> np.ndarray:
    with _netcdf(path) as file:
        return file[name][...]


def _netcdf_step(
    path: Place, member: Path, file: Any, names: list[str], most_kept: int, length: int | None
) -> tuple[_Step | None, int]:
    variables = file.variables
    axis = variables[names[0]].dimensions[0]
    if file.groups or variables[axis].shape != (1,):
        return None, 0
    attributes = {name: vars(variable) for name, variable in variables.items()}
    units, calendar = attributes[axis]["units"], attributes[axis].get("calendar", "standard")
    if " since " not in units:
        return None, 0
    is_plain = bool(_PLAIN_TIME.fullmatch(units))
    likeness: list[Hashable] = [length, is_plain, _comparable(vars(file))]
    maps: dict[str, Callable[[], np.ndarray]] = {}
    stamps, kept = {}, 0
    for name, variable in variables.items():
        own, dims, fixed = attributes[name], variable.dimensions, None
        if name in (axis, attributes[axis].get("bounds")):
            stamps[name] = variable[...].astype(np.float64)
            # Each file may count from its own date.
            if is_plain:
                seconds, origin = _counting(own.pop("units", units), calendar)
                stamps[name] = stamps[name] * seconds + origin
        elif name in names and dims[0] == axis:
            maps[name] = functools.partial(_netcdf_values, member.absolute(), name)
            if math.prod(variable.shape) <= most_kept:
                values = variable[...]
                maps[name], kept = functools.partial(np.asarray, values), kept + values.nbytes
        elif _may_be_a_second_time(name, own) or (axis in dims and len(dims) < 3):
            return None, 0
        elif axis not in dims:
            fixed = hash(np.asarray(variable[...]).tobytes())
        elif name in attributes[names[0]].get("coordinates", ""):
            return None, 0
        dtype = None if name in stamps and is_plain else variable.dtype
        likeness.append((name, dims, variable.shape, dtype, _comparable(own), fixed))
    if len(maps) < len(names) or not np.isfinite(moment := stamps[axis][0]):
        return None, 0
    return _Step(
        path, tuple(likeness), moment, stamps, maps, times.EPOCH if is_plain else None
    ), kept


def _may_be_a_second_time(name: str, attributes: dict[str, Any]) -> bool:
    """Whether a variable may be a forecast's start or lead, whose meaning joining would change."""
    words = f"{name} {attributes.get('standard_name')} {attributes.get('units')}".lower()
    return bool(re.search(r" since |time|step|lead|forecast|init", words))


def _counting(units: str, calendar: str) -> tuple[int, int]:
    """Return the seconds in one of a plain time's units, and its origin in seconds since 1970."""
    year, month, day, hour, minute, second = [*map(int, re.findall(r"\d+", units)), 0, 0, 0][:6]
    origin = cftime.datetime(year, month, day, hour, minute, second, calendar=calendar)
    elapsed = origin - cftime.datetime(1970, 1, 1, calendar=calendar)
    return _SECONDS[units.split()[0]], round(elapsed.total_seconds())


def _comparable(attributes: dict[str, Any]) -> Hashable:
    return tuple(
        (key, value if isinstance(value, str) else np.asarray(value).tobytes())
        for key, value in attributes.items()
        if not _INCIDENTAL.fullmatch(key)
    )


def _joined(steps: list[_Step]) -> xr.Dataset:
    """Return the first file's group, with the times and values of all."""
    first = steps[0]
    group = opened = containers.open_container(first.path)[0][0]
    if rasters.UNDATED_BANDS in group.attrs:
        group = group.chunk().expand_dims(time=first.stamps["time"])
    axis = group[next(iter(first.maps))].dims[0]
    joined: dict[Hashable, xr.Variable] = {}
    for name, variable in group.variables.items():
        if name in first.stamps:
            stamps = [step.stamps[name] for step in steps]
            counted = {"units": first.time_units} if first.time_units else {}
            values = np.concatenate(stamps, variable.dims.index(axis))
            joined[name] = xr.Variable(variable.dims, values, variable.attrs | counted)
        elif name in first.maps:
            readers: dict[Any, Any] = {
                (place,): step.maps[name] for place, step in enumerate(steps)
            }
            sizes = {str(dim): size for dim, size in variable.sizes.items()}
            sizes[str(axis)] = len(steps)
            joined[name] = layers.lazy_variable(readers, sizes, variable.attrs, variable.dtype)
        elif axis not in variable.dims:
            joined[name] = variable.compute()
    opened.close()
    batch = xr.Dataset(joined, attrs=group.attrs)
    batch = batch.set_coords([name for name in group.coords if name in joined])
    batch.encoding[SOURCES] = [str(step.path) for step in steps]
    return batch
