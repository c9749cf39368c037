"""`evaluate --climate`: comparing the climates of two series that need no day in common."""

import dataclasses
import itertools
import math
from typing import Any

import dask
import dask.array
import numpy as np
import xarray as xr

from rainscalegan.fields import grids, regridding, seasons, stacks, summing, templates, times
from rainscalegan.fields.units import PER_DAY, PER_HOUR, in_units
from rainscalegan.utils import arrays, computing
from rainscalegan.utils.errors import InputError, notify
from rainscalegan.verification import ensembles, indices, pairing
from rainscalegan.verification.pointwise import mean_of, ratio
from rainscalegan.verification.structure import roughness_sums

MIN_DAYS = 20

_FEW_GAPS = 0.005

# For each month or hour, the sum and the count in each cell.
_GroupSums = dict[int, np.ndarray]


@dataclasses.dataclass(frozen=True)
class _Series:
    """An output and the truth as days of the same months, on the same cells of the truth."""

    predictions: xr.DataArray
    truth: xr.DataArray
    other_days: int
    """The output's days in months that the truth lacks."""

    @classmethod
    def of(cls, output: xr.DataArray, true_days: xr.DataArray) -> "_Series":
        days = _as_days(output, times.step_start(true_days))
        predictions, truth = _in_shared_months(days, true_days)
        if grids.has_cells_of(truth, predictions):
            truth = grids.on_grid_of(truth, predictions)
        else:
            predictions = regridding.regrid(predictions, truth)
        if "member" not in predictions.dims:
            predictions = predictions.expand_dims("member")
        return cls(predictions, truth, days.sizes["time"] - predictions.sizes["time"])


def score_climates(outputs: dict[str, xr.DataArray], truth: xr.DataArray) -> dict[str, xr.Dataset]:
    """Compare each output's indices and cycles with the truth's, on the cells that all have."""
    truth = pairing.as_one_series(truth)
    daily = [one for one in outputs.values() if one.time.attrs.get(times.STEP) == times.DAY]
    true_days, places, series = _as_days(truth, times.step_start(daily[0]) if daily else 0), {}, {}
    for name, output in outputs.items():
        if len(outputs) > 1 and output.chunks is None:
            # Lazy, so that only one output at a time is held as days on the truth's grid.
            output = output.copy(data=arrays.in_blocks(output.data))
        own = series[name] = _Series.of(output, true_days)
        places[name] = pairing.Place.of(own.predictions, times.days(own.predictions), true_days)

    def score(name: str, others: dask.array.Array | None) -> pairing.Scored:
        result, gaps = _score_series(series[name], others)
        is_scored = result.maps_truth.isel(statistic=0, drop=True).notnull()
        by_hour = _daily_cycle(outputs[name], truth, result.month.values, is_scored)
        return result.merge(by_hour, combine_attrs="override"), gaps

    return pairing.on_one_mask(places, score, is_climate=True)


def _as_days(field: xr.DataArray, start: int) -> xr.DataArray:
    """Convert rain to mm/day. Days keep their bounds, and shorter steps are summed from `start`."""
    stacks.require_rain(field, "--climate")
    seasons.months_of(field)
    if times.is_forecast(field):
        raise InputError(f"{grids.name_of(field)} is a forecast, and --climate needs one series.")
    return in_units(summing.sum_over(grids.ascending(field), times.DAY, start), PER_DAY)


def _in_shared_months(*fields: xr.DataArray) -> list[xr.DataArray]:
    """Keep only the months that both records have."""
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


def _score_series(series: _Series, others: arrays.Array | None) -> pairing.Scored:
    """Score one output's indices and annual cycle, without the cells that `others` lack."""
    predictions, truth = series.predictions, series.truth
    members, true = map(arrays.in_blocks, arrays.staged(predictions.data, truth.data))
    others = None if others is None else arrays.in_blocks(*arrays.staged(others))
    (lacks_truth,) = arrays.load_arrays(dask.array.isnan(true).all(axis=0))
    everywhere = arrays.in_blocks(
        np.broadcast_to(lacks_truth, members.shape[1:]), members.chunks[1:]
    )
    is_missing, counts = pairing.missing_cells(members, everywhere, others)
    counted, is_left_out = computing.compute(counts, is_missing.all(axis=0), label="Gaps")
    coverage = pairing.Coverage.of(counted, predictions, truth)
    maps, true_maps, weights, roughness = _index_maps(
        series, members, true, is_left_out, others, coverage.is_ragged
    )
    if others is not None:
        members = dask.array.where(others, np.nan, members)
    members, true = (dask.array.where(is_left_out, np.nan, one) for one in (members, true))
    by_month = _annual_cycle(members, true, *map(seasons.months_of, (predictions, truth)))
    result = _index_scores(maps, true_maps, weights, roughness, truth).merge(by_month)
    result.attrs = coverage.attributes | {"truth_steps": len(truth)}
    result.attrs["steps_left_out"] += series.other_days
    return result, is_missing if coverage.adds_gaps else None


def _index_maps(
    series: _Series,
    members: dask.array.Array,
    true: dask.array.Array,
    is_left_out: np.ndarray,
    others: arrays.Array | None,
    is_ragged: bool,
) -> tuple[np.ndarray, ...]:
    """The members' maps, the truth's, the days that each member has, and the sums of roughness."""
    fields, first = (series.predictions, series.truth), indices.first_month(series.truth)
    days = [indices.Days.of(field, first) for field in fields]
    # Members that fill each other's holes must be in the same task.
    groups = [members] if is_ragged else [members[at : at + 1] for at in range(len(members))]
    steps = max(members.shape[1] * max(1, len(groups[0]) // 4), len(true))
    side = max(4, int((arrays.BLOCK_VALUES / 4 / steps) ** 0.5))
    corners = list(itertools.product(*(range(0, length, side) for length in true.shape[1:])))
    tasks = []
    for y, x in corners:
        # One more cell on each side, for the correlations with neighbours.
        tile: Any = (..., *(slice(max(at - 1, 0), at + side + 1) for at in (y, x)))
        core = (..., *(slice(min(at, 1), min(at, 1) + side) for at in (y, x)))
        own = dask.delayed(np.asarray)(true[None][tile])
        threshold = dask.delayed(indices.wet_day_p95)(own[0])
        is_missing = is_left_out[tile] if others is None else others[tile] | is_left_out[tile]
        parts = [(one[tile], is_missing, days[0]) for one in groups]
        parts.append((own, is_left_out[tile], days[1]))
        tasks.append([dask.delayed(_indices_of_members)(*part, threshold, core) for part in parts])
    maps = np.empty((len(members) + 1, len(indices.UNITS), *true.shape[1:]))
    weights = np.empty((len(maps), *true.shape[1:]), np.float32)
    roughness, gaps = np.zeros((2, 2)), np.zeros((len(maps), 2))
    for (y, x), done in zip(corners, computing.compute(*tasks, label="Indices"), strict=True):
        place = (..., slice(y, y + side), slice(x, x + side))
        maps[place], sums, counts, weights[place] = zip(*itertools.chain(*done), strict=True)
        gaps += counts
        roughness += np.sum(sums[:-1], axis=0), sums[-1]
    names = [grids.name_of(field) for field in fields]
    if others is not None:
        names[0] += ", with the other outputs' gaps,"
    for name, share in zip(names, ratio(*gaps[[0, -1]].T), strict=True):
        if share > _FEW_GAPS:
            notify(
                f"{name} is missing on {share:.1%} of its cells' days. That cuts its spells and "
                "sums short, but not those of the other series."
            )
    return maps[:-1], maps[-1], weights[:-1], roughness


def _indices_of_members(
    members: np.ndarray,
    is_missing: np.ndarray,
    days: indices.Days,
    threshold: np.ndarray,
    core: tuple,
) -> list[tuple[np.ndarray, ...]]:
    """`_indices_of_tile` for each member, and the days that it has in each cell.

    A member's holes are filled from the others, so that it lacks no season and no spell is cut.
    """
    members = pairing.without(members, is_missing)
    own_days = np.count_nonzero(~np.isnan(members[core]), axis=1)
    shares = len(members) * own_days.sum(axis=(1, 2)) / max(own_days.sum(), 1)
    parts = (_indices_of_tile(rain, days, threshold, core) for rain in ensembles.filled(members))
    return [
        (maps, share * roughness, gaps, weight)
        for (maps, roughness, gaps), share, weight in zip(parts, shares, own_days, strict=True)
    ]


def _indices_of_tile(
    rain: np.ndarray, days: indices.Days, threshold: np.ndarray, core: tuple
) -> tuple[np.ndarray, ...]:
    """The core's maps, its sums of roughness, and how many of its days are missing, of all."""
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


def _index_scores(
    maps: np.ndarray,
    true_maps: np.ndarray,
    weights: np.ndarray,
    roughness: np.ndarray,
    truth: xr.DataArray,
) -> xr.Dataset:
    """Reduce the maps of each index to its mean, bias and RMSE, and label them."""

    def of_members(values: np.ndarray) -> np.ndarray:
        total = np.nansum(weights * values, axis=0)
        return ratio(total, (weights * ~np.isnan(values)).sum(axis=0))

    scores: dict[str, Any] = {}
    mean_maps = np.array([of_members(one) for one in maps.swapaxes(0, 1)])
    for number, (name, units) in enumerate(indices.UNITS.items()):
        errors = maps[:, number] - true_maps[number]
        for suffix, value in {
            "": mean_of(mean_maps[number]),
            "_truth": mean_of(true_maps[number]),
            "_bias": mean_of(of_members(errors)),
            "_rmse": np.sqrt(mean_of(of_members(np.square(errors)))),
        }.items():
            scores[name + suffix] = (), float(value), {"units": units}
    scores["roughness_ratio"] = (), float(ratio(*ratio(*roughness.T))), {"units": "1"}
    dims = ("statistic", *grids.spatial_dims(truth))
    return xr.Dataset(
        scores | {"maps": (dims, mean_maps), "maps_truth": (dims, true_maps)},
        {
            "statistic": list(indices.UNITS),
            "statistic_units": ("statistic", list(indices.UNITS.values())),
            **templates.frame_of(truth).coords,
        },
    )


def _annual_cycle(members: arrays.Array, targets: arrays.Array, *months: np.ndarray) -> xr.Dataset:
    """Compare the monthly means of an ensemble and the truth, in mm/day, given their months."""
    shown = np.unique(months[1])
    own, true = (
        _group_means(*one, shown) for one in zip((members, targets[None]), months, strict=True)
    )
    return _cycle_scores("annual_cycle", own, true, "month", shown, PER_DAY)


def _daily_cycle(
    predictions: xr.DataArray, truth: xr.DataArray, months: np.ndarray, is_scored: xr.DataArray
) -> xr.Dataset:
    """Compare the means by hour of the day, in these months and cells.

    A series of whole days has no such cycle, and is NaN. If neither has one, the result is empty.
    """
    steps = [field.time.attrs[times.STEP] for field in (predictions, truth)]
    width = math.lcm(times.HOUR, *(step for step in steps if step < times.DAY))
    if min(steps) >= times.DAY or width >= times.DAY:
        return xr.Dataset()
    # The periods start where the longer steps do, which need not be at midnight.
    coarser = truth if steps[0] >= times.DAY or steps[0] < steps[1] < times.DAY else predictions
    step = coarser.time.attrs[times.STEP]
    first = int(times.starts(coarser)[0] % step)
    periods, cycles = np.arange(times.DAY // width), []
    for field, step in zip((predictions, truth), steps, strict=True):
        if step >= times.DAY:
            cycles.append(np.full((periods.size, *is_scored.shape), np.nan))
            continue
        own = (times.starts(field) + step // 2 - first) % times.DAY // width
        own[~np.isin(seasons.months_of(field), months)] = -1
        cycles.append(_regridded_group_means(field, own, periods, is_scored))
    hours = (first + width * periods) / times.HOUR
    return _cycle_scores("daily_cycle", cycles[0], cycles[1], "hour", hours, PER_HOUR)


def _regridded_group_means(
    field: xr.DataArray, groups: np.ndarray, shown: np.ndarray, is_scored: xr.DataArray
) -> np.ndarray:
    """Return `_group_means` in mm/h on the scored cells. Regridding each step would cost more."""
    members = field.data if "member" in field.dims else field.data[None]
    means = templates.frame_of(field).expand_dims(time=shown)
    means = means.copy(data=_group_means(members, groups, shown)).assign_attrs(field.attrs)
    means = regridding.regrid(grids.ascending(in_units(means, PER_HOUR)), is_scored, quietly=True)
    return np.where(is_scored, means, np.nan)


def _group_means(members: arrays.Array, groups: np.ndarray, shown: np.ndarray) -> np.ndarray:
    """The mean of the steps of each group in `shown`, as (group, y, x)."""
    blocks = arrays.in_blocks(members)
    own = np.split(groups, np.cumsum(blocks.chunks[1])[:-1])
    parts = [*map(dask.delayed(_group_sums), blocks.to_delayed().ravel(), own)]
    (sums,) = computing.compute(computing.summed(parts, _add_group_sums), label="Cycles")
    nothing = np.zeros((2, *members.shape[2:]), np.float32)
    return np.array([ratio(*sums.get(group, nothing)) for group in shown.tolist()])


def _group_sums(members: np.ndarray, groups: np.ndarray) -> _GroupSums:
    sums = {}
    for group in np.unique(groups).tolist():
        mean = ensembles.mean(members[:, groups == group])
        total = np.nansum(mean, axis=0, dtype=np.float64)
        sums[group] = np.array([total, (~np.isnan(mean)).sum(axis=0)], np.float32)
    return sums


def _add_group_sums(parts: list[_GroupSums]) -> _GroupSums:
    groups = set().union(*parts)
    return {one: np.sum([part[one] for part in parts if one in part], axis=0) for one in groups}


def _cycle_scores(
    name: str, own: np.ndarray, true: np.ndarray, dim: str, labels: np.ndarray, units: str
) -> xr.Dataset:
    """The two cycles of the domain, and the RMSE of the cells' own cycles."""
    errors = own - true
    if not np.isnan(errors).all():
        own, true = (np.where(np.isnan(errors), np.nan, one) for one in (own, true))
    scores = {
        name: (dim, [mean_of(one) for one in own]),
        f"{name}_truth": (dim, [mean_of(one) for one in true]),
        f"{name}_rmse": ((), math.sqrt(mean_of(np.square(errors)))),
    }
    return xr.Dataset({key: (*one, {"units": units}) for key, one in scores.items()}, {dim: labels})
