"""The radar composites of the Dutch weather service, KNMI, in its own layout of HDF5."""

import functools
import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from rainscalegan.fields import map_projections
from rainscalegan.io import layers, limits
from rainscalegan.io.formats.odim import attributes_of, stored_member
from rainscalegan.utils.errors import InputError

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_NUMBER = r"[-+]?[\d.]+(?:[eE][-+]?\d+)?"


def is_knmi(file: h5py.File) -> bool:
    return all(name in file for name in ("overview", "geographic", "image1"))


def open_group(path: Path) -> xr.Dataset:
    """Open the file's one map of rain, a depth over the period that the file states."""
    with h5py.File(path, locking=False) as file:
        images = [name for name in file if re.fullmatch(r"image\d+", name)]
        held = [str(attributes_of(file, name).get("image_geo_parameter")) for name in images]
        depths = [name for name, kind in zip(images, held, strict=True) if _is_depth(kind)]
        if len(depths) != 1:
            raise InputError(
                f"this KNMI file holds {len(images)} image(s) of {', '.join(dict.fromkeys(held))}, "
                "not one map of rain in mm. Get an accumulation product, such as RAD_NL25_RAC."
            )
        image = stored_member(file, depths[0])
        rows, columns = stored_member(image, "image_data").shape
        limits.require_cells(rows, columns)
        calibration, overview = attributes_of(image, "calibration"), attributes_of(file, "overview")
        grid = _grid(file, rows, columns)
    formula = str(calibration["calibration_formulas"]).replace(" ", "").replace("+-", "-")
    if not (linear := re.fullmatch(rf"GEO=({_NUMBER})\*PV({_NUMBER})?", formula)):
        raise ValueError(f"its calibration is {formula}")
    flags = [
        calibration.get(f"calibration_{key}", 65535) for key in ("missing_data", "out_of_image")
    ]
    gain, offset = map(float, linear.groups("0"))
    read = functools.partial(_values, path.absolute(), depths[0], gain, offset, flags)
    start, end = (_seconds(overview[f"product_datetime_{edge}"]) for edge in ("start", "end"))
    sizes = {"time": 1, "y": rows, "x": columns}
    rain = layers.lazy_variable({(0,): read}, sizes, layers.DEPTH)
    return xr.Dataset({"precipitation": rain}, grid | layers.time_axis(end, start))


def _is_depth(parameter: str) -> bool:
    return bool(re.fullmatch(r"\w*(PRECIP|RAIN)\w*\[MM\]", parameter.upper()))


def _values(path: Path, image: str, gain: float, offset: float, flags: list[Any]) -> np.ndarray:
    with h5py.File(path, locking=False) as file:
        stored = file[image]["image_data"][...]
    return np.where(np.isin(stored, flags), np.nan, stored * gain + offset)


def _seconds(text: str) -> np.ndarray:
    """Convert a time such as `26-AUG-2010;00:00:00.000`. A day may end at 24:00."""
    day, month, year, hour, minute, second = re.split(r"[-;:.]", text.upper())[:6]
    date = np.array([f"{year}-{_MONTHS.index(month) + 1:02}-{int(day):02}"], "datetime64[s]")
    return date.astype(np.int64) + 3600 * int(hour) + 60 * int(minute) + int(second)


def _grid(file: h5py.File, rows: int, columns: int) -> dict[str, xr.Variable]:
    """Build the axes from offsets, which count cells from the pole to the upper left corner."""
    where = attributes_of(file, "geographic")
    if (rows, columns) != (where["geo_number_rows"], where["geo_number_columns"]):
        raise ValueError(f"its {rows}×{columns} values are not the grid that it describes")
    text = attributes_of(file["geographic"], "map_projection")["projection_proj4_params"]
    # Older files give the Earth's radii in kilometres, which other programs would take for metres.
    text = re.sub(r"(\+[abR]=)(6\d{3}(\.\d*)?)(?![\d.])", r"\1\2e3", text)
    crs = map_projections.crs_from(re.sub(r"\+units=\w+", "", text))
    y = (where["geo_row_offset"] + np.arange(rows) + 0.5) * where["geo_pixel_size_y"]
    x = (where["geo_column_offset"] + np.arange(columns) + 0.5) * where["geo_pixel_size_x"]
    return map_projections.axes_in(crs, 1000 * y, 1000 * x)
