"""Weather radar composites in ODIM HDF5, the format of OPERA and of most European services."""

import functools
import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from rainscalegan.fields import map_projections
from rainscalegan.io import layers, limits
from rainscalegan.utils.errors import InputError

_RAIN = {
    "RATE": {"standard_name": "lwe_precipitation_rate", "units": "mm/h"},
    "ACRR": layers.DEPTH,
}
_MAPS = ("COMP", "IMAGE")


def is_odim(file: h5py.File) -> bool:
    return "dataset1" in file and "object" in attributes_of(file, "what")


def open_groups(path: Path) -> list[xr.Dataset]:
    """A Dataset for each quantity, with a step for each of the file's data sets that holds it."""
    steps: dict[str, list[xr.Dataset]] = {}
    with h5py.File(path, locking=False) as file:
        if (kind := attributes_of(file, "what")["object"]) not in _MAPS:
            raise InputError(
                f"this ODIM file holds a radar's own scans ({kind}), not a map. Use a composite."
            )
        for dataset in _numbered(file, "dataset"):
            for data in _numbered(dataset, "data"):
                # What a lower level leaves out, it inherits.
                what, where = (
                    attributes_of(file, key)
                    | attributes_of(dataset, key)
                    | attributes_of(data, key)
                    for key in ("what", "where")
                )
                steps.setdefault(what["quantity"], []).append(_step(path, data, what, where))
    if not steps.keys() & _RAIN.keys():
        raise InputError(
            f"this ODIM file holds {', '.join(steps) or 'no data'}, and no rain rate (RATE) or "
            "depth (ACRR). Get the rain product, or convert the reflectivity first."
        )
    options: dict[str, Any] = {"data_vars": "minimal", "coords": "minimal", "join": "exact"}
    return [
        same[0] if len(same) == 1 else xr.concat([one.chunk() for one in same], "time", **options)
        for same in steps.values()
    ]


def _numbered(group: h5py.Group, prefix: str) -> list[h5py.Group]:
    return [stored_member(group, name) for name in group if re.fullmatch(rf"{prefix}\d+", name)]


def stored_member(group: h5py.Group, name: str) -> Any:
    """A member that is stored in this file. HDF5 can also point into any other."""
    member = group[name] if isinstance(group.get(name, getlink=True), h5py.HardLink) else None
    if member is None or getattr(member, "external", None) or getattr(member, "is_virtual", False):
        raise ValueError(f"{group.name}/{name} is not stored in it")
    return member


def attributes_of(group: h5py.Group, name: str) -> dict[str, Any]:
    stored = stored_member(group, name).attrs if name in group else {}
    values = {key: np.ravel(value)[0] for key, value in stored.items() if np.size(value) == 1}
    return {
        key: value.decode(errors="replace") if isinstance(value, bytes) else value
        for key, value in values.items()
    }


def _step(path: Path, data: h5py.Group, what: dict[str, Any], where: dict[str, Any]) -> xr.Dataset:
    rows, columns = stored_member(data, "data").shape
    limits.require_cells(rows, columns)
    if (rows, columns) != (where.get("ysize", rows), where.get("xsize", columns)):
        raise ValueError(f"its {rows}×{columns} values are not the grid that it describes")
    read = functools.partial(_values, path.absolute(), f"{data.name}/data", what)
    sizes = {"time": 1, "y": rows, "x": columns}
    variable = layers.lazy_variable({(0,): read}, sizes, _RAIN.get(what["quantity"], {}))
    coordinates = _times(what) | _grid(where, rows, columns)
    if "latitude" in coordinates:
        variable.dims = ("time", "latitude", "longitude")
    return xr.Dataset({what["quantity"]: variable}, coordinates)


def _values(path: Path, name: str, what: dict[str, Any]) -> np.ndarray:
    with h5py.File(path, locking=False) as file:
        stored = file[name][...]

    def is_marked(key: str) -> np.ndarray:
        flag = what.get(key, np.nan)
        return stored == (stored.dtype.type(flag) if stored.dtype.kind == "f" else flag)

    values = stored * np.float64(what.get("gain", 1)) + what.get("offset", 0)
    values[is_marked("undetect")] = 0 if what["quantity"] in _RAIN else np.nan
    values[is_marked("nodata")] = np.nan
    return values


def _times(what: dict[str, Any]) -> dict[str, xr.Variable]:
    """Read the times: a depth covers its data set's span, and a rate is for the nominal time."""

    def seconds(prefix: str) -> np.ndarray:
        date, clock = str(what[f"{prefix}date"]), str(what[f"{prefix}time"]).ljust(6, "0")
        day = np.array([f"{date[:4]}-{date[4:6]}-{date[6:]}"], "datetime64[s]").astype(np.int64)
        # Counted, because a day may end at 240000.
        return day + 3600 * int(clock[:2]) + 60 * int(clock[2:4]) + int(clock[4:])

    if what["quantity"] == "ACRR" and {"startdate", "enddate"} <= what.keys():
        # The scans begin a few seconds after the minute.
        start, end = ((seconds(edge) + 30) // 60 * 60 for edge in ("start", "end"))
        if end > start:
            return layers.time_axis(end, start)
    return layers.time_axis(seconds(""))


def _grid(where: dict[str, Any], rows: int, columns: int) -> dict[str, xr.Variable]:
    """Build the axes, with rows from the north. The stated corners are the outer cells' edges."""
    crs = map_projections.crs_from(where["projdef"])
    west, south = map_projections.from_degrees(crs, where["LL_lon"], where["LL_lat"])
    east, north = west + columns * where["xscale"], south + rows * where["yscale"]
    if "UR_lon" in where:
        east, north = map_projections.from_degrees(crs, where["UR_lon"], where["UR_lat"])
    width, height = (east - west) / columns, (north - south) / rows
    if crs.is_projected:
        # The stated cell size is exact, where the corners are rounded. It is in metres.
        metres = crs.axis_info[0].unit_conversion_factor
        stated = where["xscale"] / metres, where["yscale"] / metres
        width, height = stated if np.allclose(stated, (width, height), 0.02) else (width, height)
    x = (west + east) / 2 + width * (np.arange(columns) - (columns - 1) / 2)
    y = (south + north) / 2 - height * (np.arange(rows) - (rows - 1) / 2)
    if not (width > 0 and height > 0 and np.isfinite([width, height]).all()):
        raise ValueError("its corners enclose no area")
    return map_projections.axes_in(crs, y, x)
