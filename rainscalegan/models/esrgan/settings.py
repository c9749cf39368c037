"""ESRGAN's recipe."""

import dataclasses
from typing import Any, ClassVar, Literal

from rainscalegan.recipes.forecasts.settings import ForecastRecipe
from rainscalegan.recipes.recipe import FIXED, Limits
from rainscalegan.recipes.registry import register_recipe
from rainscalegan.utils.errors import InputError


@register_recipe
@dataclasses.dataclass(frozen=True)
class EsrganRecipe(ForecastRecipe):
    """ESRGAN, for forecasts. It lacks the perceptual loss, whose network knows only photographs."""

    name: str = dataclasses.field(default="esrgan", metadata=FIXED)
    critic_learning_rate: float = 1e-4
    optimizer: Literal["sgd", "adam"] = "adam"
    loss: Literal["l2", "l1", "crps"] = "l1"
    depth: int = 23
    """The number of RRDBs."""
    dense_blocks: int = 3
    dense_layers: int = 5
    adversarial_weight: float = 0.5
    """Beside a weight of 1 for the L1 loss."""
    from_interpolation: bool = False
    """Whether the output is a change to the interpolated forecast."""

    _implementation: ClassVar[str] = "rainscalegan.models.esrgan.model:EsrganModel"
    _unused: ClassVar[tuple[str, ...]] = ("factor", "critic_updates", "penalty_weight", "members")
    when_small: ClassVar[dict[str, Any]] = ForecastRecipe.when_small | {
        "learning_rate": 1e-3,
        "critic_learning_rate": 1e-3,
        "critic_width": 32,
        "depth": 2,
        "dense_blocks": 1,
        "dense_layers": 3,
        "adversarial_weight": 0.005,
        "from_interpolation": True,
    }
    limits: ClassVar[Limits] = ForecastRecipe.limits | {
        "depth": (0, 32),
        "dense_blocks": (1, 16),
        "dense_layers": (1, 16),
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.loss != "l1" or self.square_roots:
            raise InputError("esrgan has an L1 loss on the rain itself. Leave both as they are.")
