"""The fractions skill score in space and time, of members or of the whole ensemble.

FSS = 1 − Σ(p − t)² / Σ(p² + t²) (Roberts and Lean 2008). p and t are the shares of cells at or
above a threshold in each square that lies wholly inside the grid, over each run of `steps`.
Missing cells are below it.
"""

from collections.abc import Sequence

import numpy as np

from rainscalegan.verification.pointwise import ratio

# Glawion et al. (2025), with their kilometres as cells of 2 km.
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
    """(run, threshold, window, 2): the numerator and denominator, which add up over time.

    They are summed over the members, unless `is_ensemble` makes p the share among all members.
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
    """(ensemble, member, time, y, x) → (ensemble, y, x) for each window, by a summed-area table."""
    counts = events.sum(axis=(1, 2), dtype=np.int32)
    table = np.pad(counts.cumsum(axis=1).cumsum(axis=2), [(0, 0), (1, 0), (1, 0)])
    shares = []
    for window in windows:
        n = min(window, *counts.shape[1:])
        inside = table[:, n:, n:] - table[:, n:, :-n] - table[:, :-n, n:] + table[:, :-n, :-n]
        shares.append(inside / (n**2 * events.shape[1] * events.shape[2]))
    return shares


def fss_of(sums: np.ndarray) -> np.ndarray:
    """(threshold, window). NaN where neither side reaches the threshold."""
    error, reference = np.moveaxis(sums.sum(axis=0), -1, 0)
    return 1 - ratio(error, reference)


def mean_fss(sums: np.ndarray) -> float:
    """mFSS, or meFSS: the mean over the thresholds that are reached, and over the windows."""
    scores = fss_of(sums)
    return float(np.nanmean(scores)) if np.isfinite(scores).any() else float("nan")


def relative_gain(score: float, reference: float) -> float:
    """ΔmFSS, in per cent of the reference's."""
    return 100 * (score - reference) / reference if reference else float("nan")
