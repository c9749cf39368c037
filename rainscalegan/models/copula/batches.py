"""How the copula model's data are scaled and drawn."""

import numpy as np
import xarray as xr

from rainscalegan.arrays import held
from rainscalegan.data import grids, seasons, stacks, templates, times
from rainscalegan.data.datasets import Dataset
from rainscalegan.data.paired_days import cells_around
from rainscalegan.data.scaling import StandardScaling
from rainscalegan.errors import InputError
from rainscalegan.gan import requirements
from rainscalegan.gan.batches import Batch
from rainscalegan.gan.conditions import channels_last
from rainscalegan.gan.encoding import Encoding
from rainscalegan.models.copula.recipe import CopulaRecipe

MAX_FINE_CELLS = 2**19


def fit_encoding(recipe: CopulaRecipe, dataset: Dataset) -> Encoding:
    """Standardised predictors, with rain as its square root; and both grids."""
    requirements.require_no_static_fields(recipe, dataset)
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


def predictors(encoding: Encoding, coarse: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """(step, y, x, channel): each variable at the step before, the step itself and the next."""
    return channels_last(
        np.concatenate([encoding.coarse.scale(coarse[:, at]) for at in neighbours])
    )


def season(seconds: np.ndarray, year_seconds: float) -> np.ndarray:
    """The time of year as a point on a circle, (step, 2)."""
    angle = 2 * np.pi * (seconds / year_seconds % 1)
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1).astype(np.float32)


class DayBatches:
    """Whole fields of random steps. Dry ones count too, since the model must predict them."""

    def __init__(self, dataset: Dataset, recipe: CopulaRecipe, encoding: Encoding) -> None:
        self.recipe, self.encoding, self.shape = recipe, encoding, dataset.sample_shape
        fine: xr.DataArray = dataset.training
        self.steps_per_epoch = recipe.steps_per_epoch or max(1, len(fine) // recipe.batch_size)
        self.coarse, self.fine = held(dataset.inputs_for(fine, recipe.factor).data, fine.data)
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
