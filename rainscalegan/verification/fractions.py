"""The fractions skill score in space and time, of members or of the whole ensemble.

FSS = 1 − Σ(p − t)² / Σ(p² + t²) (Roberts and Lean 2008). p and t are the predicted and true
fractions of cells that reach a threshold, in each window that lies wholly inside the grid.
Missing cells count as below the threshold. A member is compared with the truth in its own cells.
"""

from collections.abc import Sequence

import numpy as np

from rainscalegan.verification import ensembles
from rainscalegan.verification.pointwise import ratio

# These follow Glawion et al. (2025), whose windows in kilometres are given here in cells of 2 km.
THRESHOLDS = (0.1, 1.0, 3.0, 5.0)
WINDOWS = (1, 2, 4, 8, 16, 32, 64, 128)
SELECTION_THRESHOLDS = (*THRESHOLDS, 8.0)
SELECTION_WINDOWS = WINDOWS[:-1]


def fss_sums(
    predictions: np.ndarray,
    targets: np.ndarray,
    *,
    thresholds: Sequence[float] = THRESHOLDS,
    windows: Sequence[int] = WINDOWS,
    steps: int = 1,
    is_ensemble: bool = False,
) -> np.ndarray:
    """Return the numerator and denominator of the FSS, as (run, threshold, window, 2).

    A run is `steps` consecutive time steps. Each member is compared with the truth and the sums
    are added, unless `is_ensemble` is set: then p is the fraction among all members together.
    """
    runs = len(targets) // steps
    sums = np.zeros((runs, len(thresholds), len(windows), 2))
    for run in range(runs):
        period = slice(run * steps, (run + 1) * steps)
        members, truth = predictions[:, period], targets[period]
        if is_ensemble or not ensembles.is_ragged(members):
            groups = members[None] if is_ensemble else members[:, None]
            sums[run] = [_run_sums(groups, truth, one, windows) for one in thresholds]
            continue
        for member in members:
            seen = ensembles.seen_by(member, truth)
            sums[run] += [_run_sums(member[None, None], seen, one, windows) for one in thresholds]
        sizes = ensembles.sizes(members)
        sums[run] *= len(members) * np.count_nonzero(sizes) / sizes.sum()
    return sums


def _run_sums(
    groups: np.ndarray, truth: np.ndarray, threshold: float, windows: Sequence[int]
) -> np.ndarray:
    """(window, 2) of one run, from (ensemble, member, time, y, x) and (time, y, x)."""
    members, steps = groups.shape[1:3]
    true = _counts(truth[None, None] >= threshold)
    if ensembles.is_ragged(groups[0]):
        events = (groups >= threshold).sum(axis=1) * ensembles.weights(groups[0])
        predicted = events.sum(axis=1)
    else:
        predicted = _counts(groups >= threshold)
    sums = np.zeros((len(windows), 2))
    for place, window in enumerate(windows):
        side = min(window, *truth.shape[1:])
        # With every member there these are whole numbers, so the difference loses no digits.
        p = _square_sums(predicted, side, members * steps)
        t = members * _square_sums(true, side, steps)[0]
        squares = np.einsum("ij,ij", p, p) + len(p) * np.einsum("j,j", t, t)
        error = max(squares - 2 * np.einsum("ij,j->", p, t), 0)
        sums[place] = np.array([error, squares]) / (side**2 * members * steps) ** 2
    return sums


def _counts(events: np.ndarray) -> np.ndarray:
    """From (ensemble, member, time, y, x), the events in each (ensemble, y, x)."""
    return events.sum(axis=(1, 2), dtype=np.min_scalar_type(events.shape[1] * events.shape[2]))


def _square_sums(counts: np.ndarray, side: int, most: int) -> np.ndarray:
    """The sum in every square, as (ensemble, square). No count is above `most`."""
    if counts.dtype.kind == "u":
        counts = counts.astype(np.min_scalar_type(most * side**2), copy=False)
    for axis in (1, 2):
        counts = _sliding_sums(counts.swapaxes(0, axis), side).swapaxes(0, axis)
    return counts.astype(float).reshape(len(counts), -1)


def _sliding_sums(values: np.ndarray, length: int) -> np.ndarray:
    """The sums of `length` neighbours along the first axis, from those of half as many."""
    if length == 1:
        return values
    half = _sliding_sums(values, length // 2)
    whole = half[: -(length // 2)] + half[length // 2 :]
    return whole[:-1] + values[length - 1 :] if length % 2 else whole


def fss_of(sums: np.ndarray) -> np.ndarray:
    """Return the FSS as (threshold, window). It is NaN where neither side has an event."""
    error, reference = np.moveaxis(sums.sum(axis=0), -1, 0)
    return 1 - ratio(error, reference)


def mean_fss(sums: np.ndarray) -> float:
    """mFSS, or meFSS: the mean over the thresholds that are reached, and over the windows."""
    scores = fss_of(sums)
    return float(np.nanmean(scores)) if np.isfinite(scores).any() else float("nan")
