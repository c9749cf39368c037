"""Training batches in space and time: wet windows of fine rain, inside their coarse context."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from rainscalegan.datasets.dataset import Dataset
from rainscalegan.fields import times
from rainscalegan.fields.coarsening import space_time_mean
from rainscalegan.models.spategan.settings import SpateRecipe
from rainscalegan.recipes.batches import TRIES, turned
from rainscalegan.recipes.encoding import Batch, channels_last
from rainscalegan.utils.arrays import load_arrays
from rainscalegan.utils.errors import InputError

_WET_QUANTILE = 0.66


def threshold_shares(random: np.random.Generator, size: int | None = None) -> np.ndarray:
    """|1 − ε/10| with lognormal ε: the paper's ε₁ and ε₂ are 500 and 4500 times this."""
    return np.abs(1 - random.lognormal(size=size) / 10)


class WindowBatches:
    """Batches of wet space–time windows.

    Without covariates, the input is the coarsened rain, so a window may start at any fine cell and
    step.
    """

    def __init__(self, dataset: Dataset, recipe: SpateRecipe) -> None:
        self.recipe, self.name = recipe, dataset.name
        self.factors = np.array([recipe.time_factor, recipe.factor, recipe.factor])
        self.cells = np.array([recipe.window_steps, recipe.patch_cells, recipe.patch_cells]) // 2
        self.shape = (self.cells[1] * recipe.factor,) * 2
        self.steps_per_epoch = recipe.steps_per_epoch or 250
        unbroken = times.unbroken_runs(dataset.training, recipe.time_factor)
        runs = [run for run in unbroken if (run.shape >= self.cells * self.factors).all()]
        if not runs:
            steps, side, _ = self.cells * self.factors
            raise InputError(
                f"{dataset.name}: training needs {steps} steps without a gap, on at least "
                f"{side}×{side} cells. Give more, or lower `window_steps` or `patch_cells`."
            )
        # The runs are joined into one array, since many small ones could together exceed memory.
        joined = xr.concat(runs, "time", coords="minimal", compat="override")
        lengths = np.array([len(run) for run in runs])
        starts = lengths.cumsum()[:-1]
        coarse: Sequence[np.ndarray | None] = [None] * len(runs)
        if dataset.covariates is not None:
            (inputs,) = load_arrays(
                dataset.inputs_for(joined, recipe.factor, recipe.time_factor).data
            )
            coarse = np.split(inputs, starts // recipe.time_factor, axis=1)
        self.runs = list(zip(np.split(load_arrays(joined.data)[0], starts), coarse, strict=True))
        self.shares = lengths / lengths.sum()

    def __call__(self, step: int) -> Batch:
        random = np.random.default_rng([self.recipe.seed, step])
        pairs = []
        for _ in range(self.recipe.batch_size):
            pair = self._wet_window(random)
            if random.random() < self.recipe.turned_share:
                seed = random.integers(2**31)
                pair = [turned(part, np.random.default_rng(seed)) for part in pair]
            pairs.append(pair)
        coarse, fine = (
            channels_last(np.stack(parts, axis=1)) for parts in zip(*pairs, strict=True)
        )
        return {"coarse": coarse}, fine

    def _wet_window(self, random: np.random.Generator) -> list[np.ndarray]:
        """Draw windows until one meets the paper's three conditions for being wet enough.

        If none does, return the wettest one that has no missing values.
        """
        best, highest = None, -1.0
        for _ in range(TRIES):
            fine, coarse = self.runs[random.choice(len(self.runs), p=self.shares)]
            stride = 1 if coarse is None else self.factors
            size = self.cells * self.factors
            first = stride * random.integers((fine.shape - size) // stride + 1)
            target = fine[tuple(map(slice, first, first + size))]
            mean, (for_quantile, for_mean) = target.mean(), threshold_shares(random, 2)
            if np.isnan(mean) or (mean <= highest and mean <= for_mean * self.recipe.wet_mean):
                continue
            pair = [self._context(fine, coarse, first), target[None]]
            if np.isnan(pair[0]).any():
                continue
            if all(self._is_wet(part.sum(axis=0), for_quantile, for_mean) for part in pair):
                return pair
            if mean > highest:
                best, highest = pair, mean
        if best is None:
            raise InputError(
                f"{self.name}: {TRIES} windows in a row had missing values. Crop it to the area "
                "that the radar covers."
            )
        return best

    def _is_wet(self, rain: np.ndarray, for_quantile: float, for_mean: float) -> bool:
        is_wide = (rain >= for_quantile * self.recipe.wet_quantile).mean() >= 1 - _WET_QUANTILE
        return bool(is_wide and rain.mean() > for_mean * self.recipe.wet_mean)

    def _context(
        self, fine: np.ndarray, coarse: np.ndarray | None, first: np.ndarray
    ) -> np.ndarray:
        """The coarse stack around a window, mirrored past the data's edges as at inference."""
        cell, phase = np.divmod(first, self.factors)
        wanted = cell - self.cells // 2, cell + self.cells + self.cells // 2
        start = np.maximum(wanted[0], 0)
        stop = np.minimum(wanted[1], (fine.shape - phase) // self.factors)
        if coarse is None:
            part = fine[tuple(map(slice, *(phase + end * self.factors for end in (start, stop))))]
            inside = space_time_mean(part, self.recipe.factor, self.recipe.time_factor)[None]
        else:
            inside = coarse[:, *map(slice, start, stop)]
        return np.pad(
            inside, [(0, 0), *zip(start - wanted[0], wanted[1] - stop, strict=True)], "symmetric"
        )
