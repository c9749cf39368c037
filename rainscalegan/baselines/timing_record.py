"""A record of finer steps, and the two ways of learning the timing of rain from it."""

import dataclasses
from typing import Self

import numpy as np
import scipy.optimize
import scipy.spatial
import xarray as xr
from threadpoolctl import threadpool_limits

from rainscalegan.baselines import timing
from rainscalegan.baselines.timing import Dividing, Storms
from rainscalegan.fields import grids, seasons, times, units
from rainscalegan.fields.coarsening import MAX_FACTOR, on_coarse_grid
from rainscalegan.utils.errors import InputError, notify
from rainscalegan.utils.noise import Noise

MIN_WET_STEPS = 5
WET_STEPS_FOR_A_SEASON = 60

_WET_MM_A_DAY = 1.0
_WET_MM_AN_HOUR = 0.1
_MOST_PLACES = 100
_MOST_VALUES = 2**25
_SIMULATED_VALUES = 2**17
_CANDIDATES = 5
# The lowest and highest value of each setting, and a change of it that counts as large.
_RANGES = {
    "strength": (0.05, 12, 2),
    "calming": (-0.3, 0.8, 0.04),
    "hours": (0.1, 24, 3),
    "km": (1, 1000, 60),
    "showers": (0.01, 0.95, 0.4),
    "cut": (0, 0.9, 0.3),
    "tilt": (0, 6, 2),
}
# The statistics of n wet steps are uncertain by about this over √n, so the settings of a short
# record stay near the defaults.
_PULL = 0.3
# Whether heavy steps are more peaked than light ones varies between storms, and takes many to tell.
_STEPS_FOR_CONTRAST = 300


@dataclasses.dataclass(frozen=True)
class Record:
    """The wet steps of a record at some places, each with its short steps."""

    name: str
    rates: np.ndarray
    """(step, short step, place) in mm/day, and 0 in a step that has a gap."""
    around: np.ndarray
    """As for `Storms.shares`."""
    starts: np.ndarray
    months: np.ndarray
    seconds: int
    """The length of a short step."""
    places: np.ndarray
    """(place, 3) in km."""
    cell_km: float
    """The side of the cell that a place stands for, and 0 for gauges."""

    @classmethod
    def of(cls, rain: xr.DataArray, like: xr.DataArray, time_factor: int) -> Self:
        """`rain` is a grid or (time, station). It is brought to the steps and cells of `like`."""
        name, step = grids.name_of(rain), like.time.attrs[times.STEP]
        seconds = _usable_step(rain, like, time_factor)
        series, places, cell_km = _at_places(rain, like)
        # Gaps become missing values, and each short step finds its place in a longer one.
        numbers, offsets = np.divmod(times.starts(rain) - times.step_start(like), step)
        numbers, rows = np.unique(numbers, return_inverse=True)
        own = rain.time.attrs[times.STEP]
        rates = np.full((len(numbers), step // own, len(places)), np.nan, np.float32)
        rates[rows, offsets // own] = series * (times.DAY / units.SECONDS[rain.units])
        rates = rates.reshape(len(numbers), step // seconds, -1, len(places)).mean(axis=2)
        # Hours that start at half past keep their clock, for the daily cycle.
        starts = numbers * step + times.step_start(like) + offsets[0] % own
        totals = rates.mean(axis=1)
        around = timing.neighbours_of(totals, starts, step)
        wet = around[1].max(axis=1) >= _WET_MM_A_DAY
        if wet.sum() < MIN_WET_STEPS:
            raise InputError(
                f"{name} has {wet.sum()} complete and wet period(s) of "
                f"{times.describe_duration(step)}. Give --timing at least {MIN_WET_STEPS}."
            )
        of_steps = np.zeros(len(numbers), int)
        of_steps[rows] = seasons.months_of(rain)
        rates = np.where(np.isnan(totals)[:, None], 0, rates)
        parts = rates[wet], around[:, wet], starts[wet], of_steps[wet]
        return cls(name, *parts, seconds, places, cell_km)

    def months_from(self, month: int) -> np.ndarray:
        return np.abs((self.months - month + 6) % 12 - 6)

    def steps_for(self, month: int) -> np.ndarray:
        """The steps of the shortest season around a month that has enough, and otherwise all.

        Fixed quarters would cut across a monsoon.
        """
        for reach in range(3):
            own = np.flatnonzero(self.months_from(month) <= reach)
            if len(own) >= WET_STEPS_FOR_A_SEASON:
                return own
        return np.arange(len(self.months))

    def select(self, steps: np.ndarray) -> Self:
        parts = {name: getattr(self, name)[steps] for name in ("rates", "starts", "months")}
        return dataclasses.replace(self, around=self.around[:, steps], **parts)


def _usable_step(rain: xr.DataArray, like: xr.DataArray, time_factor: int) -> int:
    name, step = grids.name_of(rain), like.time.attrs[times.STEP]
    own, wanted = rain.time.attrs.get(times.STEP), step // time_factor
    if "member" in rain.dims or times.is_forecast(rain):
        raise InputError(f"{name} is an ensemble or a forecast. Give --timing one series.")
    if not own or not times.has_dates(rain.time.values):
        raise InputError(f"{name} has one step or no dates. Give --timing a series.")
    if own >= step or step % own:
        raise InputError(
            f"{name} has steps of {times.describe_duration(own)}, and the input of "
            f"{times.describe_duration(step)}. Give --timing a record whose steps divide those."
        )
    if wanted % own:
        notify(
            f"{name} has steps of {times.describe_duration(own)}, so the timing of steps of "
            f"{times.describe_duration(wanted)} is extrapolated from those."
        )
    return own if wanted % own else wanted


def _at_places(rain: xr.DataArray, like: xr.DataArray) -> tuple[np.ndarray, np.ndarray, float]:
    """Return (time, place) at a sample of the places that have data, those, and the cells' side."""
    if "station" in rain.dims:
        cell_km, series = 0.0, rain.transpose("time", "station").data
        places = timing.places_of_stations(rain)
    else:
        rain = grids.ascending(rain)
        own = np.mean(timing.cell_sides(timing.places_of(rain)))
        # Stations get the record's cells as they are, which is the nearest that it has to a point.
        is_grid = "station" not in like.dims
        wanted = np.mean(timing.cell_sides(timing.places_of(like))) if is_grid else own
        if (factor := min(round(wanted / own), MAX_FACTOR, *rain.shape[1:])) > 1:
            rows, columns = (length // factor * factor for length in rain.shape[1:])
            rain = on_coarse_grid(rain[:, :rows, :columns], factor)
        cell_km, series = float(own * max(factor, 1)), rain.data.reshape(len(rain), -1)
        places = timing.places_of(rain).reshape(-1, 3)
    some = np.asarray(series[:: -(-len(series) // 50)])
    with_data = np.flatnonzero(~np.isnan(some).all(axis=0) & ~np.isnan(places).any(axis=1))
    if not with_data.size:
        raise InputError(f"{grids.name_of(rain)} has no values. Check the file.")
    count = min(_MOST_PLACES, max(1, _MOST_VALUES // len(series)))
    chosen = np.sort(np.random.default_rng(0).permutation(with_data)[:count])
    return np.asarray(series[:, chosen]), places[chosen], cell_km


def fit_storms(record: Record) -> Storms:
    """Find the settings whose simulated steps have the record's `statistics`."""
    # Steps from the lightest to the heaviest, each several times if the record is short.
    order = record.around[1].mean(axis=1).argsort(kind="stable")
    pull, trust = _PULL / np.sqrt(len(order)), len(order) / (len(order) + _STEPS_FOR_CONTRAST)
    size = max(_SIMULATED_VALUES // record.rates[0].size, 2 * WET_STEPS_FOR_A_SEASON)
    order = order[(np.arange(min(size, len(order))) * max(1, len(order) / size)).astype(int)]
    record = record.select(order.repeat(size // len(order)))
    count, distances = record.rates.shape[1], scipy.spatial.distance_matrix(*[record.places] * 2)
    # In single precision, the search would magnify the rounding, which differs between processors.
    record = dataclasses.replace(
        record, rates=record.rates.astype(float), around=record.around.astype(float)
    )
    white = (
        np.random.default_rng(0).standard_normal((2, *record.rates.shape), np.float32).astype(float)
    )
    waves = timing.daily_waves(record.starts, record.seconds, count)
    totals, usual = record.around[1][:, None], Storms()
    nearest = (distances + np.diag(np.full(len(distances), np.inf))).argmin(axis=1)
    observed = statistics(record.rates, record, nearest)
    cycle = _daily_cycle(record.select(np.arange(0, len(totals), size // len(order))))

    lowest, highest, large = np.array([*_RANGES.values(), *[(-5, 5, 2)] * len(cycle)]).T
    start = np.array([*(getattr(usual, name) for name in _RANGES), *usual.cycle])

    def storms_of(values: np.ndarray) -> Storms:
        numbers = values.tolist()
        return Storms(*numbers[: len(_RANGES)], cycle=tuple(numbers[len(_RANGES) :]))  # type: ignore[misc]

    def misfit(values: np.ndarray) -> np.ndarray:
        storms, field = storms_of(values), np.zeros_like(record.rates)
        for scale, own in zip(storms.scales(record.seconds, record.cell_km), white, strict=True):
            in_time = scale.in_time(count)
            smooth = own.reshape(-1, len(distances)) @ scale.in_space(distances)
            field += scale.amplitude * (
                timing.root_of(in_time @ in_time.T) @ smooth.reshape(own.shape)
            )
        rates = totals * storms.shares(field, record.around, waves)
        errors = statistics(rates, record, nearest) - observed
        errors[1] *= trust
        of_cycle = _cycle_of_steps(rates, waves)[0].sum(axis=0) - cycle
        return np.concatenate([errors, of_cycle, pull * (values - start) / large])

    def slopes(values: np.ndarray) -> np.ndarray:
        # The count of wet steps is no smooth function, so the differences must be wide.
        steps, here = np.where(values + large / 50 < highest, 1, -1) * large / 50, misfit(values)
        return np.array([misfit(values + one) - here for one in np.diag(steps)]).T / steps

    options = {"x_scale": large, "ftol": 0.02, "max_nfev": 20}
    # The matrices are so small that several threads only wait for each other.
    with threadpool_limits(1, "blas"):
        best = scipy.optimize.least_squares(misfit, start, slopes, (lowest, highest), **options)
    return storms_of(best.x)


def statistics(rates: np.ndarray, record: Record, nearest: np.ndarray) -> np.ndarray:
    """What the fit matches, in units in which an error of 0.1 is large."""
    before, totals, after = record.around
    count, is_heavy = rates.shape[1], totals > np.median(totals[totals >= _WET_MM_A_DAY])
    peaks, quarter = rates.max(axis=1), max(1, count // 4)
    sums = np.cumsum(np.pad(rates, ((0, 0), (1, 0), (0, 0))), axis=1)
    positive = [
        peaks.sum(),
        (peaks[is_heavy].sum() + 1) / (peaks[~is_heavy].sum() + 1),
        (sums[:, quarter:] - sums[:, :-quarter]).max(axis=1).sum(),
        rates.mean(axis=2).max(axis=1).sum(),
        # The count of wet steps, made continuous for the search.
        np.clip(10 * rates / (_WET_MM_AN_HOUR * 24) - 9, 0, 1).sum(),
    ]
    # Over its root, a step weighs by its rain and not by the square of that.
    evened = rates / np.sqrt(totals + 1e-6)[:, None]
    squares = np.square(evened).sum()
    lateness = np.einsum("tsp,s->tp", rates, (np.arange(count) + 0.5) / count - 0.5) / count
    rising = (after - before) / (before + totals + after + 0.1)
    ratios = [
        (evened[:, 1:] * evened[:, :-1]).sum() / squares,
        (rates[:, 1:] * rates[:, :-1]).sum() / np.square(rates).sum(),
        (evened * evened[..., nearest]).sum() / squares,
        (lateness * rising).sum() / ((totals * rising**2).sum() + 0.01 * totals.sum()),
    ]
    return np.concatenate([np.log(np.maximum(positive, 1e-6)), ratios])


def _cycle_of_steps(rates: np.ndarray, waves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each step's part in the mean of the daily waves, and its weight, which is √rain."""
    mean = rates.mean(axis=2)
    totals = mean.sum(axis=1, keepdims=True)
    weights = np.sqrt(totals) / np.sqrt(totals).sum()
    centred = waves - waves.mean(axis=1, keepdims=True)
    return weights * np.einsum("ts,tsw->tw", mean / totals, centred), weights


def _daily_cycle(record: Record) -> np.ndarray:
    """The mean of each daily wave, shrunk towards zero as far as chance could explain it."""
    waves = timing.daily_waves(record.starts, record.seconds, record.rates.shape[1])
    parts, weights = _cycle_of_steps(record.rates, waves)
    means = parts.sum(axis=0)
    variances = np.square(parts - weights * means).sum(axis=0)
    signal, chance = (one.reshape(2, -1).sum(axis=0) for one in (means**2, variances))
    return means * np.tile(np.clip(1 - 2 * chance / (signal + 1e-12), 0, 1), 2)


@dataclasses.dataclass(frozen=True, eq=False)
class Fragments(Dividing):
    """The method of fragments: each step takes the shares of a recorded step with similar rain.

    A cell follows the record's nearest place plus the mean of all places. Alone, a place that had
    only a trace would put a wet cell's whole rain into one short step.
    """

    record: Record
    nearest: np.ndarray | None = None

    def adapted_to(self, coarse: xr.DataArray) -> Self:
        places = timing.places_of(coarse).reshape(-1, 3) if self.stations is None else self.stations
        nearest = scipy.spatial.KDTree(self.record.places).query(np.nan_to_num(places))[1]
        return dataclasses.replace(super().adapted_to(coarse), nearest=nearest)

    def shares(self, around: np.ndarray, steps: xr.DataArray, noise: Noise) -> np.ndarray:
        # The neighbouring steps count a quarter as much as the step itself.
        weights = np.array([0.5, 1, 0.5])[:, None]
        wanted, known = (
            weights * np.log1p(one.mean(axis=2)) for one in (around, self.record.around)
        )
        draws = (
            dataclasses.replace(noise, times=steps.values).uniform(timing.STREAM, (1, 1)).ravel()
        )
        chosen = []
        for own, month, draw in zip(wanted.T, steps.months.values, draws, strict=True):
            pool = self.record.steps_for(month)
            closest = (
                np.square(known.T[pool] - own).sum(axis=1).argsort(kind="stable")[:_CANDIDATES]
            )
            chosen.append(pool[closest[int(draw * len(closest))]])
        rates = self.record.rates[chosen]
        rates = rates + rates.mean(axis=2, keepdims=True)
        return (rates / rates.mean(axis=1, keepdims=True))[..., self.nearest]
