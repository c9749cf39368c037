"""Grids saved by the R package family climate4R."""

import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from rainscalegan.errors import InputError, import_extra


def read_grid(path: Path, units: str | None) -> xr.DataArray:
    """The (time, y, x) grid in an `.rda` file. The format's own units are free text."""
    rdata = import_extra("rdata", "rdata", f"Reading {path}")
    try:
        with warnings.catch_warnings():
            # R classes that rdata has no converter for arrive as plain lists, which is enough.
            warnings.simplefilter("ignore", UserWarning)
            (grid,) = rdata.read_rda(path).values()
        place = grid["xyCoords"]
        dates = np.array([text[:10] for text in grid["Dates"]["start"]], "datetime64[ns]")
        coordinates = {"time": dates, "y": np.asarray(place["y"]), "x": np.asarray(place["x"])}
        rain = xr.DataArray(np.asarray(grid["Data"]), coordinates, ("time", "y", "x"), "pr")
    except (KeyError, ValueError, TypeError, NotImplementedError) as error:
        raise InputError(f"{path} is not one climate4R grid of daily data ({error!r}).") from None
    for name, direction in (("lat", "degrees_north"), ("lon", "degrees_east")):
        if name in place:
            rain.coords[name] = ("y", "x"), np.asarray(place[name]), {"units": direction}
    return rain.assign_attrs(units=units or "")
