"""Observations with a coast and a mountain, and coarse models of them on a grid of their own."""

import numpy as np
import scipy.ndimage
import xarray as xr

from tests.support import rain


def weather_on_fine_cells(days, seed):
    """(time, 16, 20), in systems larger than a coarse cell, with drier and wetter days."""
    random = np.random.default_rng(seed)
    systems = scipy.ndimage.gaussian_filter(random.normal(size=(days, 16, 20)), (0, 2.5, 2.5))
    field = rain((days, 16, 20), start="1990-01-01")
    return field.copy(
        data=np.maximum(systems / systems.std() + random.normal(size=(days, 1, 1)), 0) ** 2
    )


def observed(days=730, seed=0):
    """11×14 cells, which no factor divides. Two are sea, and in one it never rains."""
    field = weather_on_fine_cells(days, seed)[:, 2:13, 3:17].astype("float32")
    field.values *= 3 * (1 + 2 * (np.arange(14) % 4 == 1))
    field[:, 0, :2], field[:, 5, 6] = np.nan, 0
    return field


def modelled(days=730, seed=0, start="1990-01-01", calendar="standard"):
    """Drizzly and too weak, on 1.5° cells. With the observations' seed, it has their weather."""
    field = weather_on_fine_cells(days, seed)[:, :15, :18].coarsen(lat=3, lon=3).mean()
    field = field.copy(data=(0.2 + field.values**0.8).astype("float32"))
    return field.assign_coords(time=xr.date_range(start, periods=days, calendar=calendar))
