"""Writing a summary: areas as CSV or NetCDF, and maps as NetCDF, Zarr or GeoTIFF."""

import itertools
from pathlib import Path

import numpy as np
import xarray as xr

from rainscalegan.fields import grids, stacks, times
from rainscalegan.io import members
from rainscalegan.io.output import geotiff
from rainscalegan.io.output.tidy_tables import write_csv
from rainscalegan.io.output.writing import check_output_path, format_of, write_field
from rainscalegan.products import durations
from rainscalegan.utils.errors import InputError
from rainscalegan.utils.files import appearing_whole, destination

TABLE_ENDINGS = (".csv", ".nc")


def check_path(path: Path, *, is_table: bool) -> None:
    if not is_table:
        if path.suffix.lower() == ".csv":
            raise InputError(f"{path}: a CSV needs --areas or --points. Write maps as .nc or .tif.")
        check_output_path(path)
    elif path.suffix.lower() not in TABLE_ENDINGS or members.is_pattern(path):
        raise InputError(f"{path}: areas and points are written to one .csv or .nc file.")
    elif path.exists() and not path.is_file():
        raise InputError(f"{path} is a folder or a device. Name the file to write.")


def write_summary(summary: xr.Dataset, path: Path, field: xr.DataArray) -> None:
    """`field` is what was summarised, whose period a map without a time axis stands for."""
    if "area" in summary.dims:
        _write_areas(summary, path)
        return
    maps = _as_maps(summary)
    if format_of(path) != "GeoTIFF":
        write_field(maps if "time" in maps.dims else _over_period(maps, field), path)
    elif "time" not in maps.dims:
        each = members.split(maps, path, "") if members.is_pattern(path) else {path: maps}
        for one, own in each.items():
            _write_bands(_around_greenwich(own), one)
    elif "duration" in maps.dims:
        raise InputError(f"{path}: a GeoTIFF of steps holds one duration. Give one, or write .nc.")
    else:
        write_field(_around_greenwich(maps), path)


def _write_areas(summary: xr.Dataset, path: Path) -> None:
    if path.suffix.lower() == ".csv":
        write_csv(summary, path)
        return
    # NetCDF's library can crash when a file with strings of variable length is open twice.
    texts = {name: {"dtype": "S1"} for name in ("area", "duration") if name in summary.coords}
    with appearing_whole(destination(path)) as draft:
        summary.drop_encoding().to_netcdf(draft, encoding=texts)


def _as_maps(summary: xr.Dataset) -> xr.Dataset:
    """Turn what is not a map into attributes, and durations into hours, as CDO and GDAL need."""
    maps = summary.drop_vars("gev_shape", errors="ignore").copy()
    about = {
        name: maps[name].item()
        for name in ("duration", "return_period")
        if name in maps.coords
        if not maps[name].ndim
    }
    maps = maps.drop_vars(list(about))
    if "gev_shape" in summary:
        about["gev_shape"] = summary.gev_shape.values
    stacks.first(maps).attrs.update(about)
    if "duration" in maps.dims:
        hours = [durations.seconds_in(one) / times.HOUR for one in maps.duration.values]
        maps["duration"] = "duration", hours, {"long_name": "duration", "units": "h"}
    return maps


def _over_period(maps: xr.Dataset, field: xr.DataArray) -> xr.Dataset:
    """Add one step, whose bounds are the whole period, as CF has it for statistics over time."""
    stamps, attributes = field.time.values, {}
    if times.has_dates(stamps):
        length = np.ptp(times.to_seconds(stamps)) + field.time.attrs.get(times.STEP, 0)
        start = field.time.attrs.get(times.START, 0)
        attributes = {"standard_name": "time", times.STEP: int(length), times.START: start}
    # CDO needs time first, and takes a dimension after it for levels.
    stepped = maps.expand_dims("time").transpose("member", ..., missing_dims="ignore")
    return stepped.assign_coords(time=("time", np.sort(stamps)[:1], attributes))


def _around_greenwich(maps: xr.Dataset) -> xr.Dataset:
    """A GIS draws 200°E beyond the edge of its world, so such longitudes become negative."""
    field = stacks.first(maps)
    x = grids.spatial_dims(field)[1]
    if x not in field.coords or not grids.is_longitude(field[x]):
        return maps
    east = grids.continuous(field[x])
    is_global = grids.wraps_around(field)
    east = east - 360 * ((east if is_global else east.mean()) + 180 >= 360)
    moved = maps.assign_coords({x: (x, east, field[x].attrs)})
    return moved.sortby(x) if is_global else moved


def _write_bands(maps: xr.Dataset, path: Path) -> None:
    """Write a band for each variable, duration, return period and member, and name it so."""
    first = stacks.first(maps)
    space, bands, names, units = grids.spatial_dims(first), [], [], []
    for name, values in maps.items():
        others = values.dims[:-2]
        for place in itertools.product(*map(range, values.shape[:-2])):
            labels = [_label(values[dim][index]) for dim, index in zip(others, place, strict=True)]
            bands.append(values.values[place])
            names.append(" ".join([str(name), *labels]))
            units.append(values.units)
    frame = first.isel(dict.fromkeys(first.dims[:-2], 0), drop=True)
    stacked = xr.DataArray(np.array(bands, "f4"), frame.coords, ("time", *space), attrs=first.attrs)
    arranged = geotiff.as_bands(stacked.to_dataset(name=first.name))
    arranged.attrs["Conventions"] = "CF-1.8"
    path = destination(path)
    with appearing_whole(path) as draft, geotiff.created(arranged, str(first.name), draft) as made:
        made.file.write(arranged[first.name].values)
        made.file.descriptions, made.file.units = names, units
    # GDAL would show the old file's statistics, overviews and mask with the new one.
    for ending in (".aux.xml", ".ovr", ".msk"):
        Path(f"{path}{ending}").unlink(missing_ok=True)


def _label(coordinate: xr.DataArray) -> str:
    value = coordinate.item()
    text = value if isinstance(value, str) else f"{value:g}"
    return f"{coordinate.name}={text}{'h' if coordinate.name == 'duration' else ''}"
