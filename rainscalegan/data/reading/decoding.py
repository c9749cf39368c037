"""From one file's stored numbers to values and dates: packing, missing values and calendars."""

import warnings

import cftime
import netCDF4
import numpy as np
import xarray as xr

from rainscalegan.data import times
from rainscalegan.errors import InputError

_CDO_DATES = "day as %Y%m%d.%f"


def decode(group: xr.Dataset, names: list[str]) -> xr.Dataset:
    """Apply CF's rules, and their common variants, to a group whose rain is in `names`."""
    group = group.copy()
    for name in names:
        _spell_as_cf(group.variables[name])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)
            decoded = xr.decode_cf(_with_cdo_dates_counted(group), decode_timedelta=False)
            # Time bounds are decoded now, or they would warn when they are first used.
            for variable in decoded.variables.values():
                if variable.ndim <= 2 and " since " in str(variable.encoding.get("units")):
                    variable.load()
        return _with_text_dates_read(decoded)
    except (ValueError, OverflowError) as error:
        raise InputError(
            f"its time axis cannot be decoded ({str(error).split('. ')[0]}). Give it CF units, "
            "such as 'days since 2000-01-01'."
        ) from None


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


def _with_cdo_dates_counted(group: xr.Dataset) -> xr.Dataset:
    """Turn CDO's absolute time, such as 20000101.5, into CF's."""
    for name, axis in list(group.variables.items()):
        if str(axis.attrs.get("units")) != _CDO_DATES or axis.ndim != 1:
            continue
        calendar = axis.attrs.get("calendar", "standard")
        for part in {name, axis.attrs.get("bounds")} & set(group.variables):
            stored = group.variables[part]
            fractions, days = np.modf(stored.values.ravel())
            dates = [
                cftime.datetime(day // 10000, day // 100 % 100, day % 100, calendar=calendar)
                for day in days.astype(int)
            ]
            seconds = times.to_seconds(np.array(dates)) + np.rint(fractions * times.DAY)
            attributes = stored.attrs | {"units": times.EPOCH, "calendar": calendar}
            group[part] = stored.dims, seconds.reshape(stored.shape), attributes
    return group


def _with_text_dates_read(dataset: xr.Dataset) -> xr.Dataset:
    """WRF's `Times`, or a `time` axis of ISO dates."""
    for name in ("Times", "time"):
        if name in dataset.variables and dataset[name].ndim == 1:
            stamps = dataset[name].values
            if stamps.size and isinstance(stamps[0], str | bytes):
                text = np.char.rstrip(np.char.replace(stamps.astype(str), "_", "T"), "Z")
                dates = text.astype("datetime64[s]")
                dataset = dataset.assign_coords({dataset[name].dims[0]: dates})
    return dataset.set_coords([name for name in ("XLAT", "XLONG") if name in dataset])
