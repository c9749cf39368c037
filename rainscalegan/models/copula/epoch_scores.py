"""The scores of the copula model's epochs. A gap between the two CRPS shows memorising."""

import numpy as np

from rainscalegan.data import times
from rainscalegan.data.datasets import Dataset
from rainscalegan.gan.epoch_scores import scored_cells
from rainscalegan.models.copula.method import CopulaNetwork
from rainscalegan.models.copula.recipe import CopulaRecipe
from rainscalegan.noise import Noise
from rainscalegan.verification import pointwise, summary

_MEMBERS = 10


class DayScores:
    def __init__(self, dataset: Dataset, recipe: CopulaRecipe, network: CopulaNetwork) -> None:
        self.seed, self.pairs = recipe.seed, {}
        steps = max(1, min(scored_cells(recipe) // network.target.size, len(dataset.validation)))
        for split in ("training", "validation"):
            # Steps in a row, since each needs its neighbours.
            fine = getattr(dataset, split)[-steps:].compute()
            self.pairs[split] = dataset.inputs_for(fine, recipe.factor).compute(), fine.values
        self.network = network.adapted_to(self.pairs["training"][0])

    def __call__(self) -> dict[str, float]:
        members, truth = self._generated("validation")
        crps = pointwise.crps(members, truth)
        return {
            "train_crps": pointwise.crps(*self._generated("training")),
            "val_crps": crps,
            "val_spread_skill": pointwise.spread_skill(members, truth),
            "val_lsd": summary.lsd(members, truth),
            "val_score": crps,
        }

    def _generated(self, split: str) -> tuple[np.ndarray, np.ndarray]:
        coarse, truth = self.pairs[split]
        rows, columns = map(np.arange, coarse.shape[-2:])
        noise = Noise(self.seed, np.arange(_MEMBERS), times.keys(coarse), rows, columns)
        members = self.network.sample_core(coarse.values, noise, (slice(None),))[0]
        return summary.with_common_gaps(members, truth)
