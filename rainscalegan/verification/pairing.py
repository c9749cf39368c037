"""Putting an ensemble and its truth on the same cells and times, and choosing what to score."""

import dataclasses
import functools
import itertools
import operator
from collections.abc import Callable

import dask.array
import numpy as np
import xarray as xr

from rainscalegan.fields import grids, stacks, summing, templates, times
from rainscalegan.fields.units import in_units, spelled_plainly
from rainscalegan.utils import arrays
from rainscalegan.utils.errors import InputError, notify

MAX_STEP_VALUES = 2**28

Scored = tuple[xr.Dataset, dask.array.Array | None]
"""An output's scores, and its missing cells if it adds any to those of the others."""
Scoring = Callable[[str, dask.array.Array | None], Scored]
"""Scores the output of a name, without the cells that the others lack."""

SHARES = ("missing_in_truth", "missing_in_output", "missing_in_other_outputs", "missing_members")
"""The attributes of a result that say what was left out. docs/scores.md defines them."""

# Why a cell is left out, as bits.
_TRUTH, _OUTPUT, _OTHERS = 1, 2, 4


class NothingToScore(InputError):
    """Raised when the gaps of an output and the truth leave no cell."""


@dataclasses.dataclass(frozen=True)
class Coverage:
    """How much of an output is scored."""

    attributes: dict[str, float]
    adds_gaps: bool
    """Whether it lacks a cell that the truth and the other outputs have."""

    @classmethod
    def of(cls, counts: arrays.Array, predictions: xr.DataArray, truth: xr.DataArray) -> "Coverage":
        """From the counts of `missing_cells`. Raises `NothingToScore` if no cell is left."""
        *causes, values, steps = np.asarray(counts).sum(axis=(0, 1)).tolist()
        if not steps:
            names = " and ".join(map(grids.name_of, (predictions, truth)))
            raise NothingToScore(f"{names} have no valid cell in common.")
        own = causes[_OUTPUT] + causes[_OUTPUT | _OTHERS]
        shares = [count / sum(causes) for count in (sum(causes[_TRUTH::2]), own, causes[_OTHERS])]
        shares.append(1 - values / (len(predictions) * causes[0]))
        attributes = {
            "members": len(predictions),
            "steps": steps,
            "steps_left_out": predictions.sizes["time"] - steps,
        }
        return cls(attributes | dict(zip(SHARES, shares, strict=True)), causes[_OUTPUT] > 0)

    @property
    def is_ragged(self) -> bool:
        """Whether some scored cells lack some of the members."""
        return self.attributes["missing_members"] > 0


@dataclasses.dataclass(frozen=True)
class Pair:
    """Predictions and truth, stored so that rereading is cheap.

    The truth is missing in just those cells that have no member.
    """

    predictions: xr.DataArray
    truth: xr.DataArray
    coverage: Coverage

    def in_time_blocks(self) -> tuple[dask.array.Array, dask.array.Array]:
        """Split both along time, keeping all members, whole grids and whole coarse steps."""
        return _in_time_blocks(self.predictions, self.truth)

    def in_tiles(self) -> list[dask.array.Array]:
        """Split both in space, keeping whole time series. The truth gets a member axis.

        Where members are missing, each tile holds all of them.
        """
        steps, rows, columns = self.truth.shape
        together = len(self.predictions) if self.coverage.is_ragged else 1
        cells = max(1, arrays.BLOCK_VALUES // (steps * together))
        members = -1 if self.coverage.is_ragged else max(1, cells // (rows * columns))
        chunks = (members, -1, max(1, cells // columns), cells)
        both = self.predictions.data, self.truth.data[None]
        return [arrays.in_blocks(fields, chunks) for fields in both]


def pair(predictions: xr.DataArray, truth: xr.DataArray) -> Pair:
    """Pair on the predictions' cells and times, with ascending axes and the truth's units."""
    return masked(*aligned(predictions, truth))


def aligned(predictions: xr.DataArray, truth: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
    """Return the fields of `pair`, each still with its own gaps. No value is read."""
    predictions = grids.ascending(predictions)
    name, truth_name = grids.name_of(predictions), grids.name_of(truth)
    truth = as_one_series(truth)
    if (values := predictions.isel(time=slice(_coarse_step(predictions))).size) > MAX_STEP_VALUES:
        raise InputError(
            f"{name} has {values:,} values in one coarse step, and at most {MAX_STEP_VALUES:,} are "
            "scored at once. Crop it with `rainscalegan prepare`."
        )
    if all(times.START in one.time.attrs for one in (predictions, truth)):
        truth = summing.on_steps_of(truth, predictions)
        predictions = summing.on_steps_of(predictions, truth)
    truth = grids.on_grid_of(times.at_times_of(truth, predictions), predictions)
    if stacks.is_rain(truth.attrs):
        predictions = in_units(predictions, truth.units)
    elif spelled_plainly(predictions.units) != spelled_plainly(truth.units):
        raise InputError(
            f"{name} is in {predictions.units} and {truth_name} in {truth.units}. Convert one."
        )
    predictions = predictions if "member" in predictions.dims else predictions.expand_dims("member")
    return predictions, truth


def as_one_series(truth: xr.DataArray) -> xr.DataArray:
    """Drop the truth's member dimension, which may have only one member."""
    if truth.sizes.get("member", 1) > 1:
        raise InputError(
            f"{grids.name_of(truth)} is an ensemble, and the truth must be one series."
        )
    return truth.squeeze("member", drop=True) if "member" in truth.dims else truth


def masked(
    predictions: xr.DataArray, truth: xr.DataArray, others: dask.array.Array | None = None
) -> Pair:
    """Pair `aligned` fields, leaving out the gaps of either and those of the other outputs."""
    both = _in_time_blocks(predictions, truth)
    is_missing, counts = missing_cells(both[0], dask.array.isnan(both[1]), others)
    lazy = (dask.array.map_blocks(without, one, is_missing, meta=one._meta) for one in both)
    members, targets, counted = arrays.staged(*lazy, counts)
    coverage = Coverage.of(counted, predictions, truth)
    return Pair(predictions.copy(data=members), truth.copy(data=targets), coverage)


def missing_cells(
    members: dask.array.Array, lacks_truth: dask.array.Array, others: arrays.Array | None
) -> tuple[dask.array.Array, dask.array.Array]:
    """Return which cells to leave out, and the counts for `Coverage`, both lazily."""
    chunks = members.chunks[1:]
    causes = lacks_truth.rechunk(chunks) * np.uint8(_TRUTH)
    causes |= np.isnan(members).all(axis=0) * np.uint8(_OUTPUT)  # type: ignore[operator]
    if others is not None:
        causes |= arrays.in_blocks(others, chunks) * np.uint8(_OTHERS)
    blocks = (1,) * members.numblocks[1], (1,), (10,)
    meta = np.empty((0, 0, 0), np.int64)
    counts = dask.array.map_blocks(
        _count_causes, members, causes, drop_axis=0, chunks=blocks, meta=meta
    )
    return causes > 0, counts


def _count_causes(members: np.ndarray, causes: np.ndarray) -> np.ndarray:
    """The cells with each combination of causes, and then the values and steps that are scored."""
    is_scored = causes == 0
    values = sum(np.count_nonzero(is_scored & ~np.isnan(member)) for member in members)
    cells = [np.count_nonzero(causes == cause) for cause in range(8)]
    return np.array([[[*cells, values, is_scored.any(axis=(1, 2)).sum()]]], np.int64)


def without(values: np.ndarray, is_missing: np.ndarray) -> np.ndarray:
    return np.where(is_missing, np.nan, values) if is_missing.any() else values


def _in_time_blocks(
    predictions: xr.DataArray, truth: xr.DataArray
) -> tuple[dask.array.Array, dask.array.Array]:
    steps = _block_steps(predictions)
    return (
        arrays.in_blocks(predictions.data, (-1, steps, -1, -1)),
        arrays.in_blocks(truth.data, (steps, -1, -1)),
    )


def _block_steps(predictions: xr.DataArray) -> int:
    steps = arrays.BLOCK_VALUES * predictions.sizes["time"] // predictions.size
    return max(1, steps // _coarse_step(predictions)) * _coarse_step(predictions)


def _coarse_step(predictions: xr.DataArray) -> int:
    return int(predictions.attrs.get("time_factor", 1))


@dataclasses.dataclass(frozen=True)
class Place:
    """Where an output lies: a key for each step, and its rows and columns in the truth's grid."""

    clock: tuple[str, int | None]
    """The calendar and the step. Keys of different clocks cannot be compared."""
    axes: tuple[np.ndarray, np.ndarray, np.ndarray]

    @classmethod
    def of(cls, field: xr.DataArray, keys: np.ndarray, truth: xr.DataArray) -> "Place":
        frame = templates.frame_of(truth)
        rows, columns = (
            grids.on_grid_of(frame.copy(data=np.broadcast_to(index, frame.shape)), field).values
            for index in np.indices(frame.shape, sparse=True)
        )
        clock = times.calendar_of(field.time.values), field.time.attrs.get(times.STEP)
        return cls(clock, (keys, rows[:, 0], columns[0]))

    def is_that_of(self, other: "Place") -> bool:
        return self.clock == other.clock and all(map(np.array_equal, self.axes, other.axes))


@dataclasses.dataclass(frozen=True)
class Gaps:
    """The cells and times that one output lacks, and that the others must leave out too."""

    place: Place
    is_missing: arrays.Array
    is_climate: bool
    """Whether a cell that is missing throughout is missing in any other period too."""

    def at(self, place: Place) -> dask.array.Array:
        """As (time, y, x) of another place. Nothing is missing outside this one."""
        missing = arrays.in_blocks(self.is_missing)
        for axis in (1, 2):
            missing = _select_or_false(missing, axis, self.place.axes[axis], place.axes[axis])
        at_times = _select_or_false(missing, 0, self.place.axes[0], place.axes[0])
        at_times &= self.place.clock == place.clock
        if not self.is_climate:
            return at_times
        # Computed first, or every block would wait in memory for the last.
        (throughout,) = arrays.load_arrays(missing.all(axis=0))
        return at_times | throughout


def _select_or_false(
    missing: dask.array.Array, axis: int, own: np.ndarray, wanted: np.ndarray
) -> dask.array.Array:
    """Select the keys `wanted` along an axis, with False for those that it does not have."""
    if np.array_equal(own, wanted):
        return missing
    index = arrays.indices_in(own, wanted)
    is_there = np.expand_dims(own[index] == wanted, [other for other in range(3) if other != axis])
    return dask.array.take(missing, index, axis) & is_there


def on_one_mask(
    places: dict[str, Place], score: Scoring, *, is_climate: bool = False
) -> dict[str, xr.Dataset]:
    """Score several outputs, so that what one of them lacks is left out of all.

    Only one is in memory at a time, so those before an output with new gaps are scored again.
    """
    first, *rest = places.values()
    if not all(map(first.is_that_of, rest)):
        notify("The outputs cover different cells or times, and each is scored on its own part.")
    found: dict[str, Gaps] = {}

    def scored(name: str, is_first_time: bool) -> xr.Dataset:
        others = [gaps.at(places[name]) for other, gaps in found.items() if other != name]
        result, gaps = score(name, functools.reduce(operator.or_, others) if others else None)
        if rest and is_first_time and gaps is not None:
            found[name] = Gaps(places[name], arrays.staged(gaps)[0], is_climate)
        return result

    try:
        results = {name: scored(name, is_first_time=True) for name in places}
        for name in itertools.takewhile(lambda one: found and one != [*found][-1], places):
            results[name] = scored(name, is_first_time=False)
    except NothingToScore:
        if not found:
            raise
        results = {name: score(name, None)[0] for name in places}
        notify("The outputs have no valid cell in common, so each is scored on its own cells.")
    return results
