"""Scores of what the fields look like: extremes, dry areas, conservation and grid lines."""

import functools

import numpy as np

from rainscalegan.fields.coarsening import block_sum
from rainscalegan.verification import ensembles
from rainscalegan.verification.pointwise import mean_of, ratio, total_and_count


def tail_shares(count: int) -> np.ndarray:
    """Return probabilities from 0.5 up to the quantile that five of `count` values exceed."""
    return 1 - np.geomspace(0.5, min(5 / count, 0.1), 30)


def density(fields: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The probability density between `edges`, relative to all valid cells."""
    if _is_ragged(fields):
        weights = ensembles.weights(fields)
        counts = sum(np.histogram(member, edges, weights=weights)[0] for member in fields)
        return counts / np.diff(edges) / (len(fields) * np.count_nonzero(ensembles.sizes(fields)))
    return np.histogram(fields, edges)[0] / np.diff(edges) / (~np.isnan(fields)).sum()


def wet_fraction(fields: np.ndarray, threshold: float) -> float:
    """The share of valid cells with at least `threshold`."""
    # Data stored in steps of the threshold must not fall below it by rounding.
    is_wet = fields >= threshold * (1 - 1e-5)
    if _is_ragged(fields):
        return mean_of(ratio(is_wet.sum(axis=0), ensembles.sizes(fields)))
    return float(ratio(is_wet.sum(), (~np.isnan(fields)).sum()))


def roughness_sums(fields: np.ndarray) -> np.ndarray:
    """The sum and the count of the absolute differences of √rain between neighbours.

    The result has a row for each of the two axes.
    """
    root = np.sqrt(fields)
    return np.array([total_and_count(np.abs(np.diff(root, axis=axis))) for axis in (-2, -1)])


def water_sums(predictions: np.ndarray, targets: np.ndarray, *, factor: int) -> np.ndarray:
    """Return the summed absolute error of the coarse cells' means, and the sum of the true means.

    Their ratio is the conservation error. Coarse cells that are partly missing are left out,
    because a method that does not know the coast puts some of their rain on the sea.
    """
    coarse, own = (block_sum(fields, factor) / factor**2 for fields in (targets, predictions))
    error = ensembles.mean(np.abs(own - coarse))
    coarse = ensembles.seen_by(error, coarse)
    return np.array([np.nansum(part, dtype=np.float64) for part in (error, coarse)])


def cell_borders(shape: tuple[int, ...], factor: int) -> dict[int, np.ndarray]:
    """For each axis, mark the pairs of neighbouring cells that a coarse cell's border divides."""
    return {axis: np.arange(1, shape[axis]) % factor == 0 for axis in (-2, -1)}


def jump_sums(fields: np.ndarray, chosen: dict[int, np.ndarray]) -> np.ndarray:
    """Sum the absolute differences between neighbours, for the `chosen` pairs and for the rest.

    The result's dimensions are (axis, chosen or not, total or count).
    """
    sums, is_ragged = [], _is_ragged(fields)
    for axis, is_chosen in chosen.items():
        jumps = np.diff(fields, axis=axis)
        np.abs(jumps, out=jumps)
        jumps = ensembles.mean(jumps) if is_ragged else jumps
        at_chosen = np.array(total_and_count(jumps.compress(is_chosen, axis)))
        sums.append([at_chosen, np.maximum(total_and_count(jumps) - at_chosen, 0)])
    # A mean over the members stands for all of them, beside the sums of other blocks.
    return np.array(sums) * (len(fields) if is_ragged else 1)


def jump_ratio(sums: np.ndarray) -> float:
    """Divide the mean jump at the chosen pairs by that elsewhere. Above 1, a grid shows."""
    across, inside = ratio(sums[..., 0], sums[..., 1]).sum(axis=0)
    return float(ratio(across, inside))


def wild_peak_share(predictions: np.ndarray, targets: np.ndarray) -> float:
    """The share of predicted fields whose maximum is more than twice the true field's."""
    highest = functools.partial(np.fmax.reduce, axis=(-2, -1))
    true = highest(targets)
    if ensembles.is_ragged(predictions):
        true = np.array([highest(ensembles.seen_by(member, targets)) for member in predictions])
    weights = ensembles.field_weights(predictions)
    return float(ratio((weights * (highest(predictions) > 2 * true)).sum(), weights.sum()))


def _is_ragged(fields: np.ndarray) -> bool:
    return fields.ndim == 4 and ensembles.is_ragged(fields)
