"""The base of the recipes for seasonal forecasts."""

import dataclasses
from typing import Any, ClassVar, Literal

from rainscalegan.recipes.recipe import Limits, Recipe
from rainscalegan.utils.errors import InputError


@dataclasses.dataclass(frozen=True)
class ForecastRecipe(Recipe):
    """The protocol of Jin et al. (2023). A model adds `build_generator`.

    Its network takes each member, interpolated to the observations' grid, so the factor has no
    effect.
    """

    epochs: int = 50
    batch_size: int = 16
    learning_rate: float = 1e-4
    width: int = 64
    scored_cells: int | None = 2**24
    optimizer: Literal["sgd", "adam"] = "sgd"
    """SGD takes `beta_1` as its momentum."""
    loss: Literal["l2", "l1", "crps"] = "l2"
    members: int = 5
    """Under `crps`, how many of a forecast's members are scored together."""
    predictors: tuple[str, ...] = ("none",)
    """The forecast variables besides rain: their names, `all` or `none`."""
    leads: tuple[int, ...] = (0, 6)
    """The first and last lead to train on, in days."""
    held_out_year: int | None = None
    """Test on this year's forecasts and validate on the year before, in place of the splits."""
    patch_cells: int = 1024
    """Fine cells along each side of a training crop."""
    square_roots: bool = False
    knows_place_and_lead: bool = False
    """Whether the lead and the training days' mean rain are inputs too."""

    _implementation: ClassVar[str] = "rainscalegan.recipes.forecasts.model:ForecastModel"
    when_small: ClassVar[dict[str, Any]] = {
        "epochs": 25,
        "steps_per_epoch": 20,
        "optimizer": "adam",
        "decay_share": 0.7,
        "width": 16,
        "patch_cells": 32,
        "scored_cells": 2**18,
    }
    limits: ClassVar[Limits] = Recipe.limits | {
        "members": (2, 16),
        "leads": (0, 400),
        "patch_cells": (2, 1024),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.leads) != 2 or self.leads[0] > self.leads[1]:
            raise InputError("leads must be the first and the last lead, such as 0,6.")
