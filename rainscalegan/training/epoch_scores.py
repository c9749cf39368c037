"""The scores of each epoch, on training and validation data. The lowest `val_score` is kept."""

from collections.abc import Callable

import keras
import numpy as np

from rainscalegan.data import stacks, times
from rainscalegan.data.coarsening import block_mean
from rainscalegan.data.datasets import Dataset
from rainscalegan.data.samples import evenly_spaced
from rainscalegan.downscaling.forecast_network import ForecastNetwork
from rainscalegan.downscaling.methods import method_of
from rainscalegan.downscaling.networks import Network
from rainscalegan.downscaling.stitching import Stitched
from rainscalegan.downscaling.tracing import TracedGenerator
from rainscalegan.noise import Noise
from rainscalegan.training.forecast_pairs import chosen_pairs
from rainscalegan.training.recipes import Recipe, VeryDeepRecipe
from rainscalegan.training.run_folder import RunFolder
from rainscalegan.verification import fractions, pointwise, skill, summary

VALIDATION_MEMBERS = 4
_MAX_ENSEMBLE_CELLS = 2**22
# What is scored stays in memory, whatever a recipe asks for. All of ERA5's Alps lies within this.
_MAX_CELLS = 2**27


class EpochScores:
    """With several targets, each score is a mean over them, each in its standard deviations."""

    def __init__(self, dataset: Dataset, recipe: Recipe, network: Network) -> None:
        self.dataset, self.recipe, self.network = dataset, recipe, network
        self.pairs = {
            "train": self._pair("training", _cells(recipe)),
            "val": self._pair("validation", _cells(recipe)),
            "ensemble": self._pair("validation", _cells(recipe), _MAX_ENSEMBLE_CELLS),
        }
        targets = self.pairs["train"][1]
        self.scales = [float(np.nanstd(target)) for target in targets] if len(targets) > 1 else [1]

    def __call__(self) -> dict[str, float]:
        rows: list[dict[str, float]] = [{} for _ in self.scales]
        for prefix in ("train", "val"):
            for row, pair in zip(rows, self._generated(prefix, members=1), strict=True):
                metrics = summary.paper_metrics(*pair)
                row |= {f"{prefix}_{name}": value for name, value in metrics.items()}
        for row, pair in zip(rows, self._generated("ensemble", VALIDATION_MEMBERS), strict=True):
            row["val_crps"] = pointwise.crps(*pair)
            row["val_spread_skill"] = pointwise.spread_skill(*pair)
            row["val_score"] = summary.selection_score(*pair)
        return {name: float(np.mean([row[name] for row in rows])) for name in rows[0]}

    def _pair(self, split: str, *limits: int) -> tuple[np.ndarray, np.ndarray]:
        """The network's input, and the stack of targets."""
        fine = stacks.stack(self.dataset.samples(split))
        steps = np.broadcast_to(np.arange(fine.shape[1])[:, None, None], fine.shape[1:])
        for limit in limits:
            steps = evenly_spaced(steps, limit)
        fine = fine.isel(time=steps[:, 0, 0]).compute()
        if not self.network.encoding.inputs:
            return block_mean(fine.values[0], self.recipe.factor), fine.values
        return self.dataset.inputs_for(fine, self.recipe.factor).values, fine.values

    def _generated(self, name: str, members: int) -> list[tuple[np.ndarray, np.ndarray]]:
        coarse, targets = self.pairs[name]
        # The same noise in every epoch, so that the curves show the weights alone.
        noise = Noise.for_array(coarse.shape[-3:], members, self.recipe.seed)
        generated = self.network.sample(coarse, noise).reshape(-1, members, *targets.shape[1:])
        return [
            summary.with_common_gaps(fields / scale, target / scale)
            for fields, target, scale in zip(generated, targets, self.scales, strict=True)
        ]


class SpaceTimeScores:
    """On the wettest part of the validation split. `val_score` is 1 − the mean ensemble FSS."""

    def __init__(self, dataset: Dataset, recipe: Recipe, method: Stitched) -> None:
        truth = dataset.wettest_period("validation", recipe.time_factor, _cells(recipe))
        coarse = dataset.inputs_for(truth, recipe.factor, recipe.time_factor)
        self.method, self.truth, self.coarse = method.placed_on(coarse), truth.values, coarse.values
        rows, columns = map(np.arange, coarse.shape[-2:])
        stamps = times.to_seconds(coarse.time.values)
        self.noise = Noise(recipe.seed, np.arange(VALIDATION_MEMBERS), stamps, rows, columns)

    def __call__(self) -> dict[str, float]:
        whole = tuple(slice(0, length) for length in self.coarse.shape[1:])
        (members,) = self.method.sample_core(self.coarse, self.noise, whole)
        pair = summary.with_common_gaps(members, self.truth)
        sums = fractions.fss_sums(
            *pair,
            thresholds=fractions.SELECTION_THRESHOLDS,
            windows=fractions.SELECTION_WINDOWS,
            steps=self.method.time_factor,
            is_ensemble=True,
        )
        return {
            "val_lsd": summary.lsd(*pair),
            "val_lsd_in_time": summary.lsd_in_time(*pair),
            "val_crps": pointwise.crps(*pair),
            "val_spread_skill": pointwise.spread_skill(*pair),
            "val_score": 1 - float(np.nan_to_num(fractions.mean_fss(sums))),
        }


class ForecastScores:
    """On validation forecasts of every lead. `val_score` is the paper's CRPS of their members."""

    def __init__(self, dataset: Dataset, recipe: VeryDeepRecipe, method: ForecastNetwork) -> None:
        forecasts, days = chosen_pairs(dataset, "validation")
        stride = -(-days.size * method.target.size // _cells(recipe))
        forecasts = stacks.select(forecasts, list(method.inputs)).isel(
            time=slice(None, None, stride)
        )
        self.method, self.forecasts = method.adapted_to(forecasts), forecasts.values
        self.truth = dataset.validation[days[::stride]].values
        self.noise = Noise(0, np.zeros(1, int), times.keys(forecasts), np.zeros(0), np.zeros(0))

    def __call__(self) -> dict[str, float]:
        members = [
            self.method.sample(one, self.noise)[0, 0] for one in self.forecasts.swapaxes(0, 1)
        ]
        pair = summary.with_common_gaps(np.stack(members), self.truth)
        scores = {
            name: pointwise.mean_of(cells) for name, cells in skill.cell_scores(*pair).items()
        }
        return {
            "val_lsd": summary.lsd(*pair),
            "val_bias": pointwise.bias(*pair),
            "val_mae": scores["mae"],
            "val_crps": scores["fair_crps"],
            "val_score": scores["crps"],
        }


def _cells(recipe: Recipe) -> int:
    return min(recipe.scored_cells or _MAX_CELLS, _MAX_CELLS)


def scores_for(
    dataset: Dataset, run: RunFolder, generator: keras.Model
) -> Callable[[], dict[str, float]]:
    """An epoch is judged through the very code that later downscales with it."""
    recipe = run.recipe
    method = method_of(run, TracedGenerator(generator, recipe, run.encoding))
    if isinstance(method, Stitched):
        return SpaceTimeScores(dataset, recipe, method)
    if isinstance(method, ForecastNetwork):
        return ForecastScores(dataset, method.recipe, method)
    assert isinstance(method, Network)
    return EpochScores(dataset, recipe, method)
