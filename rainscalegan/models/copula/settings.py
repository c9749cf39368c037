"""The copula model's recipe."""

import dataclasses
from typing import Any, ClassVar, Literal

from rainscalegan.recipes.recipe import CRITIC_SETTINGS, FIXED, Limits, Recipe
from rainscalegan.recipes.registry import register_recipe


@register_recipe
@dataclasses.dataclass(frozen=True)
class CopulaRecipe(Recipe):
    """A network from coarse predictors to each fine cell's distribution, trained on its CRPS."""

    name: str = dataclasses.field(default="copula", metadata=FIXED)
    epochs: int = 50
    steps_per_epoch: int | None = 1000
    batch_size: int = 32
    learning_rate: float = 1e-3
    beta_2: float = 0.99
    weight_decay: float = 0.5
    decay_share: float = 0.9
    width: int = 64
    precision: Literal["auto", "float32", "bfloat16", "float16"] = "float32"
    scored_cells: int | None = 2**20
    depth: int = 1
    """Residual convolutions on the coarse grid."""
    networks: int = 4
    """How many networks learn side by side. Their predictions are averaged."""
    dropout: float = 0.2
    input_noise: float = 0.4
    """The noise added to the predictors in training, in their standard deviations."""
    analogue_share: float = 0.0
    """The chance that a member is a corrected analogue. The run then holds the observations."""

    _implementation: ClassVar[str] = "rainscalegan.models.copula.model:CopulaModel"
    regrids_inputs: ClassVar[bool] = True
    _unused: ClassVar[tuple[str, ...]] = (*CRITIC_SETTINGS, "recompute")
    when_new: ClassVar[dict[str, Any]] = {"analogue_share": 0.5}
    when_small: ClassVar[dict[str, Any]] = {"epochs": 4, "width": 16, "networks": 3}
    limits: ClassVar[Limits] = Recipe.limits | {
        "depth": (0, 16),
        "networks": (1, 32),
        "dropout": (0, 0.9),
        "analogue_share": (0, 1),
    }
