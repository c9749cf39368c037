"""How Daust's stochastic GAN is built and fed with any variables, and its content loss."""

import dataclasses
from typing import Any

import keras
import numpy as np
import tensorflow as tf
import xarray as xr

from rainscalegan.datasets.dataset import Dataset, is_wet
from rainscalegan.fields import grids, stacks
from rainscalegan.fields.coarsening import block_mean, repeat_cells
from rainscalegan.fields.grids import Grid
from rainscalegan.fields.regridding import cubic_weights
from rainscalegan.gan.wasserstein import WassersteinGan
from rainscalegan.models.stochastic.networks import StochasticGenerator, TwoStreamCritic
from rainscalegan.models.stochastic.settings import StochasticRecipe
from rainscalegan.nn.dense_blocks import Blocks
from rainscalegan.nn.learner import Learner
from rainscalegan.nn.losses import FAIRNESS, almost_fair_crps, differences, error_of_the_mean
from rainscalegan.recipes import building, swapping
from rainscalegan.recipes.batches import TRIES, turned
from rainscalegan.recipes.encoding import (
    Batch,
    BatchSource,
    Encoding,
    channels_last,
    ever_valid,
    static_entries,
)
from rainscalegan.recipes.model import Model
from rainscalegan.recipes.scaling import StandardScaling
from rainscalegan.utils.arrays import extreme, load_arrays
from rainscalegan.utils.errors import InputError


class StochasticGanModel(Model[StochasticRecipe]):
    def fit_encoding(self, dataset: Dataset) -> Encoding:
        """Standardise each variable. With static fields, also record them and the grid."""
        recipe = self.recipe
        fine = stacks.stack(dataset.training)
        coarse = dataset.inputs_for(fine, recipe.factor)
        inputs, outputs = coarse.attrs["variables"], fine.attrs["variables"]
        coarse_scaling, fine_scaling = (_fit_standard(stack, recipe) for stack in (coarse, fine))
        if recipe.from_interpolation:
            coarse_scaling = coarse_scaling.borrowing(fine_scaling, own_covariates(inputs, outputs))
        encoding = Encoding(
            coarse_scaling, fine_scaling, None, None, inputs=inputs, outputs=outputs
        )
        if dataset.static is None:
            return encoding
        if dataset.is_tiled:
            raise InputError("Static fields need one fixed domain, without tiles.")
        maps = dataset.static.to_dataarray().values
        if recipe.static_resolution != "fine":
            maps = block_mean(maps, recipe.factor)
            rows, columns = (cubic_weights(length, recipe.factor) for length in maps.shape[1:])
            is_smooth = recipe.static_resolution == "interpolated"
            maps = rows @ maps @ columns.T if is_smooth else repeat_cells(maps, recipe.factor)
        return dataclasses.replace(
            encoding,
            grid=Grid.of(coarse),
            valid=ever_valid(fine.data.sum(axis=0)),
            **static_entries(dataset.static, maps),
        )

    def batches(self, dataset: Dataset, encoding: Encoding) -> BatchSource:
        return PairedBatches(dataset, self.recipe, encoding)

    def build_generator(self, encoding: Encoding) -> keras.Model:
        recipe = self.recipe
        assert isinstance(encoding.fine, StandardScaling)
        return swapping.make(
            recipe.generator_class,
            StochasticGenerator,
            factor=recipe.factor,
            floors=tuple(encoding.fine.floors),
            noise=recipe.parts[1],
            width=recipe.width,
            fine_width=recipe.fine_width,
            depth=recipe.depth,
            static_depth=recipe.static_depth,
            static_resolution=recipe.static_resolution if encoding.static_fields else None,
            blocks=Blocks(recipe.dense_blocks, recipe.dense_layers, recipe.residual_scale),
            sources=_interpolated_covariates(recipe, encoding),
        )

    def build_learner(self, encoding: Encoding, fine_shape: tuple[int, int]) -> Learner:
        recipe = self.recipe
        generator = building.build_generator(recipe, encoding)
        critic = swapping.make(
            recipe.critic_class,
            TwoStreamCritic,
            factor=recipe.factor,
            width=recipe.critic_width,
            sees_coarse=recipe.critic_sees_coarse,
            sources=_interpolated_covariates(recipe, encoding),
        )
        gan = swapping.make(
            recipe.gan_class,
            WassersteinGan,
            generator,
            building.critic_with_weights(critic, encoding, recipe.factor, fine_shape),
            critic_updates=recipe.critic_updates,
            penalty_weight=recipe.penalty_weight,
            **_content(recipe),
        )
        gan.compile(*building.adam_optimizers(recipe))
        return gan


def _content(recipe: StochasticRecipe) -> dict[str, Any]:
    training, _, loss = recipe.parts
    members = recipe.realisations if training == "S" else 1
    return {
        "content_loss": StochasticLoss(
            recipe.content_weight,
            members,
            is_crps=loss == "CRPS",
            is_fair=recipe.fair_crps,
            separation_cells=recipe.factor if training == "F" else 1,
            texture_weight=recipe.texture_weight,
        ),
        "members": members,
        "judged_members": 1,
        "adversarial_weight": recipe.adversarial_weight,
    }


def _interpolated_covariates(
    recipe: StochasticRecipe, encoding: Encoding
) -> tuple[int | None, ...]:
    return own_covariates(encoding.inputs, encoding.outputs) if recipe.from_interpolation else ()


def own_covariates(inputs: stacks.Variables, outputs: stacks.Variables) -> tuple[int | None, ...]:
    """For each target, the index of the covariate with its name and units, if there is one."""
    known = [(name, attributes["units"]) for name, attributes in inputs.items()]
    wanted = [(name, attributes["units"]) for name, attributes in outputs.items()]
    return tuple(known.index(target) if target in known else None for target in wanted)


def _fit_standard(stack: xr.DataArray, recipe: StochasticRecipe) -> StandardScaling:
    is_root, is_floored = [], []
    for values, (name, attributes) in zip(
        stack.data, stack.attrs["variables"].items(), strict=True
    ):
        lowest, highest = (extreme(end, values, None) for end in (np.fmin, np.fmax))
        if not lowest < highest:
            raise InputError(
                f"{name} of {grids.name_of(stack)} does not vary over the training split. Leave "
                "it out."
            )
        starts_at_zero = stacks.is_rain(attributes) or 0 <= lowest < 0.01 * np.nanmean(values)
        is_floored.append(bool(starts_at_zero))
        is_root.append(bool(starts_at_zero and recipe.square_roots))
    return StandardScaling.fit(stack.data, is_root, is_floored)


class PairedBatches:
    """Batches of fine crops with their coarse inputs.

    Without covariates, the inputs are the coarsened targets, so a crop may start at any fine cell.
    """

    def __init__(self, dataset: Dataset, recipe: StochasticRecipe, encoding: Encoding) -> None:
        self.recipe, self.encoding, self.is_tiled = recipe, encoding, dataset.is_tiled
        self.min_mean = dataset.rules.min_mean if dataset.is_rain_alone else 0
        (self.fine,), self.coarse = load_arrays(stacks.stack(dataset.training).data), None
        if dataset.covariates is not None:
            (self.coarse,) = load_arrays(dataset.inputs_for(dataset.training, recipe.factor).data)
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


@dataclasses.dataclass(frozen=True)
class StochasticLoss:
    """The content term of Daust's equation 2.14. `fake` holds one batch for each realisation."""

    weight: float
    realisations: int
    is_crps: bool
    is_fair: bool
    separation_cells: int
    """Frequency separation: the loss sees only means over blocks of this side."""
    texture_weight: float = 0.0

    def __call__(self, real: tf.Tensor, fake: tf.Tensor) -> tf.Tensor:
        if (side := self.separation_cells) > 1:
            real, fake = (tf.nn.avg_pool2d(fields, side, side, "VALID") for fields in (real, fake))
        members = tf.stack(tf.split(fake, self.realisations))
        if not self.is_crps:
            return self.weight * error_of_the_mean(members, real)
        fairness = FAIRNESS * self.is_fair
        loss = almost_fair_crps(members, real, fairness)
        # The CRPS of single cells is as low for a chequerboard as for a smooth field.
        for axis in (-3, -2) if self.texture_weight else ():
            steps = differences(members, axis), differences(real, axis)
            loss += self.texture_weight * almost_fair_crps(*steps, fairness)
        return self.weight * loss
