"""The variable, units and times that a raster's tags state.

GDAL keeps in tags what it knew of the GRIB or NetCDF file that a raster was converted from. The
products of MRMS and PRISM are also known by their file names.
"""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from rainscalegan.io.conventions import dates
from rainscalegan.io.formats import grib, mrms

Tags = dict[str, Any]
"""Those of one band."""

STAMPED_AT_END = "stamped_at_end"
"""The attribute of totals from GRIB whose spans GDAL did not keep."""

_VALUE_ATTRIBUTES = ("_FillValue", "scale_factor", "add_offset")
# What our own GeoTIFFs say of their origin.
_OWN_TEXTS = ("model", "credit", "ensemble_name", "ensemble_id")
_OWN_NUMBERS = ("seed", "factor", "time_factor", "ensemble_member", "ensemble_size")
# Where the time range begins among the values of GRIB 2's templates 4.8, 4.11 and 4.12.
_TIME_RANGES = {"8": 23, "11": 26, "12": 25}
_GRIB_MEAN, _GRIB_SUM = 0, 1


def name_of(bands: list[Tags], file_name: str) -> str:
    """Return the name of the variable whose steps the bands are."""
    product, tags = _product(bands, file_name), bands[0]
    return product.name if product else tags.get("NETCDF_VARNAME", "band")


def attributes_of(bands: list[Tags], file_name: str) -> list[dict[str, Any]]:
    """Return the CF attributes of each band."""
    product = _product(bands, file_name)
    known = product.attributes if product else {}
    # PRISM's daily files state their units only in the documents beside them.
    if re.match(r"(?i)prism_ppt_.*_\d{8}[_.]", file_name):
        known = {"long_name": "precipitation", "units": "mm/day"}
    return [_attributes(tags) | known for tags in bands]


def spans_of(bands: list[Tags], file_name: str) -> tuple[np.ndarray, np.ndarray | None] | None:
    """Return the bands' times and any starts, in seconds since 1970, if each has its own time."""
    product = _product(bands, file_name)
    if all("time_start" in tags and "time_end" in tags for tags in bands):
        stated = [[tags[key] for tags in bands] for key in ("time_end", "time_start")]
        with suppress(ValueError):  # Another program may mean something else by these tags.
            ends, starts = np.array(stated, "datetime64[s]").astype(np.int64)
            if (ends > starts).all():
                return ends, starts
    moments = [_time_of(tags) for tags in bands]
    if product and moments == [None] and (named := dates.date_in_name(file_name)) is not None:
        moments = [int(named.astype("datetime64[s]").astype(np.int64))]
    if None in moments or len(set(moments)) < len(moments):
        return None
    lengths = [product.seconds if product else _grib_range(tags)[1] for tags in bands]
    ends = np.array(moments)
    return ends, ends - np.array(lengths) if all(lengths) else None


def _product(bands: list[Tags], file_name: str) -> mrms.Product | None:
    return _mrms_product(bands[0]) or mrms.by_file_name(file_name)


def _mrms_product(tags: Tags) -> mrms.Product | None:
    """Recognise an MRMS product by the numbers that GDAL kept of its GRIB message."""
    text = f"{tags.get('GRIB_DISCIPLINE')} {tags.get('GRIB_PDS_TEMPLATE_NUMBERS')}"
    numbers = re.match(r"(\d+)\S* (\d+) (\d+)", text)
    return mrms.by_number(*map(int, numbers.groups())) if numbers else None


def _attributes(tags: Tags) -> dict[str, Any]:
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
    if tags.get("source", "").startswith("rainscalegan"):
        attributes |= {key: tags[key] for key in _OWN_TEXTS if key in tags}
        attributes |= {key: int(tags[key]) for key in _OWN_NUMBERS if tags.get(key, "").isdecimal()}
    # GDAL gives an accumulated rate the units of the rate.
    if tags.get("GRIB_PDS_PDTN", "0") not in ("0", "1") and "*s" in attributes.get("units", ""):
        del attributes["units"]
    statistic, seconds = _grib_range(tags)
    if statistic == _GRIB_MEAN:
        attributes["cell_methods"] = "time: mean"
    if not seconds and re.fullmatch(r"(?i)(tp|cp|lsp|[an]c?pcp)\d*", tags.get("GRIB_ELEMENT", "")):
        attributes[STAMPED_AT_END] = 1
    return attributes


def _grib_range(tags: Tags) -> tuple[int | None, int]:
    """Return whether a band from GRIB 2 is a sum or a mean, and over how many seconds."""
    first = _TIME_RANGES.get(tags.get("GRIB_PDS_PDTN", ""))
    numbers = tags.get("GRIB_PDS_TEMPLATE_ASSEMBLED_VALUES", "").split()
    if first is None or len(numbers) < first + 4:
        return None, 0
    statistic, _, unit, count = map(int, numbers[first : first + 4])
    if statistic not in (_GRIB_MEAN, _GRIB_SUM):
        return None, 0
    return statistic, count * grib.STEP_UNITS.get(unit, 0)


def _time_of(tags: Tags) -> int | None:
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
