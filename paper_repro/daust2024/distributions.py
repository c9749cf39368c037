"""Scores of whole distributions, as Daust (2024) uses them. They suit any variable."""

import numpy as np
import scipy

from rainscalegan.verification import pointwise, spectra


def cell_ks(predicted: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The Kolmogorov–Smirnov statistic sup|G − T| of each cell, for two (draw, y, x) samples."""
    pooled = np.moveaxis(np.concatenate([predicted, target]), 0, -1)
    order = pooled.argsort(axis=-1)
    steps = np.where(order < len(predicted), 1 / len(predicted), -1 / len(target))
    # Among equal values, the two CDFs are compared only after the last.
    is_last = np.diff(np.take_along_axis(pooled, order, -1), append=np.inf) > 0
    distance = np.abs(steps.cumsum(axis=-1) * is_last).max(axis=-1)
    return np.where(np.isnan(pooled).any(axis=-1), np.nan, distance)


def rank_cdf(shares: np.ndarray) -> np.ndarray:
    """The CDF of a rank histogram, from 0 to 1. It is a straight line if calibrated."""
    return np.concatenate([[0], np.cumsum(shares)])


def rank_cdf_error(shares: np.ndarray) -> float:
    """The largest distance of `rank_cdf` from the straight line."""
    cdf = rank_cdf(shares)
    return float(np.abs(cdf - np.linspace(0, 1, cdf.size)).max())


def extreme_ranks(predictions: np.ndarray, targets: np.ndarray, share: float) -> np.ndarray:
    """The rank histogram of each field's own quantile among its members' (equation 2.16)."""
    predicted, true = (
        np.nanquantile(fields, share, axis=(-2, -1), keepdims=True)
        for fields in (predictions, targets)
    )
    return pointwise.rank_histogram(predicted, true)


def spectrum_ratios(predicted: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Divide each field's power by the truth's, as (time, k). NaN where the truth has none."""

    def power(fields: np.ndarray) -> np.ndarray:
        # Gaps count as zero, so without this their edges would dominate a temperature spectrum.
        return spectra.ring_mean_power(fields - np.nanmean(fields, (-2, -1), keepdims=True))

    true = power(target)
    return power(predicted) / np.where(true > 0, true, np.nan)


def normalised_mutual_information(one: np.ndarray, other: np.ndarray, *, bins: int = 12) -> float:
    """1 − exp(−2 MI) of two fields, which is R² for Gaussian variables. NaN if one is constant.

    The mutual information MI is estimated from `bins` equally filled classes of each field, with
    the bias correction of Miller (1955).
    """
    valid = ~np.isnan(one + other)
    count = valid.sum()
    classes = [
        (scipy.stats.rankdata(values[valid], "min") - 1) * bins // count for values in (one, other)
    ]
    joint = np.bincount((classes[0] * bins + classes[1]).astype(int), minlength=bins**2)
    joint = joint.reshape(bins, bins)
    entropies = [
        scipy.stats.entropy(counts) + (np.count_nonzero(counts) - 1) / (2 * count)
        for counts in (joint.sum(axis=0), joint.sum(axis=1), joint.ravel())
    ]
    if min(entropies) == 0:
        return float("nan")
    return float(1 - np.exp(-2 * max(entropies[0] + entropies[1] - entropies[2], 0)))
