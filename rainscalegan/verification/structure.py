"""Scores of what the fields look like: their extremes, dry areas, water and seams."""

import numpy as np
import scipy.ndimage

from rainscalegan.data.coarsening import block_mean
from rainscalegan.verification.pointwise import mean_of


def quantiles(fields: np.ndarray, shares: np.ndarray | list[float]) -> np.ndarray:
    """Quantiles of all valid cells, dry ones included."""
    return np.quantile(fields[~np.isnan(fields)], shares)


def tail_shares(count: int) -> np.ndarray:
    """Shares from the median out to the rarest that five of `count` values still exceed."""
    return 1 - np.geomspace(0.5, min(5 / count, 0.1), 30)


def density(fields: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The probability density between `edges`, relative to all valid cells."""
    return np.histogram(fields, edges)[0] / np.diff(edges) / (~np.isnan(fields)).sum()


def wasserstein_distance(predicted: np.ndarray, target: np.ndarray) -> float:
    """The mean distance between the sorted values of two series with the same gaps."""
    return mean_of(np.abs(np.sort(predicted, axis=None) - np.sort(target, axis=None)))


def wet_fraction(fields: np.ndarray, threshold: float) -> float:
    """The share of valid cells with at least `threshold`."""
    # Data stored in steps of the threshold must not fall below it by rounding.
    return float((fields >= threshold * (1 - 1e-5)).sum() / (~np.isnan(fields)).sum())


def fractions_skill_score(
    predictions: np.ndarray, targets: np.ndarray, *, threshold: float, window: int
) -> float:
    """FSS = 1 − Σ(p − t)² / Σ(p² + t²), summed over members too (Roberts and Lean 2008).

    p and t are the shares of cells at or above `threshold` in each square of `window` cells that
    lies wholly inside the grid. Missing cells are below it. NaN if neither reaches it.
    """
    rows, columns = (
        slice(window // 2, length - (window - 1) // 2) for length in targets.shape[-2:]
    )

    def fractions(fields: np.ndarray) -> np.ndarray:
        events = (fields >= threshold).astype(np.float32)
        return scipy.ndimage.uniform_filter(events, (1, window, window))[:, rows, columns]

    true = fractions(targets)
    error = reference = 0.0
    for predicted in map(fractions, predictions):
        error += np.square(predicted - true).sum(dtype=np.float64)
        reference += (np.square(predicted) + np.square(true)).sum(dtype=np.float64)
    return float(1 - error / reference) if reference > 0 else float("nan")


def conservation_error(predictions: np.ndarray, targets: np.ndarray, *, factor: int) -> float:
    """mean|member's coarse mean − truth's|, over the mean of the truth's: the misplaced water.

    Cells with a gap are left out: a method that does not know the coast rains on the sea too.
    """
    has_gap = block_mean(np.isnan(targets).astype(np.float32), factor) > 0
    coarse = np.where(has_gap, np.nan, block_mean(targets, factor))
    total = mean_of(coarse)
    return (
        mean_of(np.abs(block_mean(predictions, factor) - coarse)) / total if total else float("nan")
    )


def border_jump_ratio(fields: np.ndarray, *, factor: int) -> float:
    """The mean jump between neighbours across coarse-cell borders, over that inside the cells.

    About 1 in real rain. More shows as grid lines.
    """
    across, inside = [], []
    for axis in (-2, -1):
        jumps = np.moveaxis(np.abs(np.diff(fields, axis=axis)), axis, 0)
        on_border = np.arange(1, len(jumps) + 1) % factor == 0
        across.append(mean_of(jumps[on_border]))
        inside.append(mean_of(jumps[~on_border]))
    return sum(across) / sum(inside) if sum(inside) else float("nan")


def wild_peak_share(predictions: np.ndarray, targets: np.ndarray) -> float:
    """The share of predicted fields whose maximum is more than twice the true field's."""
    predicted, true = (np.fmax.reduce(fields, axis=(-2, -1)) for fields in (predictions, targets))
    return float((predicted > 2 * true).mean())
