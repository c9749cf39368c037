"""Data sets that are generated from a seed. They stand in for data, and are not observations.

The regions imitate a convection-permitting model and a reanalysis. Their formulas are caricatures
of lapse rates, cold pools, flow over hills and upslope rain. They give a network something to
learn, and say nothing about any real place.

The hindcast has known faults. Rain falls where a moisture field passes a threshold. A member's
field is the true one, mixed with more of its own as the lead grows. Its height field sees the truth
a little better than its rain does. Its rain is too heavy by `BIAS`, and knows nothing of the
coast's wetness.
"""

import dataclasses
import functools

import numpy as np
import scipy  # Its submodules load on first use, which saves every command a second.
import scipy.fft
import scipy.ndimage
import xarray as xr

from rainscalegan.fields import stacks
from rainscalegan.fields.coarsening import block_mean
from rainscalegan.fields.regridding import Regridder
from rainscalegan.utils.errors import InputError

FACTOR = 8
CELL_KM = 4.0

# The regions' steps are 13 hours apart, so that a few see every season and hour of the day.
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

# The hindcast's forecasts.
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


@dataclasses.dataclass(frozen=True)
class Generated:
    fine: xr.Dataset
    coarse: xr.Dataset | None = None
    static: xr.Dataset | None = None


@functools.lru_cache(maxsize=2)
def generate(name: str) -> Generated:
    """Generate the data set that a manifest names."""
    generators = {
        "hindcast": hindcast,
        "hindcast-predictors": hindcast_with_predictors,
        "mountains": mountains,
        "plains": plains,
        "wider-plains": wider_plains,
    }
    if name not in generators:
        raise InputError(f"There is no synthetic set {name!r}, only {', '.join(generators)}.")
    return generators[name]()


def power_law(
    random: np.random.Generator, shape: tuple[int, ...], *, slope: float, longest: float
) -> np.ndarray:
    """Periodic Gaussian fields of unit variance, whose 2-D power falls as k^−slope.

    The power is flat at wavelengths above `longest` cells.
    """
    rows, columns = shape[-2:]
    squared = np.fft.fftfreq(rows)[:, None] ** 2 + np.fft.fftfreq(columns) ** 2
    amplitude = (squared + longest**-2.0) ** (-slope / 4)
    amplitude /= np.sqrt(np.mean(amplitude**2))
    white = scipy.fft.rfft2(random.standard_normal(shape, np.float32))
    half = amplitude[:, : columns // 2 + 1].astype(np.float32)
    return scipy.fft.irfft2(white * half, (rows, columns))


@dataclasses.dataclass(frozen=True)
class _Region:
    seed: int
    side: int
    relief_km: float
    agreement: float
    """The correlation between the weather of the coarse model and that of the fine one."""


def mountains() -> Generated:
    """High relief, and coarse fields that nearly agree with the fine ones."""
    return _generate_region(_Region(seed=1, side=64, relief_km=0.6, agreement=0.97))


def wider_plains() -> Generated:
    """Low relief, and a coarse model that often has its weather elsewhere."""
    return _generate_region(
        _Region(seed=2, side=64 + 2 * _WIDER_MARGIN, relief_km=0.12, agreement=0.6)
    )


def plains() -> Generated:
    """The middle of `wider_plains`."""
    wider = generate("wider-plains")
    assert wider.coarse and wider.static
    margins = _WIDER_MARGIN, _WIDER_MARGIN // FACTOR
    fine, coarse = (dict.fromkeys("yx", slice(margin, -margin)) for margin in margins)
    return Generated(wider.fine.isel(fine), wider.coarse.isel(coarse), wider.static.isel(fine))


def _generate_region(region: _Region) -> Generated:
    random, shape = np.random.default_rng(region.seed), (region.side, region.side)
    height = region.relief_km * np.maximum(power_law(random, shape, slope=3.2, longest=40) + 1.3, 0)
    lakes = (power_law(random, shape, slope=3.5, longest=14) > 1.1).astype(np.float32)
    days = (_STAMPS - _STAMPS[0]) / np.timedelta64(1, "D")
    summer, noon = (-np.cos(2 * np.pi * days / period, dtype=np.float32) for period in (365.25, 1))
    situation = random.standard_normal((4, len(days), 1, 1), np.float32)
    clock = summer[:, None, None], noon[:, None, None]

    weather = power_law(random, (4, len(days), *shape), slope=5, longest=60)
    eddies = power_law(random, (4, len(days), *shape), slope=3.2, longest=12)
    fine = _weather_variables(situation + 0.6 * weather, eddies, height, lakes, *clock)

    # The coarse model has smooth relief, no eddies, and weather that is partly its own.
    resolved = block_mean(weather, FACTOR)
    own = power_law(random, resolved.shape, slope=5, longest=60 / FACTOR)
    resolved = region.agreement * resolved + (1 - region.agreement**2) ** 0.5 * own
    surface = (block_mean(field, FACTOR) for field in (height, lakes))
    coarse = _weather_variables(
        situation + 0.6 * resolved, np.zeros(4, np.float32), *surface, *clock
    )

    static = {"orog": (("y", "x"), 1000 * height, {"units": "m"}), "land_use": (("y", "x"), lakes)}
    return Generated(
        _region_dataset({name: fine[name] for name in _TARGETS}, 1),
        _region_dataset(coarse, FACTOR),
        xr.Dataset(static, _region_axes(region.side, 1)),
    )


def _weather_variables(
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


def _region_axes(side: int, factor: int) -> dict[str, tuple]:
    centres = (np.arange(side) + 0.5) * CELL_KM * factor
    return {axis: (axis, centres, {"units": "km"}) for axis in "yx"}


def _region_dataset(values: dict[str, np.ndarray], factor: int) -> xr.Dataset:
    fields = {
        name: (("time", "y", "x"), field.astype(np.float32), _VARIABLES[name])
        for name, field in values.items()
    }
    return xr.Dataset(fields, {"time": _STAMPS, **_region_axes(values["pr"].shape[-1], factor)})


def hindcast() -> Generated:
    """Daily observations, and coarse ensemble forecasts of them from six starts a year."""
    random = np.random.default_rng(3)
    days = np.arange(f"{YEARS[0]}-01-01", f"{YEARS[-1] + 1}-04-01", dtype="datetime64[D]")
    coarse_axes, fine_axes = _hindcast_axes(10, 12, 1.5), _hindcast_axes(24, 30, 0.55)
    shape = 10, 12
    truth = _persistent_fields(random, (len(days), *shape))
    season = 0.3 * np.cos(2 * np.pi * np.arange(len(days)) / 365.25)[:, None, None]

    land = _constant_field(fine_axes, 1.0)
    y, x = np.meshgrid(np.linspace(-1, 1, 24), np.linspace(-1, 1, 30), indexing="ij")
    inland = 1.05 - np.hypot(x, y) + 0.12 * power_law(random, land.shape, slope=4, longest=20)
    regrid = Regridder.between(_constant_field(coarse_axes, 0.0), land.where(inland > 0))
    showers = 0.3 * power_law(random, (len(days), *land.shape), slope=3, longest=6)
    wetness = 0.75 + 0.9 * np.exp(-4 * inland.clip(0)) * (x > 0)
    observed = wetness * _rain_from_moisture(regrid(truth) + showers + season)

    starts = np.array(
        [f"{year}-{month:02}-01" for year in YEARS for month in _START_MONTHS], "datetime64[D]"
    )
    valid = (starts - days[0]).astype(int) + np.arange(LEADS)[:, None]
    skill = _SEASONAL_SKILL + (0.98 - _SEASONAL_SKILL) * np.exp(-np.arange(LEADS) / _MEMORY_DAYS)
    skill = skill[:, None, None, None, None]
    own, error = (
        _persistent_fields(random, (LEADS, MEMBERS, len(starts), *shape)) for _ in range(2)
    )
    moisture = skill * truth[valid][:, None] + np.sqrt(1 - skill**2) * own
    blurred = np.sqrt(1 - _RAIN_ERROR**2) * moisture + _RAIN_ERROR * error
    dims = "lead", "member", "init_time", "lat", "lon"
    rain = {"units": "mm day-1", "standard_name": stacks.RAIN}
    forecasts = xr.Dataset(
        {
            "pr": (dims, BIAS * _rain_from_moisture(blurred + season[valid][:, None]), rain),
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


def hindcast_with_predictors() -> Generated:
    """The same hindcast with the other predictors of Jin et al. (2023).

    The height is a noise-free copy of a member's moisture. The others are noisy copies, and so add
    nothing to it.
    """
    plain, random = hindcast(), np.random.default_rng(4)
    assert plain.coarse
    forecasts, moisture = plain.coarse, (1480 - plain.coarse.zg) / 40
    for name, (words, units, mean, deviation, correlation) in _OTHER_PREDICTORS.items():
        own = _persistent_fields(random, moisture.shape)
        anomaly = correlation * moisture + (1 - correlation**2) ** 0.5 * own
        forecasts[name] = (mean + deviation * anomaly).assign_attrs(units=units, long_name=words)
    return plain


def _rain_from_moisture(moisture: np.ndarray) -> np.ndarray:
    return 6 * np.maximum(moisture - 0.1, 0) ** 1.5


def _persistent_fields(random: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Fields of unit variance, each correlated by 0.6 with the one before along the first axis."""
    fresh = power_law(random, shape, slope=4, longest=12)
    fresh[1:] *= 0.8
    return scipy.signal.lfilter([1], [1, -0.6], fresh, axis=0).astype(np.float32)


def _hindcast_axes(rows: int, columns: int, cell: float) -> dict[str, tuple]:
    return {
        "lat": ("lat", -25 + cell * (np.arange(rows) - (rows - 1) / 2), {"units": "degrees_north"}),
        "lon": (
            "lon",
            134 + cell * (np.arange(columns) - (columns - 1) / 2),
            {"units": "degrees_east"},
        ),
    }


def _constant_field(axes: dict[str, tuple], value: float) -> xr.DataArray:
    return xr.DataArray(np.full([len(axis[1]) for axis in axes.values()], value), axes, list(axes))
