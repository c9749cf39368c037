"""Training batches of forecasts on the observations' grid."""

import numpy as np

from rainscalegan.arrays import held
from rainscalegan.data import stacks, times
from rainscalegan.data.datasets import Dataset
from rainscalegan.data.regridding import Regridder
from rainscalegan.errors import InputError
from rainscalegan.gan.batches import Batch
from rainscalegan.gan.encoding import Encoding
from rainscalegan.gan.forecasts.pairs import chosen_pairs, network_inputs
from rainscalegan.gan.forecasts.recipe import ForecastRecipe


class ForecastBatches:
    """Batches in which a sample is one member, or with the CRPS loss several of one forecast."""

    def __init__(self, dataset: Dataset, recipe: ForecastRecipe, encoding: Encoding) -> None:
        assert encoding.target is not None
        self.recipe, self.encoding = recipe, encoding
        forecasts, self.days = chosen_pairs(dataset, "training", recipe.leads)
        inputs = stacks.select(forecasts, list(encoding.inputs))
        self.forecasts, self.observed = held(inputs.data, dataset.training.data)
        self.leads = times.leads(forecasts)
        self.regrid = Regridder.between(forecasts, encoding.target)
        available = self.forecasts.shape[1]
        self.members = min(recipe.members, available) if recipe.loss == "crps" else 1
        if recipe.loss == "crps" and available < 2:
            raise InputError(
                f"{dataset.name} has one member, and the CRPS of an ensemble takes two."
            )
        rows, columns = (min(recipe.patch_cells, length) for length in encoding.target.shape)
        self.shape = rows, columns
        samples = available * len(self.days) // self.members
        self.steps_per_epoch = recipe.steps_per_epoch or max(1, samples // recipe.batch_size)

    def __call__(self, step: int) -> Batch:
        random, size = np.random.default_rng([self.recipe.seed, step]), self.recipe.batch_size
        steps = random.integers(len(self.days), size=size)
        members = random.random((self.forecasts.shape[1], size)).argsort(axis=0)[: self.members]
        fields = self.regrid(self.forecasts[:, members, steps])
        inputs = network_inputs(self.recipe, self.encoding, fields, self.leads[steps])
        observed = self.observed[self.days[steps]]
        valid = ~np.isnan(observed + fields.sum(axis=(0, 1)))
        # The loss is on rain, also where the network works on its root.
        scaled = self.encoding.fine.scale(np.nan_to_num(observed)[None])[0] ** (
            1 + self.recipe.square_roots
        )
        corners = random.integers(np.subtract(observed.shape[1:], self.shape) + 1, size=(size, 2))

        def cropped(values: np.ndarray) -> np.ndarray:
            crops = [
                values[..., index, y : y + self.shape[0], x : x + self.shape[1], :]
                for index, (y, x) in enumerate(corners)
            ]
            return np.stack(crops, dtype=np.float32)

        condition = {"inputs": cropped(inputs), "valid": cropped(valid[..., None])}
        return condition, cropped(scaled[..., None])
