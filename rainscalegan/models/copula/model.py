"""How the copula model is built, fed, trained and scored."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import keras
import numpy as np
import tensorflow as tf
import xarray as xr

from rainscalegan.baselines.downscaler import Downscaler
from rainscalegan.datasets.dataset import Dataset
from rainscalegan.datasets.paired_days import cells_around, with_paired_days
from rainscalegan.fields import grids, seasons, stacks, templates, times
from rainscalegan.models.copula.downscaler import (
    CopulaNetwork,
    Mixture,
    fit_record,
    predictors,
    season,
)
from rainscalegan.models.copula.networks import CopulaGenerator
from rainscalegan.models.copula.settings import CopulaRecipe
from rainscalegan.nn.learner import Learner
from rainscalegan.nn.losses import almost_fair_crps, differences
from rainscalegan.recipes import batches, building
from rainscalegan.recipes.encoding import Batch, BatchSource, Encoding, channels_last
from rainscalegan.recipes.epoch_scores import scored_cells
from rainscalegan.recipes.model import Model
from rainscalegan.recipes.scaling import StandardScaling
from rainscalegan.recipes.trained_model import Generate
from rainscalegan.utils.arrays import load_arrays
from rainscalegan.utils.errors import InputError
from rainscalegan.utils.noise import Noise
from rainscalegan.verification import pointwise, summary

MAX_FINE_CELLS = 2**19
LEVELS = 3
MEMBERS = 2

_AVERAGING_EVERY = 10
_SCORED_MEMBERS = 10


class CopulaModel(Model[CopulaRecipe]):
    def paired(self, dataset: Dataset, covariates: Any) -> Dataset:
        batches.require_no_forecasts(dataset)
        return with_paired_days(dataset, covariates, self.recipe.factor)

    def fit_encoding(self, dataset: Dataset) -> Encoding:
        """Standardised predictors, with rain as its square root; and both grids."""
        recipe = self.recipe
        batches.require_no_static_fields(recipe, dataset)
        assert dataset.covariates is not None
        fine = dataset.samples("training")
        if fine[0].size > MAX_FINE_CELLS:
            raise InputError(
                f"{dataset.name} has {fine[0].size:,} cells, and the {recipe.name} recipe takes at "
                f"most {MAX_FINE_CELLS:,}. Crop it with `rainscalegan prepare --bbox`."
            )
        coarse = dataset.inputs_for(dataset.training, recipe.factor)
        inputs = coarse.attrs["variables"]
        is_rain = [stacks.is_rain(attributes) for attributes in inputs.values()]
        scaling = StandardScaling.fit(coarse.data, is_rain, is_rain)
        for name, width in zip(inputs, scaling.width, strict=True):
            if not width > 0:
                raise InputError(f"{grids.name_of(coarse)}: {name} never varies. Leave it out.")
        # As `scaling.json` stores it, so that a loaded run repeats what was validated.
        target = templates.as_stored(templates.template_of(dataset.training))
        return Encoding(
            scaling,
            StandardScaling.fit(fine.data[None], [True], [True]),
            fine.units,
            None,
            inputs=inputs,
            outputs=stacks.stack(fine).attrs["variables"],
            step_seconds=fine.time.attrs[times.STEP],
            step_start=times.step_start(fine),
            target=target,
            cells=cells_around(target, recipe.factor),
            months=tuple(np.unique(seasons.months_of(dataset.covariates)).tolist()),
        )

    def batches(self, dataset: Dataset, encoding: Encoding) -> BatchSource:
        return DayBatches(dataset, self.recipe, encoding)

    def build_generator(self, encoding: Encoding) -> keras.Model:
        recipe = self.recipe
        assert encoding.cells is not None and encoding.target is not None
        typical_root = np.sqrt(np.nan_to_num(encoding.target.values)) / encoding.fine.width[0]
        generator = CopulaGenerator(
            encoding.cells.shape,
            typical_root.astype(np.float32),
            recipe.factor,
            width=recipe.width,
            depth=recipe.depth,
            networks=recipe.networks,
            dropout=recipe.dropout,
        )
        specs = self.inference(generator, encoding)[1]
        blank = tf.nest.map_structure(lambda spec: tf.zeros((1, *spec.shape[1:])), specs)
        generator.distributions(blank[0], training=True)
        generator(*blank)
        for network in generator.averaged:
            network.trainable = False
        return generator

    def build_learner(self, encoding: Encoding, fine_shape: tuple[int, int]) -> Learner:
        learner = CopulaLearner(self.build_generator(encoding))
        optimizer = building.adam_optimizers(self.recipe)[0]
        optimizer.exclude_from_weight_decay(learner.generator.random_field.weights)
        learner.compile(optimizer)
        return learner

    def before_step(self, learner: Learner, step: int) -> bool:
        """Average the weights over the last third of the steps so far, and at most 1,000."""
        if step < _AVERAGING_EVERY or not step % _AVERAGING_EVERY:
            learner.generator.average(min(1.0, _AVERAGING_EVERY / min(1 + step / 3, 1000)))
        return False

    def inference(self, generator: keras.Model, encoding: Encoding) -> tuple[Callable, tuple]:
        assert encoding.cells is not None
        condition = {
            "coarse": tf.TensorSpec((None, *encoding.cells.shape, 3 * len(encoding.inputs))),
            "season": tf.TensorSpec((None, 2)),
        }
        noise = [tf.TensorSpec((None, *shape)) for shape in generator.noise_shapes((1, 1))]
        return lambda *inputs: generator(*inputs), (condition, noise)

    def downscaler(self, name: str, encoding: Encoding, generate: Generate) -> Downscaler:
        return CopulaNetwork(name, encoding, generate)

    def fit_record(self, dataset: Dataset) -> dict[str, np.ndarray]:
        return fit_record(dataset) if self.recipe.analogue_share else {}

    def with_record(self, downscaler: Any, record: Mapping[str, np.ndarray]) -> Downscaler:
        return Mixture.of(downscaler, record, self.recipe.analogue_share)

    def epoch_scores(self, dataset: Dataset, downscaler: Any) -> Callable[[], dict[str, float]]:
        return DayScores(dataset, self.recipe, downscaler)


class CopulaLearner(Learner):
    def generator_loss(self, condition: dict[str, tf.Tensor], real: tf.Tensor) -> tf.Tensor:
        root, valid = tf.sqrt(real[..., 0]), condition["valid"][..., 0]
        centre, spread = self.generator.distributions(condition, training=True)
        marginal = marginal_crps(centre, spread, root, valid, self._levels(root))
        count = MEMBERS * tf.shape(root)[0]
        noise = [
            self._draw(tf.random.stateless_normal, (count, *shape))
            for shape in self.generator.noise_shapes(root.shape[1:])
        ]
        # The correlations must not buy a better texture with worse distributions.
        roots = self.generator.root_of_rain(*map(tf.stop_gradient, (centre, spread)), noise)
        return marginal + structure_crps(tf.stack(tf.split(roots, MEMBERS)), root, valid)

    def _levels(self, root: tf.Tensor) -> tf.Tensor:
        """For each cell, a random probability from each of `LEVELS` equal parts of (0, 1)."""
        uniform = functools.partial(tf.random.stateless_uniform, minval=1e-3, maxval=1 - 1e-3)
        offsets = self._draw(uniform, tf.unstack(tf.shape(root)))
        return tf.stack([(level + offsets) / LEVELS for level in range(LEVELS)])[:, None]


class DayBatches:
    """Whole fields of random steps. Dry ones count too, since the model must predict them."""

    def __init__(self, dataset: Dataset, recipe: CopulaRecipe, encoding: Encoding) -> None:
        self.recipe, self.encoding, self.shape = recipe, encoding, dataset.sample_shape
        fine: xr.DataArray = dataset.training
        self.steps_per_epoch = recipe.steps_per_epoch or max(1, len(fine) // recipe.batch_size)
        self.coarse, self.fine = load_arrays(
            dataset.inputs_for(fine, recipe.factor).data, fine.data
        )
        seconds = times.to_seconds(fine.time.values)
        self.neighbours = times.neighbouring_steps(seconds, fine.time.attrs[times.STEP])
        self.season = season(seconds, times.year_seconds(fine))

    def __call__(self, step: int) -> Batch:
        random = np.random.default_rng([self.recipe.seed, step])
        chosen = random.integers(len(self.fine), size=self.recipe.batch_size)
        coarse = predictors(self.encoding, self.coarse, self.neighbours[:, chosen])
        coarse += self.recipe.input_noise * random.standard_normal(coarse.shape, np.float32)
        fine = self.fine[chosen][None] / np.float32(self.encoding.fine.width[0] ** 2)
        condition = {
            "coarse": coarse,
            "season": self.season[chosen],
            "valid": channels_last(~np.isnan(fine)),
        }
        return condition, channels_last(fine)


def marginal_crps(
    centre: tf.Tensor, spread: tf.Tensor, root: tf.Tensor, valid: tf.Tensor, levels: tf.Tensor
) -> tf.Tensor:
    """The CRPS of √rain: twice the pinball loss of its quantiles, averaged over their levels.

    Rain has the same quantiles squared, but its own CRPS would learn from a few storms alone.
    """
    excess = tf.nn.relu(centre + spread * tf.math.ndtri(levels)) - root
    pinball = tf.nn.relu(excess) - levels * excess
    return 2 * tf.reduce_mean(valid * pinball)


def structure_crps(members: tf.Tensor, truth: tf.Tensor, valid: tf.Tensor) -> tf.Tensor:
    """The CRPS of a field's mean jump between neighbours, in blocks of 1, 2, 4, … cells."""
    fields, total = tf.concat([members, truth[None]], 0) * valid, 0.0
    while min(fields.shape[-2:]) >= 2:
        for axis in (-2, -1):
            # Both cells of a pair must have the same share of observations, as inland cells do.
            steps = differences(fields, axis) * tf.cast(differences(valid, axis) == 0, tf.float32)
            jumps = tf.reduce_mean(tf.abs(steps), axis=(-2, -1))
            total += almost_fair_crps(jumps[:-1], jumps[-1], fairness=1)
        fields, valid = _halved(fields), _halved(valid)
    return total + almost_fair_crps(fields[:-1], fields[-1], fairness=1)


def _halved(fields: tf.Tensor) -> tf.Tensor:
    rows, columns = (length // 2 for length in fields.shape[-2:])
    fields = (fields[..., : 2 * rows : 2, :] + fields[..., 1::2, :]) / 2
    return (fields[..., : 2 * columns : 2] + fields[..., 1::2]) / 2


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
        noise = Noise(self.seed, np.arange(_SCORED_MEMBERS), times.keys(coarse), rows, columns)
        members = self.network.sample_core(coarse.values, noise, (slice(None),))[0]
        return summary.with_common_gaps(members, truth)
