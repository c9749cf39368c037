"""The recipes of VDSR and VDSD."""

import dataclasses
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from rainscalegan.recipes.forecasts.settings import ForecastRecipe
from rainscalegan.recipes.recipe import FIXED, Limits
from rainscalegan.recipes.registry import register_recipe

if TYPE_CHECKING:
    import keras

    from rainscalegan.recipes.encoding import Encoding


@register_recipe
@dataclasses.dataclass(frozen=True)
class VeryDeepRecipe(ForecastRecipe):
    """VDSR (Jin et al. 2023), for forecasts."""

    name: str = dataclasses.field(default="vdsr", metadata=FIXED)
    depth: int = 18

    # The L2 loss first scales the rain down and then removes the spread. The best CRPS lies
    # between the two, and only slow, short epochs catch it.
    when_small: ClassVar[dict[str, Any]] = ForecastRecipe.when_small | {"depth": 4}
    limits: ClassVar[Limits] = ForecastRecipe.limits | {"depth": (0, 32)}

    def build_generator(self, encoding: "Encoding") -> "keras.Model":
        from rainscalegan.models.vdsd.networks import VeryDeepNetwork
        from rainscalegan.recipes.forecasts.model import with_weights

        return with_weights(VeryDeepNetwork(width=self.width, depth=self.depth), self, encoding)


@register_recipe
@dataclasses.dataclass(frozen=True)
class VdsdRecipe(VeryDeepRecipe):
    """VDSD: the same network, with the L1 loss and all of the forecast's variables."""

    name: str = dataclasses.field(default="vdsd", metadata=FIXED)
    loss: Literal["l2", "l1", "crps"] = "l1"
    predictors: tuple[str, ...] = ("all",)

    when_small: ClassVar[dict[str, Any]] = VeryDeepRecipe.when_small | {
        "epochs": 4,
        "steps_per_epoch": 125,
        "learning_rate": 1e-3,
    }
