"""From one file's stored numbers to values and dates: packing, missing values and calendars."""

import warnings

import netCDF4
import xarray as xr

from rainscalegan.data.reading import dates
from rainscalegan.errors import InputError


def decode(group: xr.Dataset, names: list[str]) -> xr.Dataset:
    """Apply CF's rules, and their common variants, to a group whose rain is in `names`."""
    group = group.copy()
    for name in names:
        _spell_as_cf(group.variables[name])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)
            decoded = xr.decode_cf(dates.counted_as_cf(group), decode_timedelta=False)
            # Time bounds are decoded now, or they would warn when they are first used.
            for variable in decoded.variables.values():
                if variable.ndim <= 2 and " since " in str(variable.encoding.get("units")):
                    variable.load()
        decoded = dates.with_text_read(decoded)
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"its time axis cannot be decoded ({str(error).split('. ')[0]}). Give it CF units, "
            "such as 'days since 2000-01-01'."
        ) from None
    decoded.encoding = group.encoding
    return decoded.set_coords([name for name in ("XLAT", "XLONG") if name in decoded])


def _spell_as_cf(rain: xr.Variable) -> None:
    attributes = rain.attrs
    # IMERG has its own names for these two.
    if "Units" in attributes:
        attributes.setdefault("units", attributes["Units"])
    if "CodeMissingValue" in attributes:
        attributes.setdefault("_FillValue", rain.dtype.type(attributes["CodeMissingValue"]))
    # What NetCDF leaves in cells that were never written. In packed integers it may be a value.
    if rain.dtype.kind == "f":
        attributes.setdefault("_FillValue", rain.dtype.type(netCDF4.default_fillvals["f4"]))
