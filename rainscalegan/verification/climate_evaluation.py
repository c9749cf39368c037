"""`evaluate --climate`: comparing the climates of two series that need no day in common."""

import itertools
from typing import Any

import dask
import numpy as np
import xarray as xr

from rainscalegan import arrays, computing
from rainscalegan.data import grids, preparing, remapping, seasons, stacks, templates, times
from rainscalegan.data.units import PER_DAY, in_units
from rainscalegan.errors import InputError, notify
from rainscalegan.verification import indices
from rainscalegan.verification.pointwise import mean_of, ratio
from rainscalegan.verification.structure import roughness_sums

MIN_DAYS = 20

_FEW_GAPS = 0.005


def score_climate(predictions: xr.DataArray, truth: xr.DataArray) -> xr.Dataset:
    """Each member's indices are compared with the truth's, on the cells that both have."""
    if truth.sizes.get("member", 1) > 1:
        raise InputError(
            f"{grids.name_of(truth)} is an ensemble, and the truth must be one series."
        )
    truth = truth.squeeze("member", drop=True) if "member" in truth.dims else truth
    predictions, truth = _in_shared_months(*map(_daily, (predictions, truth)))
    if grids.has_cells_of(truth, predictions):
        truth = grids.on_grid_of(truth, predictions)
    else:
        predictions = remapping.regrid(predictions, truth)
    predictions = predictions if "member" in predictions.dims else predictions.expand_dims("member")
    maps, true_maps, roughness = _maps(predictions, truth)
    is_shared = ~np.isnan(maps[:, 0] + true_maps[0]).any(axis=0)
    if not is_shared.any():
        names = " and ".join(map(grids.name_of, (predictions, truth)))
        raise InputError(f"{names} have no valid cell in common.")
    maps, true_maps = (np.where(is_shared, one, np.nan) for one in (maps, true_maps))
    scores: dict[str, Any] = {}
    for number, (name, units) in enumerate(indices.UNITS.items()):
        errors = maps[:, number] - true_maps[number]
        for suffix, value in {
            "": mean_of(maps[:, number]),
            "_truth": mean_of(true_maps[number]),
            "_bias": mean_of(errors),
            "_rmse": np.sqrt(mean_of(np.square(errors))),
        }.items():
            scores[name + suffix] = (), float(value), {"units": units}
    scores["roughness_ratio"] = (), float(ratio(*ratio(*roughness.T))), {"units": "1"}
    dims = ("statistic", *grids.spatial_dims(truth))
    mean_maps = ratio(np.nansum(maps, axis=0), (~np.isnan(maps)).sum(axis=0))
    return xr.Dataset(
        scores | {"maps": (dims, mean_maps), "maps_truth": (dims, true_maps)},
        {
            "statistic": list(indices.UNITS),
            "statistic_units": ("statistic", list(indices.UNITS.values())),
            **templates.frame_of(truth).coords,
        },
        {
            "members": len(predictions),
            "steps": predictions.sizes["time"],
            "truth_steps": len(truth),
        },
    )


def _daily(field: xr.DataArray) -> xr.DataArray:
    stacks.require_rain(field, "--climate")
    seasons.months_of(field)
    if times.is_forecast(field):
        raise InputError(f"{grids.name_of(field)} is a forecast, and --climate needs one series.")
    return in_units(preparing.sum_over(grids.ascending(field), times.DAY), PER_DAY)


def _in_shared_months(*fields: xr.DataArray) -> list[xr.DataArray]:
    """Winters cannot be judged against whole years."""
    months = [seasons.months_of(field) for field in fields]
    shared, kept = np.intersect1d(months[0], months[1]), []
    for field, own in zip(fields, months, strict=True):
        if (is_kept := np.isin(own, shared)).sum() < MIN_DAYS:
            raise InputError(
                f"{grids.name_of(field)} has {is_kept.sum()} days in the months that both series "
                f"have, and a climate needs at least {MIN_DAYS}. Give both for the same season."
            )
        kept.append(field if is_kept.all() else field.isel(time=is_kept))
    for field, part in zip(fields, kept, strict=True):
        if part is not field:
            listed = ", ".join(map(str, shared))
            notify(f"{grids.name_of(field)}: only the months that both have are used: {listed}.")
    return kept


def _maps(predictions: xr.DataArray, truth: xr.DataArray) -> tuple[np.ndarray, ...]:
    """The maps of each member and of the truth, and their sums of roughness, tile by tile."""
    first = indices.first_month(truth)
    days = [indices.Days.of(field, first) for field in (predictions, truth)]
    members, true = map(arrays.in_blocks, arrays.staged(predictions.data, truth.data))
    side = max(4, int((arrays.BLOCK_VALUES / 4 / max(predictions.shape[1], len(truth))) ** 0.5))
    corners = list(itertools.product(*(range(0, length, side) for length in truth.shape[1:])))
    tasks = []
    for y, x in corners:
        # One more cell on each side, for the correlations with neighbours.
        rows, columns = (slice(max(at - 1, 0), at + side + 1) for at in (y, x))
        core = (..., *(slice(min(at, 1), min(at, 1) + side) for at in (y, x)))
        own = dask.delayed(np.asarray)(true[:, rows, columns])
        threshold = dask.delayed(indices.wet_day_p95)(own)
        tiles = [*((one[:, rows, columns], days[0]) for one in members), (own, days[1])]
        is_known = ~dask.delayed(np.isnan)(own).all(axis=0)
        tasks.append([dask.delayed(_of_tile)(*tile, threshold, is_known, core) for tile in tiles])
    maps = np.empty((len(members) + 1, len(indices.UNITS), *truth.shape[1:]))
    roughness, gaps = np.zeros((2, 2)), np.zeros((len(maps), 2))
    for (y, x), parts in zip(corners, computing.compute(*tasks, label="Indices"), strict=True):
        maps[..., y : y + side, x : x + side], sums, counts = zip(*parts, strict=True)
        gaps += counts
        roughness += np.sum(sums[:-1], axis=0), sums[-1]
    for field, share in zip((predictions, truth), ratio(*gaps[[0, -1]].T), strict=True):
        if share > _FEW_GAPS:
            notify(
                f"{grids.name_of(field)} is missing on {share:.1%} of its cells' days. That cuts "
                "its spells and sums short, but not those of the other series."
            )
    return maps[:-1], maps[-1], roughness


def _of_tile(
    rain: np.ndarray, days: indices.Days, threshold: np.ndarray, is_known: np.ndarray, core: tuple
) -> tuple[np.ndarray, ...]:
    """The core's maps, its sums of roughness, and how many of its days are missing, of all."""
    rain = np.where(is_known, rain, np.nan)
    _, rows, columns = core
    # Each pair of neighbours counts in the tile of its first cell.
    pairs = (
        roughness_sums(rain[:, rows.start :, columns])[0],
        roughness_sums(rain[:, rows, columns.start :])[1],
    )
    is_missing = np.isnan(rain[core])
    is_missing = is_missing[:, ~is_missing.all(axis=0)]
    gaps = np.array([is_missing.sum(), is_missing.size])
    return indices.index_maps(rain, threshold, days)[core], np.add(*pairs), gaps
