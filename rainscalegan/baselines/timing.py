"""Dividing each step of rain into shorter ones at random, so that every cell keeps its total.

A Gaussian field that is correlated in space and time says when it rains. Its exponential, tilted
towards the wetter neighbouring step and cut off below, gives each short step's share of the total.
"""

import dataclasses
from collections.abc import Mapping
from typing import Self

import numpy as np
import scipy.spatial
import xarray as xr

from rainscalegan.baselines.downscaler import Core, Downscaler
from rainscalegan.fields import grids, map_projections, seasons, stacks, times, units
from rainscalegan.utils.arrays import indices_in
from rainscalegan.utils.errors import InputError
from rainscalegan.utils.noise import Noise

EARTH_KM = 6371.0
HARMONICS = np.array([1, 2])

_ASSUMED_KM = 10.0
# Showers are this much shorter and smaller than the storms that hold them.
_SHOWER_SHARE = 0.2
_TYPICAL_MM_A_DAY = 10.0
# Far from the streams of any method in space, so that the two draw different numbers.
STREAM = 2**20


@dataclasses.dataclass(frozen=True)
class Scale:
    """One part of the Gaussian field, as it is after averaging over a cell and a short step."""

    amplitude: float
    steps: float
    km: float

    def in_time(self, count: int) -> np.ndarray:
        """The (count, count + 2·margin) weights that turn white noise into `count` steps."""
        margin = int(np.ceil(3 * self.steps))
        lags = np.arange(count)[:, None] - np.arange(-margin, count + margin)
        weights = np.exp(-0.5 * (lags / self.steps) ** 2) * (np.abs(lags) <= margin)
        return weights / np.linalg.norm(weights, axis=1, keepdims=True)

    def in_space(self, distances: np.ndarray) -> np.ndarray:
        """The weights that turn white noise at some places into this part."""
        return root_of(np.exp(-0.25 * (distances / self.km) ** 2))


def root_of(covariance: np.ndarray) -> np.ndarray:
    """The symmetric square root, which exists even where Cholesky's fails from rounding."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values.clip(min=0))) @ vectors.T


@dataclasses.dataclass(frozen=True)
class Storms:
    """How rain at a point falls within a step. The defaults lie between fits on two radars."""

    strength: float = 1.6
    """The standard deviation of the log of the rate, in a step that averages about 10 mm/day."""
    calming: float = 0.22
    """The power of the step's rain by which that and the tilt fall: wet days rain evenly."""
    hours: float = 1.7
    km: float = 35.0
    """The widths of the Gaussian kernels that give a storm's duration and its size."""
    showers: float = 0.3
    """The share of the variance that belongs to showers within the storms."""
    cut: float = 0.55
    """The share of a step's mean rate that is taken off everywhere, which leaves dry spells."""
    tilt: float = 1.5
    """The power of the neighbouring steps' interpolated rain."""
    cycle: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0)
    """The daily cycle of the log of the rate: the cosines and then the sines of `HARMONICS`."""

    def scales(self, seconds: int, cell_km: float) -> list[Scale]:
        """Averaging over a box widens a kernel by about its deviation, and weakens the field."""
        found = []
        for share, size in ((1 - self.showers, 1.0), (self.showers, _SHOWER_SHARE)):
            steps, km = size * self.hours * times.HOUR / seconds, size * self.km
            wider = np.hypot(steps, 12**-0.5), np.hypot(km, cell_km * 12**-0.5)
            found.append(Scale(np.sqrt(share * steps / wider[0]) * km / wider[1], *wider))
        return found

    def shares(self, field: np.ndarray, around: np.ndarray, waves: np.ndarray) -> np.ndarray:
        """Each short step's rate over its step's, (step, short step, place).

        `field` is the Gaussian field of that shape. `around` is (3, step, place): the rain of the
        step before, its own and the next, in mm/day. `waves` comes from `daily_waves`.
        """
        before, own, after = around[:, :, None].astype(field.dtype) + 0.1
        count = field.shape[1]
        offset = ((np.arange(count, dtype=field.dtype) + 0.5) / count - 0.5)[:, None]
        tilted = own + np.abs(offset) * (np.where(offset < 0, before, after) - own)
        logs = self.strength * field + self.tilt * np.log(tilted)
        logs *= ((own + 1) / _TYPICAL_MM_A_DAY) ** -self.calming
        logs += (waves @ self.cycle).astype(field.dtype)[..., None]
        rates = np.exp(logs - logs.max(axis=1, keepdims=True))
        rates = np.maximum(rates - self.cut * rates.mean(axis=1, keepdims=True), 0)
        return rates / rates.mean(axis=1, keepdims=True)


def daily_waves(starts: np.ndarray, seconds: int, count: int) -> np.ndarray:
    """The means of the daily cycle's cosines and sines over each short step, (step, count, 4)."""
    middles = (starts[:, None] % times.DAY + (np.arange(count) + 0.5) * seconds) / times.DAY
    angles = 2 * np.pi * HARMONICS * middles[..., None]
    damping = np.sinc(HARMONICS * seconds / times.DAY)
    return np.concatenate([damping * np.cos(angles), damping * np.sin(angles)], axis=-1)


def neighbours_of(rain: np.ndarray, seconds: np.ndarray, step: int) -> np.ndarray:
    """The rain before, in and after each step. Its own stands in at a gap, and 0 if missing."""
    around = rain[times.neighbouring_steps(seconds, step)]
    return np.nan_to_num(np.where(np.isnan(around), rain, around))


def places_of(field: xr.DataArray) -> np.ndarray:
    """The cells' centres in km, (y, x, 3). A grid that says nothing of its size gets 10 km."""
    placed = map_projections.with_degrees(field)
    if grids.latitude_and_longitude(placed):
        return EARTH_KM * grids.unit_vectors(*grids.degrees_at_cells(placed))
    height, widths = grids.cell_kilometres(field) or (_ASSUMED_KM, np.array([_ASSUMED_KM]))
    rows, columns = np.indices(field.shape[-2:])
    return np.stack([rows * height, columns * widths.mean(), 0 * rows], axis=-1)


def places_of_stations(rain: xr.DataArray) -> np.ndarray:
    """(station, 3) in km. A lone gauge needs no place."""
    if {"lat", "lon"} <= set(rain.coords):
        return EARTH_KM * grids.unit_vectors(rain.lat.values, rain.lon.values)
    if rain.sizes["station"] > 1:
        raise InputError(
            f"{grids.name_of(rain)} does not say where its gauges are. Add --stations."
        )
    return np.zeros((1, 3))


def cell_sides(places: np.ndarray) -> tuple[float, float]:
    """The typical distance in km between neighbouring rows, and between neighbouring columns."""
    steps = [np.linalg.norm(np.diff(places, axis=axis), axis=-1) for axis in (0, 1)]
    known = [float(np.nanmedian(one)) for one in steps if one.size] or [_ASSUMED_KM]
    return known[0], known[-1]


@dataclasses.dataclass(frozen=True, eq=False)
class Dividing(Downscaler):
    """The base of the methods that divide steps of rain, and leave the grid as it is."""

    name: str
    time_factor: int = dataclasses.field()
    series: xr.DataArray | None = dataclasses.field(default=None, kw_only=True)
    """One cell's worth of the input, for its times and units."""
    stations: np.ndarray | None = dataclasses.field(default=None, kw_only=True)
    """(station, 3) in km, if the input is stations as one row of cells."""

    time_halo = 1

    def adapted_to(self, coarse: xr.DataArray) -> Self:
        if not stacks.is_rain(coarse.attrs):
            raise InputError(
                f"{grids.name_of(coarse)} is not rain, so its steps cannot be divided."
            )
        along = {
            "keys": times.keys(coarse),
            "starts": times.starts(coarse),
            "months": seasons.months_of(coarse),
        }
        in_days = times.DAY / units.SECONDS[coarse.units]
        attributes = {"seconds": coarse.time.attrs[times.STEP], "to_mm_a_day": in_days}
        coordinates = {name: ("step", values) for name, values in along.items()}
        series = xr.DataArray(along["keys"], coordinates, "step", attrs=attributes)
        return dataclasses.replace(self, series=series)

    def sample_core(self, coarse: np.ndarray, noise: Noise, core: Core) -> np.ndarray:
        assert self.series is not None
        rain, wanted = coarse.reshape(len(coarse), -1), core[0]
        around = neighbours_of(rain * self.series.to_mm_a_day, noise.times, self.series.seconds)
        steps = self.series[indices_in(self.series.values, noise.times[wanted])]
        fine = [
            rain[wanted, None] * self.shares(around[:, wanted], steps, own)
            for own in (dataclasses.replace(noise, members=one[None]) for one in noise.members)
        ]
        return np.stack(fine).astype(np.float32).reshape(len(fine), -1, *coarse.shape[1:])

    def shares(self, around: np.ndarray, steps: xr.DataArray, noise: Noise) -> np.ndarray:
        """One member's rates over their steps', (step, short step, cell), with a mean of 1."""
        raise NotImplementedError


@dataclasses.dataclass(frozen=True, eq=False)
class StochasticTiming(Dividing):
    by_month: Mapping[int, Storms]
    kernels: Mapping[Storms, list[tuple]] = dataclasses.field(default_factory=dict)
    """For each scale, its weights in time, along the rows and along the columns."""

    def adapted_to(self, coarse: xr.DataArray) -> Self:
        rows, columns, cell_km = self._distances(coarse)
        seconds, kernels = coarse.time.attrs[times.STEP] // self.time_factor, {}
        for storms in set(self.by_month.values()):
            kernels[storms] = [
                (
                    (scale.amplitude * scale.in_time(self.time_factor)).astype(np.float32),
                    scale.in_space(rows).astype(np.float32),
                    scale.in_space(columns).astype(np.float32),
                )
                for scale in storms.scales(seconds, cell_km)
            ]
        return dataclasses.replace(super().adapted_to(coarse), kernels=kernels)

    def _distances(self, coarse: xr.DataArray) -> tuple[np.ndarray, np.ndarray, float]:
        """The km between all rows, and between all columns, and the side of a cell."""
        if self.stations is not None:
            return np.zeros((1, 1)), scipy.spatial.distance_matrix(*[self.stations] * 2), 0.0
        height, width = cell_sides(places_of(coarse))
        rows, columns = (np.abs(np.subtract.outer(*[np.arange(n)] * 2)) for n in coarse.shape[-2:])
        if grids.wraps_around(coarse):
            columns = len(columns) / np.pi * np.sin(np.pi * columns / len(columns))
        return height * rows, width * columns, np.sqrt(height * width)

    def shares(self, around: np.ndarray, steps: xr.DataArray, noise: Noise) -> np.ndarray:
        count, seconds = self.time_factor, steps.seconds // self.time_factor
        shares = np.empty((len(steps), count, around.shape[-1]), np.float32)
        for month in np.unique(steps.months):
            storms, own = self.by_month[month], np.flatnonzero(steps.months == month)
            field = sum(
                _correlated(noise, stream, steps.values[own], seconds, *kernels)
                for stream, kernels in enumerate(self.kernels[storms], STREAM)
            )
            waves = daily_waves(steps.starts.values[own], seconds, count)
            shares[own] = storms.shares(np.asarray(field), around[:, own], waves)
        return shares


def _correlated(
    noise: Noise, stream: int, keys: np.ndarray, seconds: int, *kernels: np.ndarray
) -> np.ndarray:
    """Neighbouring steps share the white noise of their margins, so storms cross midnight."""
    in_time, rows, columns = kernels
    count, span = in_time.shape
    offsets = seconds * (np.arange(span) - (span - count) // 2)
    needed, places = np.unique(keys[:, None] + offsets, return_inverse=True)
    drawn = dataclasses.replace(noise, times=needed, persistence=0.0)
    white = drawn.normal(stream, (len(rows), len(columns), 1))[0, ..., 0]
    smooth = (rows @ white @ columns).reshape(len(needed), -1)
    return np.stack([in_time @ smooth[own] for own in places.reshape(len(keys), span)])
