"""RCAN's recipe."""

import dataclasses
from typing import Any, ClassVar, Literal

from rainscalegan.recipes.forecasts.settings import ForecastRecipe
from rainscalegan.recipes.recipe import CRITIC_SETTINGS, FIXED, Limits
from rainscalegan.recipes.registry import register_recipe


@register_recipe
@dataclasses.dataclass(frozen=True)
class RcanRecipe(ForecastRecipe):
    """The residual channel attention network, for forecasts, with its authors' sizes and loss."""

    name: str = dataclasses.field(default="rcan", metadata=FIXED)
    optimizer: Literal["sgd", "adam"] = "adam"
    loss: Literal["l2", "l1", "crps"] = "l1"
    groups: int = 10
    depth: int = 20
    """Attention blocks in each group."""
    reduction: int = 16
    """By how much the attention narrows the channels."""
    from_interpolation: bool = False
    """Whether the output is a change to the interpolated forecast."""

    _implementation: ClassVar[str] = "rainscalegan.models.rcan.model:RcanModel"
    _unused: ClassVar[tuple[str, ...]] = ("factor", *CRITIC_SETTINGS)
    when_small: ClassVar[dict[str, Any]] = ForecastRecipe.when_small | {
        "learning_rate": 1e-3,
        "groups": 2,
        "depth": 2,
        "reduction": 4,
        "from_interpolation": True,
    }
    limits: ClassVar[Limits] = ForecastRecipe.limits | {
        "groups": (1, 32),
        "depth": (0, 32),
        "reduction": (1, 16),
    }
