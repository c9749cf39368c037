"""Statistics of each grid point over time, which the paper compares as maps."""

import warnings

import numpy as np

from rainscalegan.arrays import CACHED_VALUES
from rainscalegan.verification.pointwise import rmse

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


def map_errors(maps: np.ndarray, true_maps: np.ndarray) -> dict[str, float]:
    """The RMSE of each statistic's map, from the `stacked_maps` of the ensemble and the truth."""
    return {
        f"{name}_rmse": rmse(maps[:, index], true_maps[0, index])
        for index, name in enumerate(STATISTICS)
    }
