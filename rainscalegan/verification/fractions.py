"""The fractions skill score in space and time, of members or of the whole ensemble.

FSS = 1 − Σ(p − t)² / Σ(p² + t²) (Roberts and Lean 2008). p and t are the predicted and true
fractions of cells that reach a threshold, in each window that lies wholly inside the grid.
Missing cells count as below the threshold.
"""

from collections.abc import Sequence

import numpy as np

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
    ensembles = predictions[None] if is_ensemble else predictions[:, None]
    for run, index in np.ndindex(runs, len(thresholds)):
        period, threshold = slice(run * steps, (run + 1) * steps), thresholds[index]
        true = _square_shares(targets[None, None, period] >= threshold, windows)
        predicted = _square_shares(ensembles[:, :, period] >= threshold, windows)
        for place, (p, t) in enumerate(zip(predicted, true, strict=True)):
            sums[run, index, place] = np.square(p - t).sum(), (np.square(p) + np.square(t)).sum()
    return sums


def _square_shares(events: np.ndarray, windows: Sequence[int]) -> list[np.ndarray]:
    """Return the fraction of events in every window of each size, using a summed-area table.

    `events` is (ensemble, member, time, y, x), and each result is (ensemble, y, x).
    """
    counts = events.sum(axis=(1, 2), dtype=np.int32)
    table = np.pad(counts.cumsum(axis=1).cumsum(axis=2), [(0, 0), (1, 0), (1, 0)])
    shares = []
    for window in windows:
        n = min(window, *counts.shape[1:])
        inside = table[:, n:, n:] - table[:, n:, :-n] - table[:, :-n, n:] + table[:, :-n, :-n]
        shares.append(inside / (n**2 * events.shape[1] * events.shape[2]))
    return shares


def fss_of(sums: np.ndarray) -> np.ndarray:
    """Return the FSS as (threshold, window). It is NaN where neither side has an event."""
    error, reference = np.moveaxis(sums.sum(axis=0), -1, 0)
    return 1 - ratio(error, reference)


def mean_fss(sums: np.ndarray) -> float:
    """mFSS, or meFSS: the mean over the thresholds that are reached, and over the windows."""
    scores = fss_of(sums)
    return float(np.nanmean(scores)) if np.isfinite(scores).any() else float("nan")


def relative_gain(score: float, reference: float) -> float:
    """ΔmFSS: the gain over the reference's score, as a percentage of it."""
    return 100 * (score - reference) / reference if reference else float("nan")
