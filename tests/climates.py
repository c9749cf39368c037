"""Observations with a coast and a mountain, and coarse models of them on a grid of their own."""

import numpy as np
import scipy.ndimage
import scipy.signal
import xarray as xr

import rainscalegan as rsg
from rainscalegan.io.reader import as_field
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


# The share of wet days through the year, which starts at 0 and ends at 1.
CLIMATES = {
    "temperate": lambda t: 0.45 + 0.1 * np.cos(2 * np.pi * t),
    "monsoon": lambda t: 0.02 + 0.7 * _peak(t, 0.55, 0.1),
    "two rainy seasons": lambda t: 0.04 + 0.55 * (_peak(t, 0.3, 0.06) + _peak(t, 0.85, 0.05)),
    "desert": lambda t: 0.004 + 0.1 * _peak(t, 0.05, 0.12),
}


def _peak(time_of_year, middle, width):
    return np.exp(-0.5 * (((time_of_year - middle + 0.5) % 1 - 0.5) / width) ** 2)


def climate(kind, seed, *, years=20, start=1981, calendar="standard", late=0.0, **bias):
    """Daily rain on 2×2 cells. `late` is in years: a half gives the other hemisphere.

    `bias` may scale the wet days' `amount` and `frequency`, and add `drizzle` to the dry days.
    """
    random = np.random.default_rng(seed)
    days = xr.date_range(f"{start}-01-01", f"{start + years}-01-01", calendar=calendar)[:-1]
    dates = xr.DataArray(days, dims="time").dt
    wet = CLIMATES[kind]((dates.dayofyear / dates.days_in_year).values - late)[:, None, None]
    shape = (len(days), 2, 2)
    values = random.gamma(0.7, 6 + 10 * wet, shape) * bias.get("amount", 1)
    is_wet = random.random(shape) < wet * bias.get("frequency", 1)
    values = np.where(is_wet, values, random.exponential(bias.get("drizzle", 0), shape))
    return as_field(rain(shape).copy(data=values.astype("float32")).assign_coords(time=days))


def monthly_means(field):
    return field.groupby("time.month").mean(...).values


def showers(seed, years, *, peak, memory, shape=(2, 2)):
    """Three-hourly rain that peaks at an hour. `memory` is the correlation between steps."""
    field = rain((years * 365 * 8, *shape), units="mm h-1", freq="3h", start="1981-01-01")
    white = np.random.default_rng(seed).normal(size=field.shape)
    weather = scipy.signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], white, axis=0)
    cycle = 1 + 0.9 * np.cos(2 * np.pi * (field.time.dt.hour.values - peak) / 24)
    field = field.copy(data=(np.maximum(weather - 0.8, 0) * cycle[:, None, None]).astype("float32"))
    field.time.attrs = {"step_seconds": 3 * 3600, "start_offset_seconds": 0}
    return as_field(field)


def on_fine_cells(coarse):
    """The same rain on cells of half the size."""
    return (
        rsg.downscale(coarse, "nearest", factor=2)[0]
        .drop_vars("member")
        .drop_attrs(deep=False)
        .assign_attrs(units=coarse.units)
    )
