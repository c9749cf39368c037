"""Statistics of each grid point over time, which the paper compares as maps."""

import warnings

import numpy as np

from rainscalegan.arrays import CACHED_VALUES
from rainscalegan.verification import ensembles
from rainscalegan.verification.pointwise import ratio, rmse

STATISTICS = ("mean", "std", "p95", "p99")


def statistic_maps(fields: np.ndarray) -> dict[str, np.ndarray]:
    """The mean, standard deviation, and 95th and 99th percentile of (time, y, x) over time."""
    # Sorting once, along the fast axis, serves both percentiles and puts missing values last.
    series = np.moveaxis(fields, 0, -1).copy()
    series.sort(axis=-1)
    last = np.maximum((~np.isnan(series)).sum(axis=-1, keepdims=True) - 1, 0)
    maps = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # Sea points are missing throughout.
        has_gaps = np.isnan(series[..., -1]).any()
        maps["mean"] = (np.nanmean if has_gaps else np.mean)(series, axis=-1)
        maps["std"] = (np.nanstd if has_gaps else np.std)(series, axis=-1)
    for name, share in (("p95", 0.95), ("p99", 0.99)):
        position = last * share
        low, high = (
            np.take_along_axis(series, f(position).astype(int), -1) for f in (np.floor, np.ceil)
        )
        maps[name] = (low + (high - low) * (position % 1))[..., 0]
    return maps


def stacked_maps(ensemble: np.ndarray) -> np.ndarray:
    """Return the `statistic_maps` of each member, as (member, statistic, y, x)."""
    rows = max(1, CACHED_VALUES // ensemble[0, :, 0].size)
    strips = (ensemble[:, :, first : first + rows] for first in range(0, ensemble.shape[2], rows))
    maps = [[list(statistic_maps(member).values()) for member in strip] for strip in strips]
    return np.concatenate(maps, axis=2)


def squared_map_errors(members: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The mean squared error of the members' maps, as (statistic, y, x).

    Each member is compared with the truth of its own time steps, and weighs by their number.
    """
    total, counts, true = 0.0, 0, None
    is_ragged = ensembles.is_ragged(members)
    for member in members:
        if true is None or is_ragged:
            true = stacked_maps(ensembles.seen_by(member, targets)[None])[0]
        steps = np.count_nonzero(~np.isnan(member), axis=0)
        total += steps * np.nan_to_num(np.square(stacked_maps(member[None])[0] - true))
        counts += steps
    return ratio(total, counts)


def map_errors(maps: np.ndarray, true_maps: np.ndarray) -> dict[str, float]:
    """The RMSE of each statistic's map, from the `stacked_maps` of the ensemble and the truth."""
    return {
        f"{name}_rmse": rmse(maps[:, index], true_maps[0, index])
        for index, name in enumerate(STATISTICS)
    }
