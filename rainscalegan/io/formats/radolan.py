"""RADOLAN and RADKLIM, the binary radar composites of the Deutscher Wetterdienst."""

import functools
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from rainscalegan.fields import map_projections
from rainscalegan.io import layers
from rainscalegan.utils.errors import InputError, import_extra

SIGNATURE = rb"[A-Z%][A-Z\d]\d{6}10000\d{4}BY"

# The products that hold millimetres over their interval.
_DEPTHS = ("RW", "RY", "RZ", "RH", "RB", "RL", "RU", "YW", "SF", "SH", "SQ", "EW", "EY", "EH", "EB")
_PROJECTION = "+proj=stere +lat_0=90 +lat_ts=60 +lon_0=10"
_FIRST_VERSION_ON_WGS84 = 5


def open_group(path: Path) -> xr.Dataset:
    """Open the file's one map, a depth over the interval that ends at its time."""
    header = _read(path, loaddata=False)[1]
    if (product := header["producttype"]) not in _DEPTHS:
        raise InputError(
            f"this is RADOLAN's product {product}. Get one of its depths of rain: "
            f"{', '.join(_DEPTHS)}."
        )
    rows, columns = header["nrow"], header["ncol"]
    if not 2 * rows * columns == header["datasize"] < path.stat().st_size:
        raise ValueError("its length is not what its header says")
    end = np.array([header["datetime"]], "datetime64[s]").astype(np.int64)
    is_on_wgs84 = header.get("formatversion", 0) >= _FIRST_VERSION_ON_WGS84
    read = functools.partial(_values, path.absolute())
    rain = layers.lazy_variable({(0,): read}, {"time": 1, "y": rows, "x": columns}, layers.DEPTH)
    steps = layers.time_axis(end, end - header["intervalseconds"])
    return xr.Dataset({product: rain}, _grid(rows, columns, is_on_wgs84) | steps)


def _read(path: Path, *, loaddata: bool) -> tuple[np.ndarray, dict[str, Any]]:
    wradlib = import_extra("wradlib", "radolan", f"Reading {path}")
    with path.open("rb") as file:
        return wradlib.io.read_radolan_composite(file, missing=np.nan, loaddata=loaddata)


def _values(path: Path) -> np.ndarray:
    values, header = _read(path, loaddata=True)
    values.flat[header["cluttermask"]] = np.nan
    return values


@functools.cache
def _grid(rows: int, columns: int, is_on_wgs84: bool) -> dict[str, xr.Variable]:
    """Build the axes, with rows from the south."""
    import wradlib

    crs = map_projections.crs_from(
        f"{_PROJECTION} {'+ellps=WGS84' if is_on_wgs84 else '+R=6370040'}"
    )
    x, y = wradlib.georef.get_radolan_coordinates(rows, columns, crs=crs, mode="center")
    return map_projections.axes_in(crs, y[:rows], x[:columns])
