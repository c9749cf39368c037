"""How an epoch of spateGAN is judged."""

import numpy as np

from rainscalegan.data import times
from rainscalegan.data.datasets import Dataset
from rainscalegan.gan.epoch_scores import VALIDATION_MEMBERS, scored_cells
from rainscalegan.models.spategan.method import Stitched
from rainscalegan.models.spategan.recipe import SpateRecipe
from rainscalegan.noise import Noise
from rainscalegan.verification import fractions, pointwise, summary


class SpaceTimeScores:
    """Scores the wettest validation period. `val_score` is 1 minus the mean ensemble FSS."""

    def __init__(self, dataset: Dataset, recipe: SpateRecipe, method: Stitched) -> None:
        truth = dataset.wettest_period("validation", recipe.time_factor, scored_cells(recipe))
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
