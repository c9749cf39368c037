"""Moving a method's rain within each coarse cell, so that it follows a known mean and texture."""

import dataclasses
import uuid
from typing import Self

import dask.array
import numpy as np
import scipy.ndimage
import scipy.sparse
from dask.highlevelgraph import HighLevelGraph

from rainscalegan.fields import regridding
from rainscalegan.utils import arrays
from rainscalegan.verification.pointwise import mean_of, ratio
from rainscalegan.verification.structure import roughness_sums

_ROUNDS = 4
_BISECTIONS = 8
_MAX_SMOOTHING_CELLS = 2.0
_MAX_CORRECTION = 4.0


class Cells:
    """Which coarse cell each fine cell belongs to. Fine fields are (…, y, x)."""

    def __init__(self, labels: np.ndarray, count: int) -> None:
        self.labels, flat = labels, labels.ravel()
        ones = np.ones(flat.size, np.float32)
        self._sums = scipy.sparse.csr_array(
            (ones, (flat, np.arange(flat.size))), (count, flat.size)
        )

    @classmethod
    def nested(cls, shape: tuple[int, ...], factor: int) -> Self:
        rows, columns = (np.arange(length) // factor for length in shape)
        labels = rows[:, None] * (columns[-1] + 1) + columns
        return cls(labels, labels.max() + 1)

    def means(self, fine: np.ndarray) -> np.ndarray:
        """The mean of each coarse cell's valid cells, (…, cell)."""
        return regridding.weighted_means(self._sums, fine)

    def relative(self, fine: np.ndarray, otherwise: np.ndarray | float = 1.0) -> np.ndarray:
        """Each value over its coarse cell's mean, and `otherwise` where that cell is dry."""
        means = self.means(fine)
        ratios = fine / np.where(means > 0, means, 1).take(self.labels, axis=-1)
        is_dry = (~(means > 0)).take(self.labels, axis=-1) & ~np.isnan(fine)
        return np.where(is_dry, otherwise, ratios).astype(np.float32, copy=False)


@dataclasses.dataclass(frozen=True)
class PatternWeights:
    """Smooth the rain, multiply it by weights, and give each coarse cell its water again."""

    cells: Cells
    weights: np.ndarray
    """(y, x). The result is missing where these are."""
    smoothing: tuple[float, ...] = (0.0, 0.0)
    """σ of the Gaussian that smooths √rain along y and x, in fine cells."""

    def __call__(self, fine: np.ndarray, water: np.ndarray | None = None) -> np.ndarray:
        """`water` is each coarse cell's mean rain, (…, cell); by default that of `fine`."""
        water = self.cells.means(fine) if water is None else water
        fine = np.where(np.isnan(self.weights), np.nan, fine)
        # A cell whose rain fell only where it never rains takes the weights' own pattern.
        pattern = self.cells.relative(np.where(_valid_cells(fine), self.weights, np.nan))
        shares = self.cells.relative(_smoothed(fine, self.smoothing) * self.weights, pattern)
        return shares * water.take(self.cells.labels, axis=-1)

    def with_mean(self, mean: np.ndarray, fine: np.ndarray, water: np.ndarray | None) -> Self:
        """Fit the weights until a sample of the method's fields gets the pattern of `mean`.

        The method already puts some of that pattern in, which must not count twice.
        """
        wanted, fitted = self.cells.relative(mean), self
        for _ in range(_ROUNDS):
            sums = np.nansum(fitted(fine, water), axis=tuple(range(fine.ndim - 2)))
            made = self.cells.relative(np.where(np.isnan(mean), np.nan, sums))
            change = np.nan_to_num(wanted / np.where(made > 0, made, np.nan), nan=1.0)
            change = np.where(wanted == 0, 0, change.clip(1 / _MAX_CORRECTION, _MAX_CORRECTION))
            fitted = dataclasses.replace(fitted, weights=fitted.weights * change)
        return fitted

    def with_texture(self, truth: np.ndarray, fine: np.ndarray, water: np.ndarray) -> Self:
        """Smooth as much as makes the sample as rough as the truth, along each axis."""
        wanted, low, high = (
            _relative_roughness(truth),
            np.zeros(2),
            np.full(2, _MAX_SMOOTHING_CELLS),
        )
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            trial = dataclasses.replace(self, smoothing=tuple(middle))
            is_too_rough = _relative_roughness(trial(fine, water)) > wanted
            low, high = np.where(is_too_rough, middle, low), np.where(is_too_rough, high, middle)
        return dataclasses.replace(self, smoothing=tuple(low))


def weighted(
    fine: dask.array.Array,
    patterns: dict[int, PatternWeights],
    choices: np.ndarray,
    water: np.ndarray | None = None,
) -> dask.array.Array:
    """Apply to each step of (member, time, y, x) the one of `patterns` that `choices` names.

    `water` is (time, y, x) on the coarse cells. Its steps may each span several of `fine`.
    """
    per_step = fine.shape[1] // len(choices)
    steps = max(1, arrays.BLOCK_VALUES // (4 * per_step * fine[: fine.chunksize[0], 0].size))
    fine = fine.rechunk((None, steps * per_step, -1, -1))
    # Each task holds its own choices and water. As arrays of their own, they made Dask compute
    # every block of `fine` before it wrote the first to Zarr.
    name, tasks = f"shaped-{uuid.uuid4().hex}", {}
    for member, block in np.ndindex(fine.numblocks[:2]):
        own = slice(block * steps, (block + 1) * steps)
        task = _WeightBlock(patterns, choices[own], None if water is None else water[own])
        tasks[name, member, block, 0, 0] = task, (fine.name, member, block, 0, 0)
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=[fine])  # type: ignore[arg-type, list-item]
    return dask.array.Array(graph, name, fine.chunks, meta=fine._meta)


@dataclasses.dataclass(frozen=True, eq=False)
class _WeightBlock:
    patterns: dict[int, PatternWeights]
    choices: np.ndarray
    water: np.ndarray | None

    def __call__(self, fine: np.ndarray) -> np.ndarray:
        parts = fine.reshape(len(fine), len(self.choices), -1, *fine.shape[2:])
        means = parts.mean(axis=2)
        result = np.empty_like(means)
        for choice in np.unique(self.choices):
            own = self.choices == choice
            amounts = None if self.water is None else self.water[own].reshape(own.sum(), -1)
            result[:, own] = self.patterns[choice](means[:, own], amounts)
        # Shorter steps keep their shares of the step's rain.
        shares = (
            np.where(means[:, :, None] > 0, parts, 1) / np.where(means > 0, means, 1)[:, :, None]
        )
        return (shares * result[:, :, None]).reshape(fine.shape)


def _relative_roughness(fields: np.ndarray) -> np.ndarray:
    """Along y and x, over √(mean rain), so that a sample of wetter days does not seem rougher."""
    return ratio(ratio(*roughness_sums(fields).T), np.sqrt(mean_of(fields)))


def _valid_cells(fine: np.ndarray) -> np.ndarray:
    """Return one (y, x) mask if all the fields share it, which saves work on each field."""
    is_valid = ~np.isnan(fine)
    in_all = is_valid.all(axis=tuple(range(fine.ndim - 2)))
    return in_all if (is_valid == in_all).all() else is_valid


def _smoothed(fine: np.ndarray, cells: tuple[float, ...]) -> np.ndarray:
    if not any(cells):
        return fine
    is_valid = _valid_cells(fine)
    total, weight = (
        scipy.ndimage.gaussian_filter(part, cells, mode="constant", axes=(-2, -1))
        for part in (np.sqrt(np.where(is_valid, fine, 0)), is_valid.astype(np.float32))
    )
    return np.square(total / np.where(is_valid, weight, np.nan))
