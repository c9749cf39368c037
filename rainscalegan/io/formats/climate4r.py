"""Grids saved by the R package family climate4R."""

import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from rainscalegan.fields.times import INIT
from rainscalegan.utils.errors import InputError, import_extra


def read_grid(path: Path, units: str | None) -> xr.DataArray:
    """The ([member,] time, y, x) grid in an `.rda` file. The format's own units are free text."""
    rdata = import_extra("rdata", "rdata", f"Reading {path}")
    try:
        with warnings.catch_warnings():
            # R classes that rdata has no converter for arrive as plain lists, which is enough.
            warnings.simplefilter("ignore", UserWarning)
            (grid,) = rdata.read_rda(path).values()
        place = grid["xyCoords"]
        dates = _dates(grid["Dates"]["start"])
        coordinates = {"time": dates, "y": np.asarray(place["y"]), "x": np.asarray(place["x"])}
        values = np.asarray(grid["Data"])
        rain = xr.DataArray(values, coordinates, ("member", "time", "y", "x")[-values.ndim :], "pr")
        if "InitializationDates" in grid:
            # Each day belongs to the latest start before it.
            starts = _dates(grid["InitializationDates"])
            rain.coords[INIT] = "time", starts[np.searchsorted(starts, dates, "right") - 1]
    except (KeyError, ValueError, TypeError, NotImplementedError) as error:
        raise InputError(f"{path} is not one climate4R grid of daily data ({error!r}).") from None
    is_in_degrees = np.abs(place["y"]).max() <= 90 and np.abs(place["x"]).max() <= 360
    for name, axis, direction in (("lat", "y", "degrees_north"), ("lon", "x", "degrees_east")):
        if name in place:
            rain.coords[name] = ("y", "x"), np.asarray(place[name]), {"units": direction}
        elif is_in_degrees:
            rain[axis].attrs["units"] = direction
    return rain.assign_attrs(units=units or "")


def _dates(texts: np.ndarray) -> np.ndarray:
    return np.array([text[:10] for text in texts], "datetime64[ns]")
