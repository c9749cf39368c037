"""Training batches. Each is a function of the seed and its step, so a run can be resumed."""

from rainscalegan.data.datasets import Dataset
from rainscalegan.training.batches.common import BatchSource
from rainscalegan.training.batches.forecasts import ForecastBatches
from rainscalegan.training.batches.paired import PairedBatches
from rainscalegan.training.batches.rain import RainBatches
from rainscalegan.training.batches.windows import WindowBatches
from rainscalegan.training.encoding import Encoding
from rainscalegan.training.recipes import Recipe, SpateRecipe, StochasticRecipe, VeryDeepRecipe


def batches_for(dataset: Dataset, recipe: Recipe, encoding: Encoding) -> BatchSource:
    if isinstance(recipe, StochasticRecipe):
        return PairedBatches(dataset, recipe, encoding)
    if isinstance(recipe, SpateRecipe):
        return WindowBatches(dataset, recipe)
    if isinstance(recipe, VeryDeepRecipe):
        return ForecastBatches(dataset, recipe, encoding)
    return RainBatches(dataset, recipe, encoding)
