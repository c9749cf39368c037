"""RainScaleGAN's recipe."""

import dataclasses
from typing import Literal

from rainscalegan.errors import InputError
from rainscalegan.training.recipes.common import FIXED, Recipe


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
    """Whether the two dense layers start from weights that respect position."""
    freeze_statistics_after: int | None = None
    """The step after which batch normalisation uses its moving statistics."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self.critic_updates:
            raise InputError("critic_updates must be at least 1: this recipe has no other loss.")


SIZES: dict[str, Recipe] = {
    "full": PaperRecipe(),
    "small": PaperRecipe(
        size="small",
        epochs=50,
        steps_per_epoch=400,
        batch_size=8,
        critic_learning_rate=1e-3,
        beta_1=0.0,
        beta_2=0.9,
        decay_share=0.5,
        width=128,
        critic_width=128,
        scored_cells=2**21,
        dropout=0.0,
        dry_margin=0.05,
        coarse_scaling="standard",
        local_start=True,
        freeze_statistics_after=200,
    ),
}
