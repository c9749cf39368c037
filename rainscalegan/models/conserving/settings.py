"""The conserving model's recipe."""

import dataclasses
from typing import Any, ClassVar, Literal

from rainscalegan.recipes.recipe import FIXED, Limits, Recipe
from rainscalegan.recipes.registry import register_recipe


@register_recipe
@dataclasses.dataclass(frozen=True)
class ConservingRecipe(Recipe):
    """The conserving generator, trained on the ensemble's CRPS and a small critic."""

    name: str = dataclasses.field(default="conserving", metadata=FIXED)
    epochs: int = 200
    steps_per_epoch: int | None = 250
    batch_size: int = 32
    learning_rate: float = 1e-3
    critic_learning_rate: float = 1e-3
    beta_2: float = 0.99
    weight_decay: float = 0.1
    decay_share: float = 0.7
    critic_updates: int = 1
    width: int = 128
    critic_width: int = 64
    scored_cells: int | None = 2**20
    depth: int = 6
    """The number of residual blocks on the coarse grid."""
    patch_cells: int = 16
    """Coarse cells along each side of a training crop."""
    members: int = 2
    root_weight: float = 1.0
    texture_weight: float = 0.5
    roughness_weight: float = 1.0
    spectrum_weight: float = 0.02
    peak_weight: float = 0.005
    adversarial_weight: float = 0.005
    position_maps: Literal["auto", "on", "off"] = "auto"
    """Whether to learn maps of local effects. `auto` does so given at least 365 time steps."""
    shifted_share: float = 0.8
    """With position maps, the share of crops that are shifted before coarsening, for variety."""
    blended_share: float = 0.0
    """The share of crops to which a weaker crop is added, from the same place if there are maps."""
    accumulations: tuple[int, ...] = (1,)
    """Also train on means over this many steps."""
    poolings: tuple[int, ...] = (1,)
    """Also train on means over this many cells along each side."""

    _implementation: ClassVar[str] = "rainscalegan.models.conserving.model:ConservingModel"
    _unused: ClassVar[tuple[str, ...]] = ("recompute",)
    when_small: ClassVar[dict[str, Any]] = {
        "epochs": 20,
        "batch_size": 16,
        "learning_rate": 2e-3,
        "width": 64,
        "depth": 3,
        "patch_cells": 8,
    }
    limits: ClassVar[Limits] = Recipe.limits | {
        "depth": (0, 32),
        "patch_cells": (2, 1024),
        "members": (2, 16),
        "shifted_share": (0, 1),
        "blended_share": (0, 1),
        "accumulations": (1, 10**4),
        "poolings": (1, 64),
    }

    def _when_fine_tuning(self, parent: Any) -> dict[str, Any]:
        # It is to learn this rain and no other, and has maps only if the parent's weights do.
        plain = {"accumulations": (1,), "poolings": (1,), "steps_per_epoch": 100}
        return plain | {"position_maps": "on" if parent.grid else "off"}
