"""The mean cycles of rain through the year and through the day, in any calendar."""

import math

import dask
import numpy as np
import xarray as xr

from rainscalegan import arrays, computing
from rainscalegan.data import grids, remapping, seasons, templates, times
from rainscalegan.data.units import PER_DAY, PER_HOUR, in_units
from rainscalegan.verification import ensembles
from rainscalegan.verification.pointwise import mean_of, ratio

# For each month or hour, the sum and the count in each cell.
_Sums = dict[int, np.ndarray]


def annual(members: arrays.Array, targets: arrays.Array, *months: np.ndarray) -> xr.Dataset:
    """Compare the monthly means of an ensemble and the truth, in mm/day, given their months."""
    shown = np.unique(months[1])
    own, true = (_means(*one, shown) for one in zip((members, targets[None]), months, strict=True))
    return _compared("annual_cycle", own, true, "month", shown, PER_DAY)


def daily(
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
    first = int(_starts(coarser)[0] % step)
    periods, cycles = np.arange(times.DAY // width), []
    for field, step in zip((predictions, truth), steps, strict=True):
        if step >= times.DAY:
            cycles.append(np.full((periods.size, *is_scored.shape), np.nan))
            continue
        own = (_starts(field) + step // 2 - first) % times.DAY // width
        own[~np.isin(seasons.months_of(field), months)] = -1
        cycles.append(_on_cells(field, own, periods, is_scored))
    hours = (first + width * periods) / times.HOUR
    return _compared("daily_cycle", cycles[0], cycles[1], "hour", hours, PER_HOUR)


def _starts(field: xr.DataArray) -> np.ndarray:
    return times.to_seconds(field.time.values) + field.time.attrs.get(times.START, 0)


def _on_cells(
    field: xr.DataArray, groups: np.ndarray, shown: np.ndarray, is_scored: xr.DataArray
) -> np.ndarray:
    """The means in mm/h. They are regridded, which is far less work than regridding each step."""
    members = field.data if "member" in field.dims else field.data[None]
    means = templates.frame_of(field).expand_dims(time=shown)
    means = means.copy(data=_means(members, groups, shown)).assign_attrs(field.attrs)
    means = remapping.regrid(grids.ascending(in_units(means, PER_HOUR)), is_scored, quietly=True)
    return np.where(is_scored, means, np.nan)


def _means(members: arrays.Array, groups: np.ndarray, shown: np.ndarray) -> np.ndarray:
    """The mean of the steps of each group in `shown`, as (group, y, x)."""
    blocks = arrays.in_blocks(members)
    own = np.split(groups, np.cumsum(blocks.chunks[1])[:-1])
    parts = [*map(dask.delayed(_sums), blocks.to_delayed().ravel(), own)]
    (sums,) = computing.compute(computing.summed(parts, _added), label="Cycles")
    nothing = np.zeros((2, *members.shape[2:]), np.float32)
    return np.array([ratio(*sums.get(group, nothing)) for group in shown.tolist()])


def _sums(members: np.ndarray, groups: np.ndarray) -> _Sums:
    sums = {}
    for group in np.unique(groups).tolist():
        mean = ensembles.mean(members[:, groups == group])
        total = np.nansum(mean, axis=0, dtype=np.float64)
        sums[group] = np.array([total, (~np.isnan(mean)).sum(axis=0)], np.float32)
    return sums


def _added(parts: list[_Sums]) -> _Sums:
    groups = set().union(*parts)
    return {one: np.sum([part[one] for part in parts if one in part], axis=0) for one in groups}


def _compared(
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
