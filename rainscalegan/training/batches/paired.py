"""Training batches of any variables: crops of the fine targets, each with its coarse inputs."""

import numpy as np

from rainscalegan.arrays import held
from rainscalegan.data import stacks
from rainscalegan.data.coarsening import block_mean
from rainscalegan.data.datasets import Dataset
from rainscalegan.data.samples import is_wet
from rainscalegan.training.batches.common import TRIES, Batch, turned
from rainscalegan.training.conditions import channels_last
from rainscalegan.training.encoding import Encoding
from rainscalegan.training.recipes import StochasticRecipe


class PairedBatches:
    """Where the inputs are the targets' own means, a crop may start at any fine cell."""

    def __init__(self, dataset: Dataset, recipe: StochasticRecipe, encoding: Encoding) -> None:
        self.recipe, self.encoding, self.is_tiled = recipe, encoding, dataset.is_tiled
        self.min_mean = dataset.rules.min_mean if dataset.is_rain_alone else 0
        (self.fine,), self.coarse = held(stacks.stack(dataset.training).data), None
        if dataset.covariates is not None:
            (self.coarse,) = held(dataset.inputs_for(dataset.training, recipe.factor).data)
        rows, columns = (
            min(recipe.patch_cells, length // recipe.factor) * recipe.factor
            for length in self.fine.shape[-2:]
        )
        self.shape = rows, columns
        steps = self.fine.shape[1]
        self.steps_per_epoch = recipe.steps_per_epoch or max(1, steps // recipe.batch_size)

    def __call__(self, step: int) -> Batch:
        random = np.random.default_rng([self.recipe.seed, step])
        crops = [self._crop(random) for _ in range(self.recipe.batch_size)]
        fine, coarse = (np.stack([crop[name] for crop in crops], 1) for name in ("fine", "coarse"))
        valid = ~np.isnan(fine).any(axis=0)
        condition = {
            "coarse": channels_last(self.encoding.coarse.scale(coarse)),
            "valid": channels_last(valid[None]),
        }
        if self.encoding.static is not None:
            condition["static"] = channels_last(np.stack([crop["static"] for crop in crops], 1))
        return condition, channels_last(self.encoding.fine.scale(fine)) * condition["valid"]

    def _crop(self, random: np.random.Generator) -> dict[str, np.ndarray]:
        factor = self.recipe.factor
        stride = 1 if self.coarse is None else factor
        for _ in range(TRIES):
            time = random.integers(self.fine.shape[1])
            y, x = stride * random.integers(
                np.subtract(self.fine.shape[2:], self.shape) // stride + 1
            )
            window = np.s_[..., y : y + self.shape[0], x : x + self.shape[1]]
            fine = self.fine[:, time][window]
            if is_wet(fine[0], self.min_mean) if self.min_mean else not np.isnan(fine).all():
                break
        if self.is_tiled:
            fine = turned(fine, random)
        if self.coarse is None:
            crop = {"fine": fine, "coarse": block_mean(fine, factor)}
        else:
            rows, columns = (
                slice(part.start // factor, part.stop // factor) for part in window[1:]
            )
            crop = {"fine": fine, "coarse": self.coarse[:, time, rows, columns]}
        static = self.encoding.static
        return crop if static is None else crop | {"static": static[window]}
