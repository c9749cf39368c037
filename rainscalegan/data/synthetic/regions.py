"""Stand-ins for a convection-permitting model and a reanalysis: coupled variables over relief.

The formulas are caricatures of lapse rates, cold pools, flow over hills and upslope rain. They
give a network something to learn, and say nothing about any real place.
"""

import dataclasses

import numpy as np
import scipy.ndimage
import xarray as xr

from rainscalegan.data import stacks
from rainscalegan.data.coarsening import block_mean
from rainscalegan.data.synthetic.random_fields import Generated, power_law

FACTOR = 8
CELL_KM = 4.0

# Thirteen hours apart, so that a few steps see every season and hour of the day.
_STAMPS = np.arange("2003-01-01", "2006-01-01", 13, dtype="datetime64[h]").astype("datetime64[ns]")
_WIDER_MARGIN = 24
_VARIABLES: stacks.Variables = {
    "u10": {"long_name": "zonal wind", "units": "m s-1"},
    "v10": {"long_name": "meridional wind", "units": "m s-1"},
    "t2m": {"long_name": "temperature", "units": "K"},
    "q2m": {"long_name": "specific humidity", "units": "g kg-1"},
    "pr": {"long_name": "precipitation", "units": "mm h-1", "standard_name": stacks.RAIN},
    "r2m": {"long_name": "relative humidity", "units": "1"},
    "sp": {"long_name": "surface pressure", "units": "hPa"},
    "e": {"long_name": "evaporation", "units": "mm"},
    "cape": {"long_name": "CAPE", "units": "J kg-1"},
}
_TARGETS = ("u10", "v10", "t2m", "q2m", "pr")


@dataclasses.dataclass(frozen=True)
class _Region:
    seed: int
    side: int
    relief_km: float
    agreement: float
    """The correlation between the weather of the coarse model and that of the fine one."""


def mountains() -> Generated:
    """High relief, and coarse fields that nearly agree with the fine ones."""
    return _generate(_Region(seed=1, side=64, relief_km=0.6, agreement=0.97))


def wider_plains() -> Generated:
    """Low relief, and a coarse model that often has its weather elsewhere."""
    return _generate(_Region(seed=2, side=64 + 2 * _WIDER_MARGIN, relief_km=0.12, agreement=0.6))


def plains() -> Generated:
    """The middle of `wider_plains`."""
    wider = wider_plains()
    assert wider.coarse and wider.static
    margins = _WIDER_MARGIN, _WIDER_MARGIN // FACTOR
    fine, coarse = (dict.fromkeys("yx", slice(margin, -margin)) for margin in margins)
    return Generated(wider.fine.isel(fine), wider.coarse.isel(coarse), wider.static.isel(fine))


def _generate(region: _Region) -> Generated:
    random, shape = np.random.default_rng(region.seed), (region.side, region.side)
    height = region.relief_km * np.maximum(power_law(random, shape, slope=3.2, longest=40) + 1.3, 0)
    lakes = (power_law(random, shape, slope=3.5, longest=14) > 1.1).astype(np.float32)
    days = (_STAMPS - _STAMPS[0]) / np.timedelta64(1, "D")
    summer, noon = (-np.cos(2 * np.pi * days / period, dtype=np.float32) for period in (365.25, 1))
    situation = random.standard_normal((4, len(days), 1, 1), np.float32)
    clock = summer[:, None, None], noon[:, None, None]

    weather = power_law(random, (4, len(days), *shape), slope=5, longest=60)
    eddies = power_law(random, (4, len(days), *shape), slope=3.2, longest=12)
    fine = _variables(situation + 0.6 * weather, eddies, height, lakes, *clock)

    # The coarse model has smooth relief, no eddies, and weather that is partly its own.
    resolved = block_mean(weather, FACTOR)
    own = power_law(random, resolved.shape, slope=5, longest=60 / FACTOR)
    resolved = region.agreement * resolved + (1 - region.agreement**2) ** 0.5 * own
    surface = (block_mean(field, FACTOR) for field in (height, lakes))
    coarse = _variables(situation + 0.6 * resolved, np.zeros(4, np.float32), *surface, *clock)

    static = {"orog": (("y", "x"), 1000 * height, {"units": "m"}), "land_use": (("y", "x"), lakes)}
    return Generated(
        _labelled({name: fine[name] for name in _TARGETS}, 1),
        _labelled(coarse, FACTOR),
        xr.Dataset(static, _axes(region.side, 1)),
    )


def _variables(
    weather: np.ndarray, eddies: np.ndarray, *surface_and_clock: np.ndarray
) -> dict[str, np.ndarray]:
    height, lakes, summer, noon = surface_and_clock
    cell_km = CELL_KM * (1 if eddies.ndim > 1 else FACTOR)
    ridge = height - scipy.ndimage.gaussian_filter(height, 12 / cell_km, mode="nearest")
    north_slope, east_slope = np.gradient(height, cell_km)
    eastward, northward, warmth, moisture = 2 + 3 * weather[0], 3 * weather[1], *weather[2:]
    speed = np.hypot(eastward, northward)
    upslope = eastward * east_slope + northward * north_slope
    exposure, gusts = np.exp(1.2 * ridge + 0.2 * lakes), 0.3 + 0.12 * speed
    lift = moisture + 0.9 * upslope + 0.3 * height + (0.3 + 0.1 * summer) * eddies[3] - 0.5
    rain = 1.5 * np.maximum(lift, 0) ** 2
    cold_pools = 5 * np.minimum(ridge, 0) * (1 - noon) / (1 + 0.3 * speed)
    temperature = 280 + 9 * summer + 3 * noon + 3 * warmth - (5.5 + summer) * height + cold_pools
    temperature += -3 * lakes * summer + 0.6 * eddies[2] - 0.5 * np.sqrt(rain)
    relative = 1 / (1 + np.exp(-0.9 - 0.7 * moisture - 0.3 * lakes - 0.15 * eddies[3]))
    pressure = (1013 - 5 * moisture) * np.exp(-height / 8.4)
    saturation = 3800 / pressure * np.exp(17.67 * (temperature - 273.15) / (temperature - 29.65))
    return {
        "u10": eastward * exposure - 6 * upslope * east_slope + gusts * eddies[0],
        "v10": northward * exposure - 6 * upslope * north_slope + gusts * eddies[1],
        "t2m": temperature,
        "q2m": relative * saturation,
        "pr": rain,
        "r2m": relative,
        "sp": pressure,
        "e": 0.01 * speed * saturation * (0.85 - relative),
        "cape": 200 * np.maximum(summer + 0.4 * noon + 0.5 * moisture, 0) ** 2,
    }


def _axes(side: int, factor: int) -> dict[str, tuple]:
    centres = (np.arange(side) + 0.5) * CELL_KM * factor
    return {axis: (axis, centres, {"units": "km"}) for axis in "yx"}


def _labelled(values: dict[str, np.ndarray], factor: int) -> xr.Dataset:
    fields = {
        name: (("time", "y", "x"), field.astype(np.float32), _VARIABLES[name])
        for name, field in values.items()
    }
    return xr.Dataset(fields, {"time": _STAMPS, **_axes(values["pr"].shape[-1], factor)})
