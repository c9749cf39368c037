"""Putting an ensemble and its truth on the same cells and times, in the same units."""

import dataclasses

import dask.array
import xarray as xr

from rainscalegan import arrays
from rainscalegan.data import grids, stacks, summing, times
from rainscalegan.data.units import in_units, spelled_plainly
from rainscalegan.errors import InputError
from rainscalegan.verification.masks import Coverage, missing_cells, without

MAX_STEP_VALUES = 2**28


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
    if truth.sizes.get("member", 1) > 1:
        raise InputError(f"{truth_name} is an ensemble, and the truth must be one series.")
    if (values := predictions.isel(time=slice(_coarse_step(predictions))).size) > MAX_STEP_VALUES:
        raise InputError(
            f"{name} has {values:,} values in one coarse step, and at most {MAX_STEP_VALUES:,} are "
            "scored at once. Crop it with `rainscalegan prepare`."
        )
    truth = truth.squeeze("member", drop=True) if "member" in truth.dims else truth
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


def _in_time_blocks(
    predictions: xr.DataArray, truth: xr.DataArray
) -> tuple[dask.array.Array, dask.array.Array]:
    steps = _block_steps(predictions)
    return (
        arrays.in_blocks(predictions.data, (-1, steps, -1, -1)),
        arrays.in_blocks(truth.data, (steps, -1, -1)),
    )


def _coarse_step(predictions: xr.DataArray) -> int:
    return int(predictions.attrs.get("time_factor", 1))


def _block_steps(predictions: xr.DataArray) -> int:
    steps = arrays.BLOCK_VALUES * predictions.sizes["time"] // predictions.size
    return max(1, steps // _coarse_step(predictions)) * _coarse_step(predictions)
