"""The conserving model's recipe."""

import dataclasses
from typing import Literal

from rainscalegan.training.recipes.common import FIXED, Recipe


@dataclasses.dataclass(frozen=True)
class ConservingRecipe(Recipe):
    """The conserving generator, trained on the ensemble's CRPS and a small critic."""

    name: str = dataclasses.field(default="conserving", metadata=FIXED)
    depth: int = 3
    """Residual blocks on the coarse grid."""
    patch_cells: int = 8
    """Coarse cells along each side of a training crop."""
    members: int = 2
    root_weight: float = 1.0
    texture_weight: float = 0.5
    roughness_weight: float = 1.0
    spectrum_weight: float = 0.02
    peak_weight: float = 0.005
    adversarial_weight: float = 0.005
    position_maps: Literal["auto", "on", "off"] = "auto"
    """Learn what is particular to each place. `auto` does so from 365 training steps."""
    shifted_share: float = 0.8
    """With position maps, the share of crops coarsened off the grid, so that days serve again."""
    blended_share: float = 0.0
    """The share of crops that get a weaker one added; with position maps, of the same place."""
    accumulations: tuple[int, ...] = (1,)
    """Also train on means over this many steps."""
    poolings: tuple[int, ...] = (1,)
    """Also train on means over this many cells along each side."""


_SMALL = ConservingRecipe(
    size="small",
    epochs=20,
    steps_per_epoch=250,
    batch_size=16,
    learning_rate=2e-3,
    critic_learning_rate=1e-3,
    beta_2=0.99,
    weight_decay=0.1,
    decay_share=0.7,
    critic_updates=1,
    width=64,
    critic_width=64,
    scored_cells=2**20,
)
SIZES: dict[str, Recipe] = {
    "small": _SMALL,
    "full": dataclasses.replace(
        _SMALL,
        size="full",
        epochs=200,
        batch_size=32,
        learning_rate=1e-3,
        width=128,
        depth=6,
        patch_cells=16,
    ),
}
