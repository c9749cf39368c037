"""What a network of forecasts sees: forecasts on the observations' grid, scaled to [0, 1]."""

import numpy as np
import xarray as xr

from rainscalegan.datasets import hindcasts
from rainscalegan.datasets.dataset import Dataset
from rainscalegan.fields import stacks, times
from rainscalegan.fields.regridding import Regridder
from rainscalegan.fields.templates import template_of
from rainscalegan.recipes.encoding import Batch, Encoding
from rainscalegan.recipes.forecasts.settings import ForecastRecipe
from rainscalegan.recipes.scaling import StandardScaling
from rainscalegan.utils.arrays import extreme, load_arrays
from rainscalegan.utils.errors import InputError

# The lead enters as exp(−lead / this), since skill falls fastest in the first days.
_LEAD_DAYS = 10.0


def chosen_pairs(
    dataset: Dataset, split: str, leads: tuple[int, ...] = ()
) -> tuple[xr.DataArray, np.ndarray]:
    """Return the forecasts that have an observation in a split, and those observations' indices.

    `leads` gives the first and last lead to keep. By default all are kept.
    """
    forecasts = hindcasts.forecasts_of(dataset)
    steps, days = hindcasts.paired(forecasts, getattr(dataset, split))
    own = np.floor(times.leads(forecasts)[steps])
    is_used = (leads[0] <= own) & (own <= leads[-1]) if leads else np.ones(own.size, bool)
    if not is_used.any():
        remedy = (
            f"Its leads are {own.min():g} to {own.max():g} days: use --set leads=FIRST,LAST."
            if own.size
            else "Change the splits, or use --set held_out_year=YEAR."
        )
        raise InputError(f"{dataset.name}: no forecast belongs to the {split} split. {remedy}")
    return forecasts.isel(time=steps[is_used]), days[is_used]


def fit_ranges(recipe: ForecastRecipe, dataset: Dataset) -> Encoding:
    """Fit the scalings. Input and output rain share one, so the residual is a rain difference."""
    if dataset.static is not None:
        raise InputError(f"The {recipe.name} recipe takes no static fields.")
    forecasts = chosen_pairs(dataset, "training", recipe.leads)[0]
    hindcasts.years_of(dataset)
    held = list(forecasts.attrs["variables"])
    predictors = held if recipe.predictors == ("all",) else recipe.predictors
    names = ["pr", *(name for name in predictors if name not in ("pr", "none"))]
    forecasts = stacks.select(forecasts, names)
    lowest, highest = (
        extreme(end, forecasts.data, (1, 2, 3, 4)).tolist() for end in (np.fmin, np.fmax)
    )
    lowest[0], highest[0] = 0.0, max(highest[0], float(dataset.training.max()))
    if flat := [
        name for name, low, high in zip(names, lowest, highest, strict=True) if not low < high
    ]:
        raise InputError(f"{flat[0]} of {dataset.name} does not vary. Leave it out.")
    widths = [high - low for low, high in zip(lowest, highest, strict=True)]
    is_rain = [True] + [False] * (len(names) - 1)
    is_root = [recipe.square_roots and rain for rain in is_rain]
    widths[0] **= 0.5 if recipe.square_roots else 1
    coarse = StandardScaling(*map(tuple, (lowest, widths, is_root, is_rain)))  # type: ignore[arg-type]
    fine = StandardScaling((0.0,), (widths[0],), (recipe.square_roots,), (True,))
    return Encoding(
        coarse,
        fine,
        None,
        None,
        inputs=forecasts.attrs["variables"],
        outputs=stacks.stack(dataset.training[:1]).attrs["variables"],
        target=template_of(dataset.training).round(4),
    )


def network_inputs(
    recipe: ForecastRecipe, encoding: Encoding, fields: np.ndarray, leads: np.ndarray
) -> np.ndarray:
    """(variable, …, time, y, x) on the fine grid → (…, time, y, x, channel), zero at sea."""
    assert encoding.target is not None
    fields[0] = np.maximum(fields[0], 0)
    channels = list(encoding.coarse.scale(fields))
    if recipe.knows_place_and_lead:
        mean = encoding.target.values
        channels += [np.sqrt(mean / np.nanmax(mean)), np.exp(-leads / _LEAD_DAYS)[:, None, None]]
    stacked = np.stack(np.broadcast_arrays(*channels), axis=-1, dtype=np.float32)
    return np.where(np.isnan(stacked).any(axis=-1, keepdims=True), 0, stacked)


class ForecastBatches:
    """Batches in which a sample is one member, or with the CRPS loss several of one forecast."""

    def __init__(self, dataset: Dataset, recipe: ForecastRecipe, encoding: Encoding) -> None:
        assert encoding.target is not None
        self.recipe, self.encoding = recipe, encoding
        forecasts, self.days = chosen_pairs(dataset, "training", recipe.leads)
        inputs = stacks.select(forecasts, list(encoding.inputs))
        self.forecasts, self.observed = load_arrays(inputs.data, dataset.training.data)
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
