"""A seasonal hindcast whose faults are known, and the observations that verify it.

Rain falls where a moisture field passes a threshold. A member's field is the true one, mixed
with more of its own as the lead grows. Its height field sees the truth a little better than its
rain does. Its rain is too heavy by `BIAS`, and knows nothing of the coast's wetness.
"""

import numpy as np
import scipy  # Its submodules load on first use, which saves every command a second.
import xarray as xr

from rainscalegan.data import stacks
from rainscalegan.data.regridding import Regridder
from rainscalegan.data.synthetic.random_fields import Generated, power_law

BIAS = 1.4
YEARS = range(2001, 2013)
LEADS = 90
MEMBERS = 7

_START_MONTHS = (1, 3, 5, 7, 9, 11)
# The days over which the correlation with the truth falls by e, and what is left in the end.
_MEMORY_DAYS, _SEASONAL_SKILL = 9.0, 0.15
_RAIN_ERROR = 0.6
# The long name, units, mean, deviation, and correlation with the moisture.
_OTHER_PREDICTORS = {
    "psl": ("sea level pressure", "hPa", 1013, 6, -0.7),
    "tasmax": ("daily maximum temperature", "K", 301, 4, -0.5),
    "tasmin": ("daily minimum temperature", "K", 287, 3, 0.3),
}


def hindcast() -> Generated:
    random = np.random.default_rng(3)
    days = np.arange(f"{YEARS[0]}-01-01", f"{YEARS[-1] + 1}-04-01", dtype="datetime64[D]")
    coarse_axes, fine_axes = _axes(10, 12, 1.5), _axes(24, 30, 0.55)
    shape = 10, 12
    truth = _persistent(random, (len(days), *shape))
    season = 0.3 * np.cos(2 * np.pi * np.arange(len(days)) / 365.25)[:, None, None]

    land = _grid(fine_axes, 1.0)
    y, x = np.meshgrid(np.linspace(-1, 1, 24), np.linspace(-1, 1, 30), indexing="ij")
    inland = 1.05 - np.hypot(x, y) + 0.12 * power_law(random, land.shape, slope=4, longest=20)
    regrid = Regridder.between(_grid(coarse_axes, 0.0), land.where(inland > 0))
    showers = 0.3 * power_law(random, (len(days), *land.shape), slope=3, longest=6)
    wetness = 0.75 + 0.9 * np.exp(-4 * inland.clip(0)) * (x > 0)
    observed = wetness * _rain(regrid(truth) + showers + season)

    starts = np.array(
        [f"{year}-{month:02}-01" for year in YEARS for month in _START_MONTHS], "datetime64[D]"
    )
    valid = (starts - days[0]).astype(int) + np.arange(LEADS)[:, None]
    skill = _SEASONAL_SKILL + (0.98 - _SEASONAL_SKILL) * np.exp(-np.arange(LEADS) / _MEMORY_DAYS)
    skill = skill[:, None, None, None, None]
    own, error = (_persistent(random, (LEADS, MEMBERS, len(starts), *shape)) for _ in range(2))
    moisture = skill * truth[valid][:, None] + np.sqrt(1 - skill**2) * own
    blurred = np.sqrt(1 - _RAIN_ERROR**2) * moisture + _RAIN_ERROR * error
    dims = "lead", "member", "init_time", "lat", "lon"
    rain = {"units": "mm day-1", "standard_name": stacks.RAIN}
    forecasts = xr.Dataset(
        {
            "pr": (dims, BIAS * _rain(blurred + season[valid][:, None]), rain),
            "zg": (dims, 1480 - 40 * moisture, {"units": "m", "long_name": "850 hPa height"}),
        },
        {
            "lead": ("lead", np.arange(LEADS), {"units": "days"}),
            "init_time": starts.astype("datetime64[ns]"),
            **coarse_axes,
        },
    )
    fine = xr.Dataset(
        {"pr": (("time", "lat", "lon"), observed, rain)},
        {"time": days.astype("datetime64[ns]"), **fine_axes},
    )
    return Generated(fine.astype(np.float32), forecasts.astype(np.float32))


def with_four_predictors() -> Generated:
    """The same hindcast with the other predictors of Jin et al. (2023).

    The height is a noise-free copy of a member's moisture. The others are noisy copies, and so add
    nothing to it.
    """
    plain, random = hindcast(), np.random.default_rng(4)
    assert plain.coarse
    forecasts, moisture = plain.coarse, (1480 - plain.coarse.zg) / 40
    for name, (words, units, mean, deviation, correlation) in _OTHER_PREDICTORS.items():
        own = _persistent(random, moisture.shape)
        anomaly = correlation * moisture + (1 - correlation**2) ** 0.5 * own
        forecasts[name] = (mean + deviation * anomaly).assign_attrs(units=units, long_name=words)
    return plain


def _rain(moisture: np.ndarray) -> np.ndarray:
    return 6 * np.maximum(moisture - 0.1, 0) ** 1.5


def _persistent(random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Fields of unit variance, each correlated by 0.6 with the one before along the first axis."""
    fresh = power_law(random, shape, slope=4, longest=12)
    fresh[1:] *= 0.8
    return scipy.signal.lfilter([1], [1, -0.6], fresh, axis=0).astype(np.float32)


def _axes(rows: int, columns: int, cell: float) -> dict[str, tuple]:
    return {
        "lat": ("lat", -25 + cell * (np.arange(rows) - (rows - 1) / 2), {"units": "degrees_north"}),
        "lon": (
            "lon",
            134 + cell * (np.arange(columns) - (columns - 1) / 2),
            {"units": "degrees_east"},
        ),
    }


def _grid(axes: dict[str, tuple], value: float) -> xr.DataArray:
    return xr.DataArray(np.full([len(axis[1]) for axis in axes.values()], value), axes, list(axes))
