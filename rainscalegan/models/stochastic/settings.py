"""The recipe of Daust's stochastic GAN."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, Literal, Self

from rainscalegan.recipes.recipe import FIXED, Limits, Recipe
from rainscalegan.recipes.registry import register_recipe
from rainscalegan.utils.errors import InputError

StochasticModel = Literal[
    "S-full-CRPS",
    "S-medium-CRPS",
    "S-low-CRPS",
    "S-NC-CRPS",
    "S-full-MAE",
    "F-full-MAE",
    "F-medium-MAE",
    "F-low-MAE",
    "F-NC-MAE",
    "deterministic",
]


@register_recipe
@dataclasses.dataclass(frozen=True)
class StochasticRecipe(Recipe):
    """Daust's stochastic GAN (2024), for any variables. The defaults are his S(full, CRPS)."""

    name: str = dataclasses.field(default="stochastic", metadata=FIXED)
    epochs: int = 250
    batch_size: int = 16
    learning_rate: float = 2.5e-4
    critic_learning_rate: float = 2.5e-4
    beta_2: float = 0.99
    width: int = 64
    critic_width: int = 256
    scored_cells: int | None = 2**23
    recompute: bool = dataclasses.field(default=True, kw_only=True)
    model: StochasticModel = "S-full-CRPS"
    """Training (F: frequency separation, S: stochastic sampling), noise level and content loss."""
    realisations: int = 6
    adversarial_weight: float = 0.01
    content_weight: float = 20.0
    fair_crps: bool = False
    """Whether to use the fair CRPS. With few members, the plain one favours too little spread."""
    texture_weight: float = 0.0
    """The weight of the CRPS of differences between neighbours, which the thesis does not have."""
    fine_width: int = 64
    depth: int = 14
    """RRDBs in the coarse stream."""
    static_depth: int = 2
    dense_blocks: int = 3
    dense_layers: int = 5
    residual_scale: float = 0.2
    patch_cells: int = 16
    static_resolution: Literal["fine", "interpolated", "coarse"] = "fine"
    critic_sees_coarse: bool = True
    square_roots: bool = False
    """Whether rain, and other variables that start at zero, are modelled as their roots."""
    from_interpolation: bool = False
    """Whether a target is drawn as a change to its own covariate's interpolation."""

    _implementation: ClassVar[str] = "rainscalegan.models.stochastic.model:StochasticGanModel"
    when_small: ClassVar[dict[str, Any]] = {
        "epochs": 8,
        "steps_per_epoch": 250,
        "batch_size": 4,
        "learning_rate": 1.5e-3,
        "critic_learning_rate": 1e-3,
        "decay_share": 0.6,
        "critic_updates": 1,
        "width": 32,
        "critic_width": 64,
        "scored_cells": 2**18,
        "recompute": False,
        "adversarial_weight": 0.03,
        "fair_crps": True,
        "fine_width": 16,
        "depth": 3,
        "static_depth": 1,
        "dense_blocks": 1,
        "dense_layers": 2,
        "residual_scale": 0.7,
        "patch_cells": 4,
        "square_roots": True,
        "from_interpolation": True,
    }
    limits: ClassVar[Limits] = Recipe.limits | {
        "realisations": (2, 64),
        "fine_width": (2, 2048),
        "depth": (0, 32),
        "static_depth": (0, 32),
        "dense_blocks": (1, 16),
        "dense_layers": (1, 16),
        "patch_cells": (2, 1024),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.texture_weight and self.parts[2] != "CRPS":
            raise InputError(f"texture_weight needs a CRPS loss, which {self.model} does not have.")

    @property
    def parts(self) -> tuple[str, str, str]:
        """The model's training, noise level and content loss."""
        if self.model == "deterministic":
            return "", "none", "MAE"
        training, noise, loss = self.model.split("-")
        return training, noise.replace("NC", "covariate"), loss

    @classmethod
    def at_size(cls, size: str, changes: Mapping[str, Any]) -> Self:
        recipe = super().at_size(size, changes)
        return (
            recipe.changed(_small_without_crps(recipe) | {**changes}) if size == "small" else recipe
        )


def _small_without_crps(recipe: StochasticRecipe) -> dict[str, Any]:
    """Under an MAE only the critic rewards spread, so it is given more weight and more updates."""
    training, _, loss = recipe.parts
    if loss == "CRPS":
        return {}
    return {
        "adversarial_weight": 1.0,
        "critic_updates": 3,
        "learning_rate": 1e-3,
        "critic_learning_rate": 2e-3,
        "beta_1": 0.0,
        "beta_2": 0.9,
        "batch_size": 8 if training == "S" else 16,
    }
