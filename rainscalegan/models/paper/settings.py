"""RainScaleGAN's recipe."""

import dataclasses
from typing import Any, ClassVar, Literal

from rainscalegan.recipes.recipe import FIXED, Limits, Recipe
from rainscalegan.recipes.registry import register_recipe
from rainscalegan.utils.errors import InputError


@register_recipe
@dataclasses.dataclass(frozen=True)
class PaperRecipe(Recipe):
    """RainScaleGAN (Iotti et al. 2025). docs/models.md lists how `small` departs from it."""

    name: str = dataclasses.field(default="paper", metadata=FIXED)
    noise_size: int = 113
    noise_scale: float = 1.0
    dropout: float = 0.2
    dry_margin: float = 0.0
    """How far the fine scaling reaches below zero rain, as a share of its range."""
    coarse_scaling: Literal["min-max", "standard"] = "min-max"
    local_start: bool = False
    """Whether the generator's dense layer starts local, and the critic's as an average."""
    freeze_statistics_after: int | None = None
    """The step after which batch normalisation uses its moving statistics."""
    crps_weight: float = 0.0
    """The weight of the CRPS of two members, which rewards spread. The paper has no such loss."""

    _implementation: ClassVar[str] = "rainscalegan.models.paper.model:PaperModel"
    _unused: ClassVar[tuple[str, ...]] = ("recompute",)
    when_small: ClassVar[dict[str, Any]] = {
        "epochs": 50,
        "steps_per_epoch": 400,
        "batch_size": 8,
        "critic_learning_rate": 1e-3,
        "beta_1": 0.0,
        "beta_2": 0.9,
        "decay_share": 0.5,
        "width": 128,
        "critic_width": 128,
        "scored_cells": 2**21,
        "dropout": 0.0,
        "dry_margin": 0.05,
        "coarse_scaling": "standard",
        "local_start": True,
        "freeze_statistics_after": 200,
    }
    limits: ClassVar[Limits] = Recipe.limits | {
        "noise_size": (1, 10**5),
        "dropout": (0, 0.9),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.critic_updates:
            raise InputError(
                "critic_updates must be at least 1: this model learns from its critic."
            )
