"""spateGAN-ERA5's recipe."""

import dataclasses
from typing import Any, ClassVar, Literal

from rainscalegan.recipes.recipe import FIXED, Limits, Recipe
from rainscalegan.recipes.registry import register_recipe
from rainscalegan.utils.errors import InputError


@register_recipe
@dataclasses.dataclass(frozen=True)
class SpateRecipe(Recipe):
    """spateGAN-ERA5 (Glawion et al. 2025). docs/spategan.md lists how `small` departs from it."""

    name: str = dataclasses.field(default="spategan", metadata=FIXED)
    factor: int = 12
    epochs: int = 800
    steps_per_epoch: int | None = 250
    batch_size: int = 9
    learning_rate: float = 1e-4
    beta_1: float = 0.0
    weight_decay: float = 0.01
    critic_updates: int = 1
    penalty_weight: float = 0.0
    width: int = 96
    critic_width: int = 128
    scored_cells: int | None = 2**27
    micro_batch_size: int | None = dataclasses.field(default=1, kw_only=True)
    recompute: bool = dataclasses.field(default=True, kw_only=True)
    critic_beta_2: float = 0.5
    members: int = 3
    adversarial_weight: float = 1.0
    content_loss: Literal["l1", "crps"] = "l1"
    texture_weight: float = 1.0
    """With the `crps` loss, the weight of the differences between neighbouring values."""
    window_steps: int = 16
    patch_cells: int = 28
    """The input's size in coarse steps and cells. Its middle half is downscaled."""
    edge: int = 1
    """Coarse steps and cells that inference crops from each end of an output."""
    fine_width: int = 96
    fine_blocks: int = 3
    instance_norm: bool = True
    reflection: bool = True
    from_interpolation: bool = False
    """Whether the output is a change to the interpolated input, and so free of units."""
    wet_mean: float = 0.02
    wet_quantile: float = 0.05
    """The approximate lowest mean and 66th percentile of a training window, in the data's units."""
    turned_share: float = 0.5

    _implementation: ClassVar[str] = "rainscalegan.models.spategan.model:SpateModel"
    _unused: ClassVar[tuple[str, ...]] = ("critic_updates", "penalty_weight")
    when_small: ClassVar[dict[str, Any]] = {
        "epochs": 10,
        "steps_per_epoch": 500,
        "batch_size": 6,
        "learning_rate": 2e-3,
        "critic_learning_rate": 1e-3,
        "beta_1": 0.9,
        "beta_2": 0.99,
        "critic_beta_2": 0.99,
        "decay_share": 0.7,
        "width": 32,
        "critic_width": 16,
        "scored_cells": 2**22,
        "micro_batch_size": None,
        "recompute": False,
        "members": 2,
        "adversarial_weight": 0.01,
        "content_loss": "crps",
        "window_steps": 8,
        "patch_cells": 8,
        "edge": 0,
        "fine_width": 16,
        "fine_blocks": 0,
        "instance_norm": False,
        "reflection": False,
        "from_interpolation": True,
        "wet_mean": 0.05,
        "wet_quantile": 0.0,
        "turned_share": 1.0,
    }
    limits: ClassVar[Limits] = Recipe.limits | {
        "critic_beta_2": (0, 0.9999),
        "members": (2, 16),
        "window_steps": (8, 256),
        "patch_cells": (2, 1024),
        "fine_width": (2, 2048),
        "fine_blocks": (0, 8),
        "turned_share": (0, 1),
    }
    time_factor: ClassVar[int] = 6

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.factor != 12:
            raise InputError("spategan has a factor of 12. Leave out --factor.")
        for name in ("window_steps", "patch_cells"):
            if (side := getattr(self, name)) % 4 or side // 2 - 2 * self.edge < 2:
                raise InputError(f"{name} must be a multiple of 4, and at least 4 × (edge + 1).")
