"""Fine fields that do not change with time, such as orography."""

import numpy as np
import xarray as xr

from rainscalegan.fields import grids, templates
from rainscalegan.io import containers, reader
from rainscalegan.io.conventions import axes
from rainscalegan.io.conventions.values import decode
from rainscalegan.utils.errors import InputError
from rainscalegan.utils.files import PathLike


def open_grid(source: PathLike | xr.DataArray | xr.Dataset) -> xr.DataArray:
    """Zeros on the grid of the first map or series in `source`, whatever quantity that is."""
    if isinstance(source, xr.DataArray):
        name, groups = grids.name_of(source), [source.to_dataset(name="field")]
    elif isinstance(source, xr.Dataset):
        name, groups = str(source.encoding.get("source", "the grid")), [source]
    else:
        path = containers.expand(source)[0]
        name, groups = str(path), containers.open_container(path)[0]
    for group in groups:
        # A file of coordinates alone describes a grid too.
        blank = xr.Variable(tuple(group.dims), np.broadcast_to(0, tuple(group.sizes.values())))
        for variable in (*group.data_vars.values(), xr.DataArray(blank, group.coords)):
            dims = {axes.find_axis(variable, axis)[0] for axis in "YX"} - {None}
            if len(dims) == 2:
                first = {dim: 0 for dim in variable.dims if dim not in dims}
                with reader.about(name):
                    field = axes.order_axes(variable.isel(first, drop=True), group)[0]
                field.encoding["source"] = name
                return templates.frame_of(field)
    raise InputError(f"{name}: it holds no map with a y and an x axis.")


def load_static(source: PathLike | xr.Dataset, like: xr.DataArray) -> xr.Dataset:
    """Every map of `source` on the grid of `like`: standardised, and zero where missing."""
    if isinstance(source, xr.Dataset):
        name, dataset = "the static fields", source
    else:
        (path,) = containers.expand(source)[:1]
        name, dataset = str(path), decode(containers.open_container(path)[0][0], [])
    maps, changing = {}, []
    for key, variable in dataset.data_vars.items():
        is_map = all(axes.find_axis(variable, axis)[0] for axis in "YX")
        if not is_map or grids.is_latitude(variable) or grids.is_longitude(variable):
            continue
        ordered, _ = axes.order_axes(variable, dataset)
        if ordered.size != ordered.shape[-2] * ordered.shape[-1]:
            changing.append(key)
            continue
        ordered.encoding["source"] = name
        values = grids.on_grid_of(ordered, like).values.reshape(like.shape[-2:]).astype(np.float64)
        if not np.isfinite(values).any() or not np.nanstd(values) > 0:
            raise InputError(f"{name}: {key} does not vary over the domain. Remove it.")
        moments = {"mean": np.nanmean(values), "deviation": np.nanstd(values)}
        standardised = np.nan_to_num((values - moments["mean"]) / moments["deviation"])
        maps[key] = (grids.spatial_dims(like), standardised.astype(np.float32), moments)
    if changing and not maps:
        raise InputError(f"{name}: {changing[0]} changes with time, so it is not a static field.")
    if not maps:
        raise InputError(f"{name}: it holds no map with a y and an x axis.")
    return xr.Dataset(maps, grids.spatial_coords(like))
