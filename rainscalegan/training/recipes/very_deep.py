"""The recipes of VDSR and VDSD."""

import dataclasses
from typing import Any, Literal

from rainscalegan.errors import InputError
from rainscalegan.training.recipes.common import FIXED, Recipe


@dataclasses.dataclass(frozen=True)
class VeryDeepRecipe(Recipe):
    """VDSR (Jin et al. 2023), for forecasts. VDSD has the L1 loss and all predictors.

    The fine grid is the observations', so the factor has no effect, and there is no critic.
    """

    name: str = dataclasses.field(default="vdsr", metadata=FIXED)
    epochs: int = 50
    batch_size: int = 16
    learning_rate: float = 1e-4
    width: int = 64
    scored_cells: int | None = 2**24
    depth: int = 18
    optimizer: Literal["sgd", "adam"] = "sgd"
    """SGD takes `beta_1` as its momentum."""
    loss: Literal["l2", "l1", "crps"] = "l2"
    members: int = 5
    """Under `crps`, how many of a forecast's members are scored together."""
    predictors: tuple[str, ...] = ("none",)
    """The forecast variables besides rain: their names, `all` or `none`."""
    leads: tuple[int, ...] = (0, 6)
    """The first and last lead to train on, in days."""
    held_out_year: int | None = None
    """Test on this year's forecasts and validate on the year before, in place of the splits."""
    patch_cells: int = 1024
    """Fine cells along each side of a training crop."""
    square_roots: bool = False
    knows_place_and_lead: bool = False
    """Whether the lead and the training days' mean rain are inputs too."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.leads) != 2 or self.leads[0] > self.leads[1]:
            raise InputError("leads must be the first and the last lead, such as 0,6.")


def _both_sizes(full: VeryDeepRecipe, **when_small: Any) -> dict[str, Recipe]:
    small = dataclasses.replace(
        full,
        size="small",
        epochs=4,
        steps_per_epoch=125,
        optimizer="adam",
        learning_rate=1e-3,
        decay_share=0.7,
        width=16,
        depth=4,
        patch_cells=32,
        scored_cells=2**18,
    )
    return {"full": full, "small": dataclasses.replace(small, **when_small)}


# The L2 loss first scales the rain down and then removes the spread. The best CRPS lies between
# the two, and only slow, short epochs catch it.
VDSR = _both_sizes(VeryDeepRecipe(), epochs=25, steps_per_epoch=20, learning_rate=1e-4)
VDSD = _both_sizes(VeryDeepRecipe(name="vdsd", loss="l1", predictors=("all",)))
