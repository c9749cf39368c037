"""Templates: single (y, x) fields that stand for a grid and its mask."""

from typing import Any

import numpy as np
import xarray as xr

from rainscalegan.fields import grids, map_projections
from rainscalegan.utils.arrays import Array


def template_of(fine: xr.DataArray) -> xr.DataArray:
    """The mean of (time, y, x), which is missing in the cells that never hold data."""
    mean = fine.mean("time").astype(np.float32).compute()
    mean.encoding["source"] = grids.name_of(fine)
    return mean


def frame_of(field: xr.DataArray) -> xr.DataArray:
    """Zeros on a field's grid. No value of the field is read."""
    zeros = np.broadcast_to(np.float32(0), field.shape[-2:])
    frame = xr.DataArray(zeros, _grid_coords(field), grids.spatial_dims(field))
    frame.encoding["source"] = grids.name_of(field)
    return frame


def on_grid(field: xr.DataArray, data: Array, like: xr.DataArray) -> xr.DataArray:
    """Label `data` with the grid of `like`, and with the other axes and attributes of `field`."""
    old = {*_grid_coords(field), *grids.spatial_dims(field)}
    others = {name: one.variable for name, one in field.coords.items() if name not in old}
    dims = (*field.dims[:-2], *grids.spatial_dims(like))
    attributes = {key: value for key, value in field.attrs.items() if key != "factor"}
    result = xr.DataArray(data, others | _grid_coords(like), dims, field.name, attributes)
    result.encoding["source"] = grids.name_of(field)
    return map_projections.with_current_attributes(result)


def padded(field: xr.DataArray, multiple: int, margin: int = 0) -> xr.DataArray:
    """Pad a field with missing cells, and continue its coordinates in a straight line.

    The high end of each axis grows until `multiple` divides it, and every side by `margin` more.
    """
    dims = grids.spatial_dims(field)
    widths = {dim: (margin, margin + -field.sizes[dim] % multiple) for dim in dims}
    frame = frame_of(field).pad(widths)
    for name in grids.spatial_coords(field):
        own, values = field[name], grids.continuous(field[name])
        values = np.pad(
            values, [widths[str(dim)] for dim in own.dims], "reflect", reflect_type="odd"
        )
        frame.coords[name] = own.dims, values, own.attrs
    return on_grid(field, field.variable.pad(widths).data, frame)


def as_stored(template: xr.DataArray) -> xr.DataArray:
    """Return the template as it reads back from JSON, with its values rounded."""
    return template_from_json(template_to_json(template), grids.name_of(template))


def template_to_json(template: xr.DataArray) -> dict[str, Any]:
    coordinates = {
        name: {
            "dims": list(coordinate.dims),
            "data": coordinate.values.tolist(),
            "attrs": {
                key: value if isinstance(value, str) else np.asarray(value).tolist()
                for key, value in coordinate.attrs.items()
                if isinstance(value, str) or not coordinate.ndim
            },
        }
        for name, coordinate in _grid_coords(template).items()
    }
    values = [
        [None if np.isnan(value) else round(value, 4) for value in row]
        for row in template.values.tolist()
    ]
    return {"dims": list(template.dims), "coords": coordinates, "data": values}


def template_from_json(stored: dict[str, Any], name: str) -> xr.DataArray:
    template = xr.DataArray.from_dict(stored | {"data": np.array(stored["data"], np.float32)})
    template.encoding["source"] = name
    return template


def _grid_coords(field: xr.DataArray) -> dict[str, xr.Variable]:
    mappings = {
        str(name): one.variable for name, one in field.coords.items() if grids.is_mapping(one)
    }
    return grids.spatial_coords(field) | mappings
