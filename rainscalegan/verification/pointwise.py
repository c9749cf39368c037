"""Scores that compare an ensemble with the truth cell by cell.

Throughout, `predictions` is (member, time, y, x) and `targets` is (time, y, x). Cells that are
missing in either are left out, and a cell that lacks some members is scored on the others.
"""

import numpy as np

from rainscalegan.utils.arrays import CACHED_VALUES
from rainscalegan.verification import ensembles

# Up to this many members, a sorting network is faster than `np.sort`.
_FEW_MEMBERS = 12

SCORES = ("crps", "fair_crps", "mae")


def total_and_count(values: np.ndarray) -> tuple[float, int]:
    """Return the sum, in float64, and the number of the values that are not NaN."""
    valid = ~np.isnan(values)
    if valid.all():
        return float(values.sum(dtype=np.float64)), values.size
    return float(values.sum(where=valid, dtype=np.float64)), int(valid.sum())


def ratio(above: np.ndarray | float, below: np.ndarray | float) -> np.ndarray:
    """Divide, and give NaN where `below` is not positive."""
    return above / np.where(np.greater(below, 0), below, np.nan)


def mean_of(values: np.ndarray) -> float:
    return float(ratio(*total_and_count(values)))


def rmse(predictions: np.ndarray, targets: np.ndarray) -> float:
    """√mean((member − truth)²), over members as well as cells."""
    return float(np.sqrt(_mean_error(np.square, predictions, targets)))


def mae(predictions: np.ndarray, targets: np.ndarray) -> float:
    """mean|member − truth|."""
    return _mean_error(np.abs, predictions, targets)


def _mean_error(size: np.ufunc, predictions: np.ndarray, targets: np.ndarray) -> float:
    if ensembles.is_ragged(predictions):
        return mean_of(ensembles.mean(size(predictions - targets)))
    return float(np.mean([mean_of(size(member - targets)) for member in predictions]))


def bias(predictions: np.ndarray, targets: np.ndarray) -> float:
    """mean(member − truth)."""
    return mean_of(ensembles.mean(predictions) - targets)


def crps(predictions: np.ndarray, targets: np.ndarray) -> float:
    """The mean of `cell_crps`."""
    return mean_of(cell_crps(predictions, targets))


def cell_crps(predictions: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """The fair CRPS of each cell: mean|xᵢ − y| − Σ|xᵢ − xⱼ| / (2M(M − 1)) (Ferro 2014).

    It does not reward a larger ensemble. For one member it is the absolute error.
    """
    if len(predictions) == 1:
        return np.abs(predictions[0] - targets)
    steps = max(1, CACHED_VALUES // predictions[:, 0].size)
    parts = (slice(first, first + steps) for first in range(0, len(targets), steps))
    return np.concatenate([_sorted_crps(predictions[:, part], targets[part]) for part in parts])


def _sorted_crps(members: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Compute the fair CRPS from sorted members, without forming their pairs.

    Of M sorted members, k(M − k) pairs span the gap between the kth and the next.
    """
    errors = np.subtract(members, targets, dtype=np.result_type(members, targets, np.float32))
    _sort_members(errors)
    gaps, count = np.diff(errors, axis=0), len(errors)
    if np.isnan(errors[-1]).any():
        count = count - np.isnan(errors).sum(axis=0)
        errors, gaps = (np.where(np.isnan(one), 0, one) for one in (errors, gaps))
    spread = sum(np.float64(k) * (count - k) * gap for k, gap in enumerate(gaps, 1))
    error = np.abs(errors).sum(axis=0, dtype=np.float64)
    return ratio(error - spread / np.maximum(count - 1, 1), count)


def _sort_members(values: np.ndarray) -> None:
    """Sort along the first axis, with NaN last. NumPy is slow for many short series."""
    if len(values) > _FEW_MEMBERS:
        values.sort(axis=0)
        return
    # An odd–even transposition sort. `fmin` passes over NaN, and `maximum` passes it on.
    for turn in range(len(values)):
        first, second = values[turn % 2 : -1 : 2], values[turn % 2 + 1 :: 2]
        lower = np.fmin(first, second)
        np.maximum(first, second, out=second)
        first[...] = lower


def cell_scores(predictions: np.ndarray, targets: np.ndarray) -> dict[str, np.ndarray]:
    """Return each of `SCORES` for every cell, as (time, y, x).

    `crps` uses the empirical CDF of the members, as the paper does. It favours larger ensembles,
    which `fair_crps` does not. `mae` is averaged over the members, so it penalises any spread.
    """
    error = ensembles.mean(np.abs(predictions - targets))
    fair = cell_crps(predictions, targets)
    # The two differ only in whether a member's zero distance to itself counts as spread.
    members = np.maximum(ensembles.sizes(predictions), 1).astype(error.dtype)
    return {"crps": fair + (error - fair) / members, "fair_crps": fair, "mae": error}


def cell_spread_and_error(
    predictions: np.ndarray, targets: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """(M + 1)/M times the ensemble's variance, and the squared error of its mean.

    Both are NaN in a cell that has only one of several members.
    """
    if ensembles.is_ragged(predictions):
        members, mean = ensembles.sizes(predictions), ensembles.mean(predictions)
        squares = sum(np.nan_to_num(np.square(member - mean)) for member in predictions)
        variance = ratio(squares * (members + 1), members * (members - 1))
        error = np.where(members > 1, np.square(mean - targets), np.nan)
    else:
        error = np.square(predictions.mean(axis=0) - targets)
        variance = predictions.var(axis=0, ddof=1) * ((len(predictions) + 1) / len(predictions))
    return np.where(np.isnan(error), np.nan, variance), error


def spread_skill(predictions: np.ndarray, targets: np.ndarray) -> float:
    """The ensemble's spread over the RMSE of its mean: 1 if calibrated (Fortin et al. 2014).

    It is NaN for one member, and if the ensemble mean has no error.
    """
    if len(predictions) == 1:
        return float("nan")
    variance, error = map(mean_of, cell_spread_and_error(predictions, targets))
    return float(np.sqrt(ratio(variance, error)))


def rank_histogram(predictions: np.ndarray, targets: np.ndarray, *, seed: int = 0) -> np.ndarray:
    """How often the truth takes each of the M + 1 ranks: flat if calibrated (Hamill 2001).

    Ties, which dry cells make common, are broken at random. A cell with fewer members has fewer
    ranks, which are spread evenly over all M + 1.
    """
    valid = ~np.isnan(targets) & ~np.isnan(predictions).all(axis=0)
    ranks, tied = (
        is_so.sum(axis=0, dtype=np.int32)[valid]
        for is_so in (predictions < targets, predictions == targets)
    )
    # Every cell gets a draw, so that one tie more or less does not move those of all the others.
    places = np.random.default_rng(seed).random(ranks.size, np.float32) * (tied + 1)
    if ensembles.is_ragged(predictions):
        stretch = (len(predictions) + 1) / (ensembles.sizes(predictions)[valid] + 1)
        ranks = ((ranks + places) * stretch).astype(int)
    else:
        ranks += places.astype(int)
    return np.bincount(ranks, minlength=len(predictions) + 1) / max(ranks.size, 1)
