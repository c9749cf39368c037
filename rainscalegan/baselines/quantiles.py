"""Empirical quantile mapping, for many cells at once."""

import numpy as np


def map_quantiles(
    values: np.ndarray, forecast: np.ndarray, observed: np.ndarray, draws: np.ndarray
) -> np.ndarray:
    """Replace each value by the `observed` quantile at its probability in `forecast`.

    All arrays are (sample, cell), and missing values of the two samples are left out. Both CDFs
    are linear between their sorted values. Ties are broken by the uniform `draws`, so the result
    has the observed fraction of dry days even if the forecast has more. A value beyond the range
    of `forecast` gets the same additive correction as the nearer end of that range.
    """
    known, wanted = _Sorted(forecast), _Sorted(observed)
    own = np.ascontiguousarray(values.T)
    below, through = known.count(own, np.less), known.count(own, np.less_equal)
    left, right = known.at(below - 1), known.at(below)
    between = below - 0.5 + (own - left) / np.maximum(right - left, 1e-20)
    rank = np.where(through > below, below + draws.T * (through - below), between)
    inside = wanted.at_rank(rank * (wanted.sizes / np.maximum(known.sizes, 1)))
    beyond = own - own.clip(known.at(0 * known.sizes), known.at(known.sizes))
    return np.maximum(inside + beyond, 0).T.astype(np.float32)


def even_quantiles(sample: np.ndarray, count: int) -> np.ndarray:
    """Each cell's quantiles at the middles of `count` equal steps of probability, (count, cell)."""
    ordered = _Sorted(sample)
    return ordered.at_rank((np.arange(count) + 0.5) * (ordered.sizes / count)).T.astype(np.float32)


def for_dry_values(values: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Draws that leave any value but zero at the middle of its rank, so that it maps exactly."""
    return np.where(values == 0, draws, 0.5)


class _Sorted:
    """A sorted sample for each cell, which can be searched in all cells at once."""

    def __init__(self, sample: np.ndarray) -> None:
        # Padded with NaN to a power of two, so that a search needs no test of its bounds.
        self.width = 2 ** len(sample).bit_length()
        values = np.full((sample.shape[1], self.width), np.nan, np.float32)
        values[:, : len(sample)] = sample.T
        values[:, : len(sample)].sort(axis=1)
        self.sizes = (~np.isnan(sample)).sum(axis=0, dtype=np.int32)[:, None]
        self.values, self.firsts = values.ravel(), self.width * np.arange(len(values))[:, None]

    def at(self, index: np.ndarray) -> np.ndarray:
        return self.values.take(self.firsts + index.clip(0, np.maximum(self.sizes - 1, 0)))

    def at_rank(self, rank: np.ndarray) -> np.ndarray:
        """Linear between the sorted values, of which the first has the rank 0.5."""
        position = np.nan_to_num(rank - 0.5).clip(0, self.sizes)
        index = position.astype(np.int32)
        low = self.at(index)
        return low + (position - index) * (self.at(index + 1) - low)

    def count(self, values: np.ndarray, compare: np.ufunc) -> np.ndarray:
        """How many of each cell's sample `compare` puts before each of its values."""
        last, step = np.broadcast_to(self.firsts - 1, values.shape).copy(), self.width // 2
        while step:
            last += step * compare(self.values.take(last + step), values)
            step //= 2
        return last - self.firsts + 1
