"""Statistics of each grid point over time, and the sets of scores that are reported together."""

from typing import Any

import numpy as np

from rainscalegan.utils.arrays import CACHED_VALUES
from rainscalegan.verification import ensembles, pointwise, spectra
from rainscalegan.verification.pointwise import ratio, rmse

# When epochs and settings are chosen, each dB of spectral error raises the CRPS by this fraction.
LSD_WEIGHT = 0.05

STATISTICS = ("mean", "std", "p95", "p99")


def lsd(predictions: np.ndarray, targets: np.ndarray) -> float:
    """The log-spectral distance between the mean spectrum of all members and the truth's."""
    both = predictions, targets[None]
    return spectra.log_spectral_distance(*map(spectra.ensemble_spectrum, both))


def lsd_in_time(predictions: np.ndarray, targets: np.ndarray) -> float:
    """The log-spectral distance between the mean temporal spectra."""
    return spectra.log_spectral_distance(*map(spectra.temporal_spectrum, (predictions, targets)))


def paper_metrics(predictions: np.ndarray, targets: np.ndarray) -> dict[str, float]:
    """The six metrics of Iotti et al. (2025), Figures 4 and 5."""
    return {
        "rmse": pointwise.rmse(predictions, targets),
        "lsd": lsd(predictions, targets),
        **map_errors(*map(stacked_maps, (predictions, targets[None]))),
    }


def selection_score(predictions: np.ndarray, targets: np.ndarray) -> float:
    """CRPS × (1 + 0.05 LSD). The CRPS alone cannot see whether a field looks like rain."""
    predictions, targets = with_common_gaps(predictions, targets)
    distance = np.nan_to_num(lsd(predictions, targets))
    return float(pointwise.crps(predictions, targets) * (1 + LSD_WEIGHT * distance))


def with_common_gaps(predictions: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Keep only the cells that the truth and every member have. Lazy arrays stay lazy."""
    missing = np.isnan(targets) | np.isnan(predictions).any(axis=0)
    if isinstance(missing, np.ndarray) and not missing.any():
        return predictions, targets
    return np.where(missing, np.nan, predictions), np.where(missing, np.nan, targets)


def statistic_maps(fields: np.ndarray) -> dict[str, np.ndarray]:
    """The mean, standard deviation, and 95th and 99th percentile of (time, y, x) over time."""
    # Sorting once, along the fast axis, serves both percentiles and puts missing values last.
    series = np.moveaxis(fields, 0, -1).copy()
    series.sort(axis=-1)
    last = np.maximum((~np.isnan(series)).sum(axis=-1, keepdims=True) - 1, 0)
    has_gaps, is_empty = np.isnan(series[..., -1]).any(), np.isnan(series[..., 0])
    # NumPy would warn of sea points, and threads cannot safely silence that.
    filled = np.where(is_empty[..., None], 0, series) if is_empty.any() else series
    moments: dict[str, Any] = (
        {"mean": np.nanmean, "std": np.nanstd} if has_gaps else {"mean": np.mean, "std": np.std}
    )
    maps = {name: np.where(is_empty, np.nan, one(filled, axis=-1)) for name, one in moments.items()}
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
