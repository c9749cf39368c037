"""Fine fields that do not change with time, such as orography."""

import numpy as np
import xarray as xr

from rainscalegan.data import grids
from rainscalegan.data.reading import axes, containers
from rainscalegan.data.reading.decoding import decode
from rainscalegan.errors import InputError
from rainscalegan.files import PathLike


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
