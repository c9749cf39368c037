"""GeoTIFF: one map a file, or one a band."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from rainscalegan.data import projections
from rainscalegan.data.reading import dates, layers, limits, mrms
from rainscalegan.errors import InputError, import_extra

_VALUE_ATTRIBUTES = ("_FillValue", "scale_factor", "add_offset")


def open_group(path: Path) -> xr.Dataset:
    """Bands that have dates are the steps of one variable, and others are variables each."""
    rioxarray = import_extra("rioxarray", "geotiff", f"Reading {path}")
    import rasterio

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(path, driver="GTiff") as file:
            limits.require_cells(file.height, file.width)
            grid = _grid(file)
            bands = [_tags(file, band) for band in file.indexes]
            _require_complete(path, file)
        raster = rioxarray.open_rasterio(
            path.absolute(), cache=False, parse_coordinates=False, driver="GTiff"
        ).variable
    dims = tuple(name for name, axis in grid.items() if axis.ndim) or ("y", "x")
    product = _mrms_product(bands[0]) or mrms.by_file_name(path.name)
    moments = [_moment(tags) for tags in bands]
    if product and moments == [None] and (named := dates.date_in_name(path.name)) is not None:
        moments = [int(named.astype("datetime64[s]").astype(np.int64))]
    if None in moments or len(set(moments)) < len(moments):
        maps = {f"band{place + 1}": raster[place] for place in range(len(bands))}
        for variable, tags in zip(maps.values(), bands, strict=True):
            variable.dims, variable.attrs = dims, _attributes(tags, product)
        return xr.Dataset(maps, grid)
    if len({tuple(map(tags.get, ("scale_factor", "add_offset", "units"))) for tags in bands}) > 1:
        raise InputError("its bands differ in their units or packing. Save each as a file.")
    ends = np.array(moments)
    starts = ends - product.seconds if product and product.seconds else None
    raster.dims, raster.attrs = ("time", *dims), _attributes(bands[0], product)
    name = product.name if product else bands[0].get("NETCDF_VARNAME", "band")
    return xr.Dataset({name: raster}, grid | layers.time_axis(ends, starts))


def _grid(file: Any) -> dict[str, xr.Variable]:
    transform = file.transform
    if transform.is_identity:
        return {}
    if transform.b or transform.d:
        raise InputError("its rows are tilted against its projection. Straighten it with gdalwarp.")
    x = transform.c + transform.a * (np.arange(file.width) + 0.5)
    y = transform.f + transform.e * (np.arange(file.height) + 0.5)
    if file.crs is None:
        return {"y": xr.Variable("y", y), "x": xr.Variable("x", x)}
    return projections.axes_in(projections.crs_from(file.crs.to_wkt()), y, x)


def _require_complete(path: Path, file: Any) -> None:
    """GDAL would only notice on reaching the lost blocks, and might then be hours into a job."""
    height, width = file.block_shapes[-1]
    last = f"{(file.width - 1) // width}_{(file.height - 1) // height}"
    offset, size = (
        int(file.get_tag_item(f"BLOCK_{key}_{last}", "TIFF", file.count) or 0)
        for key in ("OFFSET", "SIZE")
    )
    if offset + size > path.stat().st_size:
        raise ValueError("it is shorter than its header says")


def _tags(file: Any, band: int) -> dict[str, Any]:
    own = {
        "_FillValue": file.nodatavals[band - 1],
        "scale_factor": file.scales[band - 1],
        "add_offset": file.offsets[band - 1],
        "units": file.units[band - 1],
        "description": file.descriptions[band - 1],
    }
    stated = {key: value for key, value in own.items() if value not in (None, "")}
    return file.tags() | file.tags(band) | stated


def _attributes(tags: dict[str, Any], product: mrms.Product | None) -> dict[str, Any]:
    attributes = {key: tags[key] for key in _VALUE_ATTRIBUTES if isinstance(tags.get(key), float)}
    if (attributes["scale_factor"], attributes["add_offset"]) == (1, 0):
        del attributes["scale_factor"], attributes["add_offset"]
    spellings = {
        "units": ("units", "Units", "UNITS", "unit", "GRIB_UNIT"),
        "long_name": ("long_name", "GRIB_COMMENT", "description"),
        "standard_name": ("standard_name",),
    }
    for name, keys in spellings.items():
        if found := [tags[key] for key in keys if key in tags]:
            attributes[name] = found[0]
    # GDAL gives an accumulated rate the units of the rate.
    if tags.get("GRIB_PDS_PDTN", "0") not in ("0", "1") and "*s" in attributes.get("units", ""):
        del attributes["units"]
    return attributes | (product.attributes if product else {})


def _mrms_product(tags: dict[str, Any]) -> mrms.Product | None:
    """GDAL keeps the numbers of the GRIB message that a band was made from."""
    text = f"{tags.get('GRIB_DISCIPLINE')} {tags.get('GRIB_PDS_TEMPLATE_NUMBERS')}"
    numbers = re.match(r"(\d+)\S* (\d+) (\d+)", text)
    return mrms.by_number(*map(int, numbers.groups())) if numbers else None


def _moment(tags: dict[str, Any]) -> int | None:
    """A band's time in seconds since 1970, from what GDAL converted, or from its description."""
    if valid := re.match(r" *(\d+)", tags.get("GRIB_VALID_TIME", "")):
        return int(valid[1])
    named = dates.date_in_name(tags.get("description", ""))
    for axis in ("time", "valid_time"):
        if (count := tags.get(f"NETCDF_DIM_{axis}")) and (units := tags.get(f"{axis}#units")):
            attributes = {"units": units, "calendar": tags.get(f"{axis}#calendar", "standard")}
            date = xr.decode_cf(xr.Dataset({"date": ((), float(count), attributes)})).date.values
            named = date[()] if date.dtype.kind == "M" else None
    return None if named is None else int(named.astype("datetime64[s]").astype(np.int64))
