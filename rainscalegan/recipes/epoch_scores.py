"""The scores computed after each epoch. The epoch with the lowest `val_score` is kept."""

import numpy as np

from rainscalegan.datasets.dataset import Dataset, evenly_spaced
from rainscalegan.fields import stacks
from rainscalegan.fields.coarsening import block_mean
from rainscalegan.recipes.recipe import Recipe
from rainscalegan.recipes.trained_model import Network
from rainscalegan.utils.noise import Noise
from rainscalegan.verification import pointwise, summary

VALIDATION_MEMBERS = 4
_MAX_ENSEMBLE_CELLS = 2**22
# The scored fields are held in memory, so their size is limited whatever the recipe asks for.
_MAX_CELLS = 2**27


class EpochScores:
    """Scores the current weights on training and validation data.

    With several target variables, each is divided by its standard deviation and the scores are
    averaged.
    """

    def __init__(self, dataset: Dataset, recipe: Recipe, network: Network) -> None:
        self.dataset, self.recipe, self.network = dataset, recipe, network
        self.pairs = {
            "train": self._pair("training", scored_cells(recipe)),
            "val": self._pair("validation", scored_cells(recipe)),
            "ensemble": self._pair("validation", scored_cells(recipe), _MAX_ENSEMBLE_CELLS),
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
        # Every epoch uses the same noise, so that the scores change only with the weights.
        noise = Noise.for_array(coarse.shape[-3:], members, self.recipe.seed)
        generated = self.network.sample(coarse, noise).reshape(-1, members, *targets.shape[1:])
        return [
            summary.with_common_gaps(fields / scale, target / scale)
            for fields, target, scale in zip(generated, targets, self.scales, strict=True)
        ]


def scored_cells(recipe: Recipe) -> int:
    return min(recipe.scored_cells or _MAX_CELLS, _MAX_CELLS)
