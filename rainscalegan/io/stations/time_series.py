"""Gauges in NetCDF: CF's `timeSeries`, as a table of stations and times or as ragged arrays."""

import numpy as np
import xarray as xr

from rainscalegan.fields import points, times
from rainscalegan.io.conventions import variables
from rainscalegan.io.conventions.values import decode
from rainscalegan.io.options import Options
from rainscalegan.io.stations import places
from rainscalegan.io.stations.records import Records, side_by_side
from rainscalegan.utils.errors import InputError


def read(stored: xr.Dataset, options: Options) -> Records:
    """From a file that is not decoded yet."""
    # The rules for finding rain look at variables of two dimensions or more.
    series = [name for name, one in stored.data_vars.items() if one.ndim]
    padded = stored.assign({name: stored[name].expand_dims("row") for name in series})
    try:
        _, names, why = variables.find_rain([padded], options.var)
    except variables.NoRain:
        if options.var is not None:
            raise
        _, names, why = variables.find_by_units([padded], options.units)
    return from_decoded(decode(stored, names).load(), names, why)


def from_decoded(dataset: xr.Dataset, names: list[str], why: str) -> Records:
    if (dim := _station_dim(dataset)) is None:
        dim = "station"
        dataset = dataset.assign({name: dataset[name].expand_dims(dim) for name in names})
    stations, rain = _stations(dataset, dim), dataset[names[0]]
    stamps = _stamps(dataset, rain)
    is_table = dim in rain.dims and stamps.ndim == 1
    members = ["member"] if is_table and "member" in rain.dims else []
    if extra := [one for one in rain.dims if one not in (dim, *stamps.dims, *members)]:
        raise InputError(f"{rain.name} has the extra dimension {extra[0]!r}. Select one entry.")
    if is_table:
        row = xr.Dataset(coords={"time": ("time", stamps.values, stamps.attrs)})
        for name in names:
            values = dataset[name].transpose(*members, ..., dim).values[..., None, :]
            row[name] = xr.Variable((*members, "time", "y", "x"), values, dataset[name].attrs)
            row[name].encoding = dataset[name].encoding
        if (bounds := stamps.attrs.get("bounds")) in dataset.variables:
            row[bounds] = ("time", "edge"), dataset[bounds].transpose(*stamps.dims, ...).values
    else:
        row = xr.Dataset(
            {name: _unravelled(dataset, name, stamps, dim, stations) for name in names}
        )
        row = _with_shared_span(row, dataset, stamps)
    return Records(row, names, stations, "+".join(names), {"variable": why})


def _unravelled(
    dataset: xr.Dataset, name: str, stamps: xr.DataArray, dim: str, stations: xr.Dataset
) -> xr.DataArray:
    """For the layouts in which each station has its own times."""
    rain, numbers = dataset[name], np.arange(dataset.sizes[dim])
    if dim in rain.dims:
        owners = xr.Variable(dim, numbers).set_dims(dict(rain.sizes)).values
    elif (counts := points.with_attribute(dataset, "sample_dimension")) is not None:
        owners = np.repeat(numbers, counts.values.astype(int))
    elif (index := points.with_attribute(dataset, "instance_dimension")) is not None:
        owners = index.values
    else:
        owners = np.empty(0)
    if owners.shape != rain.shape or not np.isin(owners, numbers).all():
        raise InputError(
            f"it does not say which station each value of {name} belongs to. Give it CF's "
            "`sample_dimension` or `instance_dimension`, or store it as (time, station)."
        )
    moments = stamps.transpose(*rain.dims)
    is_used = moments.notnull().values
    parts = moments.values[is_used], owners[is_used].astype(int), rain.values[is_used]
    return side_by_side(*parts, stations.station.values).assign_attrs(rain.attrs)


def _with_shared_span(row: xr.Dataset, dataset: xr.Dataset, stamps: xr.DataArray) -> xr.Dataset:
    """Keep the bounds of a ragged file, which must lie alike around every stamp."""
    if (bounds := stamps.attrs.get("bounds")) not in dataset.variables:
        return row
    offsets = (dataset[bounds] - stamps).transpose(*stamps.dims, ...).values[stamps.notnull()]
    if (offsets != offsets[0]).any():
        raise InputError("its values cover spans of different lengths. Sum them to one step first.")
    row[bounds] = ("time", "edge"), row.time.values[:, None] + offsets[0]
    return row.assign_coords(time=row.time.assign_attrs(bounds=bounds))


def _stamps(dataset: xr.Dataset, rain: xr.DataArray) -> xr.DataArray:
    dated = [
        dataset[name]
        for name, one in dataset.variables.items()
        if one.ndim and one.size and set(one.dims) <= set(rain.dims) and times.has_dates(one.values)
    ]
    if not dated:
        raise InputError(
            f"{rain.name} has no dates. Give its times units such as 'days since 2000-01-01'."
        )
    return max(dated, key=lambda one: (one.name == "time", one.size))


def _station_dim(dataset: xr.Dataset) -> str | None:
    """None for a file of one station, whose place is a scalar."""
    lat, _ = points.degrees_in(dataset)
    if lat is not None and lat.ndim < 2:
        return str(lat.dims[0]) if lat.ndim else None
    labels = points.with_attribute(dataset, "cf_role", "timeseries_id")
    named = filter(points.STATION_DIMS.fullmatch, map(str, dataset.dims))
    return str(labels.dims[0]) if labels is not None and labels.ndim else next(named, None)


def _stations(dataset: xr.Dataset, dim: str) -> xr.Dataset:
    labels = points.with_attribute(dataset, "cf_role", "timeseries_id")
    if labels is None:
        along = [dataset[name] for name, one in dataset.variables.items() if one.dims == (dim,)]
        labels = next((one for one in along if one.dtype.kind in "OSU"), dataset[dim])
    names = [
        (one.decode(errors="replace") if isinstance(one, bytes) else str(one)).strip()
        for one in np.ravel(labels.values)
    ]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"two stations are named {twice!r}. Give each a name of its own.")
    degrees = (None if one is None else np.ravel(one.values) for one in points.degrees_in(dataset))
    return places.as_places(names, *degrees)
