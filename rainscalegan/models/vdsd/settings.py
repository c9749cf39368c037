"""The recipes of VDSR and VDSD."""

import dataclasses
from typing import Any, ClassVar, Literal

from rainscalegan.recipes.forecasts.settings import ForecastRecipe
from rainscalegan.recipes.recipe import CRITIC_SETTINGS, FIXED, Limits
from rainscalegan.recipes.registry import register_recipe


@register_recipe
@dataclasses.dataclass(frozen=True)
class VeryDeepRecipe(ForecastRecipe):
    """VDSR (Jin et al. 2023), for forecasts."""

    name: str = dataclasses.field(default="vdsr", metadata=FIXED)
    depth: int = 18

    _implementation: ClassVar[str] = "rainscalegan.models.vdsd.model:VeryDeepModel"
    _unused: ClassVar[tuple[str, ...]] = ("factor", *CRITIC_SETTINGS, "recompute")
    # The L2 loss first scales the rain down and then removes the spread. The best CRPS lies
    # between the two, and only slow, short epochs catch it.
    when_small: ClassVar[dict[str, Any]] = ForecastRecipe.when_small | {"depth": 4}
    limits: ClassVar[Limits] = ForecastRecipe.limits | {"depth": (0, 64)}


@register_recipe
@dataclasses.dataclass(frozen=True)
class VdsdRecipe(VeryDeepRecipe):
    """VDSD: the same network, with the L1 loss and all of the forecast's variables."""

    name: str = dataclasses.field(default="vdsd", metadata=FIXED)
    loss: Literal["l2", "l1", "crps"] = "l1"
    predictors: tuple[str, ...] = ("all",)

    _unused: ClassVar[tuple[str, ...]] = VeryDeepRecipe._unused
    when_small: ClassVar[dict[str, Any]] = VeryDeepRecipe.when_small | {
        "epochs": 4,
        "steps_per_epoch": 125,
        "learning_rate": 1e-3,
    }
