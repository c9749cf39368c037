"""How an epoch of a model of forecasts is judged."""

import numpy as np

from rainscalegan.data import stacks, times
from rainscalegan.data.datasets import Dataset
from rainscalegan.gan.epoch_scores import scored_cells
from rainscalegan.gan.forecasts.method import ForecastNetwork
from rainscalegan.gan.forecasts.pairs import chosen_pairs
from rainscalegan.gan.forecasts.recipe import ForecastRecipe
from rainscalegan.noise import Noise
from rainscalegan.verification import pointwise, skill, summary


class ForecastScores:
    """Scores validation forecasts at every lead. `val_score` is the CRPS of Jin et al.."""

    def __init__(self, dataset: Dataset, recipe: ForecastRecipe, method: ForecastNetwork) -> None:
        forecasts, days = chosen_pairs(dataset, "validation")
        stride = -(-days.size * method.target.size // scored_cells(recipe))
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
