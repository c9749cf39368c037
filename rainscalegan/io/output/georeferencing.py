"""Stating where a grid lies in the ways that GDAL understands."""

from typing import TYPE_CHECKING
from xml.sax.saxutils import escape, quoteattr

import numpy as np
import xarray as xr

from rainscalegan.fields import grids, map_projections

if TYPE_CHECKING:
    from pyproj import CRS

ZARR_SIDECAR = "pam.aux.xml"
"""Where GDAL looks for what a Zarr store does not say. Its other way, an attribute `_CRS`, holds
a dictionary, with which xarray could not save the store as NetCDF."""


def placed_axes(field: xr.DataArray) -> tuple["CRS", np.ndarray, np.ndarray] | None:
    """A grid's reference system, with y and x in its units. Unstated degrees count as WGS 84."""
    dims = grids.spatial_dims(field)
    y, x = (grids.axis_values(field, dim) for dim in dims)
    if y is None or x is None:
        return None
    if not (grids.is_latitude(field[dims[0]]) and grids.is_longitude(field[dims[1]])):
        return map_projections.projected_axes(field)
    mapping = _mapping_of(field)
    stated = None if mapping is None else mapping.attrs.get("crs_wkt")
    crs = map_projections.crs_from(stated or "EPSG:4326")
    return crs if crs.is_geographic else map_projections.crs_from("EPSG:4326"), y, x


def _mapping_of(field: xr.DataArray) -> xr.DataArray | None:
    return next(filter(grids.is_mapping, field.coords.values()), None)


def with_rotation_spelled_out(field: xr.DataArray) -> xr.DataArray:
    """Add a rotated pole's WKT. GDAL ignores CF's parameters if they lack the Earth's radius."""
    mapping = _mapping_of(field)
    if mapping is None or mapping.attrs.get("grid_mapping_name") != "rotated_latitude_longitude":
        return field
    if "crs_wkt" in mapping.attrs or not (placed := placed_axes(field)):
        return field
    spelled = mapping.assign_attrs(crs_wkt=placed[0].to_wkt())
    return field.assign_coords({mapping.name: spelled.variable})


def zarr_sidecar(fields: xr.Dataset, names: list[str]) -> str | None:
    """The text of `ZARR_SIDECAR` for these variables, if they have a grid mapping."""
    field = fields[names[0]]
    if _mapping_of(field) is None or not (placed := placed_axes(field)):
        return None
    crs, _, x = placed
    if not crs.is_geographic and np.ptp(x):
        crs = _in_units_of(crs, float(np.ptp(x) / np.ptp(field[field.dims[-1]].values)))
    is_north_first = [axis.direction for axis in crs.axis_info[:2]] == ["north", "east"]
    order = (field.ndim - 1, field.ndim)[:: 1 if is_north_first else -1]
    srs = f'<SRS dataAxisToSRSAxisMapping="{order[0]},{order[1]}">{escape(crs.to_wkt())}</SRS>'
    arrays = "".join(f"<Array name={quoteattr(f'/{name}')}>{srs}</Array>" for name in names)
    return f"<PAMDataset>{arrays}</PAMDataset>\n"


def _in_units_of(crs: "CRS", factor: float) -> "CRS":
    """The same projection, for coordinates whose unit is `factor` times its own."""
    if np.isclose(factor, 1):
        return crs
    description = crs.to_json_dict()
    projected = description.get("source_crs", description)
    projected.pop("id", None)
    metres = float(f"{factor * crs.axis_info[0].unit_conversion_factor:.7g}")
    name = "kilometre" if metres == 1000 else f"{metres} m"
    for axis in projected["coordinate_system"]["axis"]:
        axis["unit"] = {"type": "LinearUnit", "name": name, "conversion_factor": metres}
    return type(crs).from_json_dict(description)
