"""Scores of what the fields look like: their extremes, dry areas, water and seams."""

import numpy as np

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
    borders = {axis: np.arange(1, fields.shape[axis]) % factor == 0 for axis in (-2, -1)}
    return jump_ratio(fields, borders)


def jump_ratio(fields: np.ndarray, chosen: dict[int, np.ndarray]) -> float:
    """The mean jump between neighbours where `chosen` marks them, by axis, over that elsewhere."""
    across, inside = [], []
    for axis, is_chosen in chosen.items():
        jumps = np.moveaxis(np.abs(np.diff(fields, axis=axis)), axis, 0)
        across.append(mean_of(jumps[is_chosen]))
        inside.append(mean_of(jumps[~is_chosen]))
    return sum(across) / sum(inside) if sum(inside) else float("nan")


def wild_peak_share(predictions: np.ndarray, targets: np.ndarray) -> float:
    """The share of predicted fields whose maximum is more than twice the true field's."""
    predicted, true = (np.fmax.reduce(fields, axis=(-2, -1)) for fields in (predictions, targets))
    return float((predicted > 2 * true).mean())
