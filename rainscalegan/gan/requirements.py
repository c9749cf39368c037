"""What most recipes require of their training data."""

from typing import Any

from rainscalegan.data import times
from rainscalegan.data.coarsening import require_divisible
from rainscalegan.data.datasets import Dataset
from rainscalegan.errors import InputError
from rainscalegan.gan.recipe import Recipe
from rainscalegan.gan.registry import DEFAULT_WITH_COVARIATES, RECIPE_FOR


def on_nested_grids(recipe: Recipe, dataset: Dataset, covariates: Any) -> Dataset:
    """Attach any covariates to the data set. The fine grid must subdivide their grid."""
    factors = recipe.factor, recipe.time_factor
    own = dataset.rules.factor, dataset.rules.time_factor
    require_no_forecasts(dataset)
    require_divisible(dataset.samples("validation"), recipe.factor)
    if covariates is not None:
        dataset = dataset.with_covariates(covariates, *factors)
        require_no_forecasts(dataset)
    elif dataset.covariates is not None and factors != own:
        raise InputError(
            f"The covariates of {dataset.name} are for a factor of {own[0]}, and of {own[1]} in "
            "time. Leave out --factor, or choose another recipe."
        )
    return dataset


def require_no_forecasts(dataset: Dataset) -> None:
    if dataset.covariates is not None and times.is_forecast(dataset.covariates):
        raise InputError(
            f"The covariates of {dataset.name} are forecasts. Use --recipe "
            f"{RECIPE_FOR['forecasts']}."
        )


def require_rain_alone(recipe: Recipe, dataset: Dataset) -> None:
    if not dataset.is_rain_alone or dataset.covariates is not None:
        or_default = f", or {DEFAULT_WITH_COVARIATES} for a reanalysis" * dataset.is_rain_alone
        raise InputError(
            f"The {recipe.name} recipe takes fine rain alone, without other variables or "
            f"covariates. Use --recipe {RECIPE_FOR['any variables']}{or_default}."
        )


def require_no_static_fields(recipe: Recipe, dataset: Dataset) -> None:
    if dataset.static is not None:
        raise InputError(
            f"The {recipe.name} recipe takes no static fields. Use --recipe "
            f"{RECIPE_FOR['static fields']}."
        )
