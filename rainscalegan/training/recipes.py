"""Recipes: every setting of one training, in the sizes `full` and `small`."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar, Literal

from rainscalegan.errors import InputError
from rainscalegan.settings import with_changes

SIZES = ("small", "full")
DEFAULT_RECIPE = "conserving"

StochasticModel = Literal[
    "S-full-CRPS",
    "S-medium-CRPS",
    "S-low-CRPS",
    "S-NC-CRPS",
    "S-full-MAE",
    "F-full-MAE",
    "F-medium-MAE",
    "F-low-MAE",
    "F-NC-MAE",
    "deterministic",
]

_FIXED = {"settable": False}
_LIMITS = {
    "factor": (2, 16),
    "seed": (0, 2**31 - 1),
    "epochs": (1, 10**6),
    "minutes": (0.01, 10**6),
    "steps_per_epoch": (1, 10**7),
    "batch_size": (1, 4096),
    "beta_1": (0, 0.9999),
    "beta_2": (0, 0.9999),
    "decay_share": (0, 1),
    "shifted_share": (0, 1),
    "blended_share": (0, 1),
    "critic_updates": (0, 100),
    "width": (16, 2048),
    "critic_width": (8, 2048),
    "scored_cells": (1, 2**40),
    "noise_size": (1, 10**5),
    "dropout": (0, 0.9),
    "depth": (0, 32),
    "members": (2, 16),
    "patch_cells": (2, 1024),
    "accumulations": (1, 10**4),
    "poolings": (1, 64),
    "fine_width": (2, 2048),
    "static_depth": (0, 32),
    "dense_blocks": (1, 16),
    "dense_layers": (1, 16),
    "realisations": (2, 64),
    "leads": (0, 400),
    "window_steps": (8, 256),
    "fine_blocks": (0, 8),
    "turned_share": (0, 1),
    "critic_beta_2": (0, 0.9999),
}
_NOT_NEGATIVE = (0, float("inf"))


@dataclasses.dataclass(frozen=True)
class Recipe:
    """What all recipes have. The defaults are RainScaleGAN's as published."""

    name: str = dataclasses.field(default="", metadata=_FIXED)
    size: str = dataclasses.field(default="full", metadata=_FIXED)
    factor: int = 8
    seed: int = 0
    epochs: int = 400
    minutes: float | None = None
    """A budget of time, in place of the epochs."""
    steps_per_epoch: int | None = None
    """None is one pass over the training samples."""
    batch_size: int = 64
    learning_rate: float = 2e-4
    critic_learning_rate: float = 2e-4
    beta_1: float = 0.9
    beta_2: float = 0.999
    weight_decay: float = 0.0
    """The generator's, decoupled from the gradient as in AdamW."""
    decay_share: float = 0.0
    """The last share of training, over which the rates fall to zero. It adds a short warm-up."""
    critic_updates: int = 5
    penalty_weight: float = 10.0
    width: int = 512
    """The generator's largest number of filters."""
    critic_width: int = 512
    precision: Literal["auto", "float32", "bfloat16", "float16"] = "auto"
    scored_cells: int | None = None
    """How many cells of each split the epoch's metrics see at most. None is all."""

    time_factor: ClassVar[int] = 1

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            lowest, highest = _LIMITS.get(name, _NOT_NEGATIVE)
            for number in value if isinstance(value, tuple) else [value]:
                if isinstance(number, int | float) and not lowest <= number <= highest:
                    raise InputError(
                        f"{name} must lie between {lowest} and {highest}, not {number}."
                    )


@dataclasses.dataclass(frozen=True)
class PaperRecipe(Recipe):
    """RainScaleGAN (Iotti et al. 2025). docs/models.md lists how `small` departs from it."""

    name: str = dataclasses.field(default="paper", metadata=_FIXED)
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


@dataclasses.dataclass(frozen=True)
class ConservingRecipe(Recipe):
    """The conserving generator, trained on the ensemble's CRPS and a small critic."""

    name: str = dataclasses.field(default="conserving", metadata=_FIXED)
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


@dataclasses.dataclass(frozen=True)
class StochasticRecipe(Recipe):
    """Daust's stochastic GAN (2024), for any variables. The defaults are his S(full, CRPS)."""

    name: str = dataclasses.field(default="stochastic", metadata=_FIXED)
    epochs: int = 250
    batch_size: int = 16
    learning_rate: float = 2.5e-4
    critic_learning_rate: float = 2.5e-4
    beta_2: float = 0.99
    width: int = 64
    critic_width: int = 256
    scored_cells: int | None = 2**23
    model: StochasticModel = "S-full-CRPS"
    """Training (F: frequency separation, S: stochastic sampling), noise level and content loss."""
    realisations: int = 6
    adversarial_weight: float = 0.01
    content_weight: float = 20.0
    fair_crps: bool = False
    """The plain CRPS of a few realisations is lowest for an ensemble that is too narrow."""
    fine_width: int = 64
    depth: int = 14
    """RRDBs in the coarse stream."""
    static_depth: int = 2
    dense_blocks: int = 3
    dense_layers: int = 5
    residual_scale: float = 0.2
    patch_cells: int = 16
    static_resolution: Literal["fine", "interpolated", "coarse"] = "fine"
    critic_sees_coarse: bool = True
    square_roots: bool = False
    """Whether rain, and other variables that start at zero, are modelled as their roots."""
    from_interpolation: bool = False
    """Whether a target is drawn as a change to its own covariate's interpolation."""

    @property
    def parts(self) -> tuple[str, str, str]:
        """The model's training, noise level and content loss."""
        if self.model == "deterministic":
            return "", "none", "MAE"
        training, noise, loss = self.model.split("-")
        return training, noise.replace("NC", "covariate"), loss


@dataclasses.dataclass(frozen=True)
class SpateRecipe(Recipe):
    """spateGAN-ERA5 (Glawion et al. 2025). docs/spategan.md lists how `small` departs from it."""

    name: str = dataclasses.field(default="spategan", metadata=_FIXED)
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
    critic_beta_2: float = 0.5
    members: int = 3
    adversarial_weight: float = 1.0
    content_loss: Literal["l1", "crps"] = "l1"
    texture_weight: float = 1.0
    """Under `crps`, of the steps between neighbours."""
    window_steps: int = 16
    patch_cells: int = 28
    """Coarse steps and cells of an input, whose middle half is downscaled."""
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
    """About the least mean, and 66th percentile, of a training window, in its units."""
    turned_share: float = 0.5

    time_factor: ClassVar[int] = 6

    def __post_init__(self) -> None:
        super().__post_init__()
        if (self.factor, self.critic_updates, self.penalty_weight) != (12, 1, 0):
            raise InputError("spategan has a factor of 12, one critic update and no penalty.")
        for name in ("window_steps", "patch_cells"):
            if (side := getattr(self, name)) % 4 or side // 2 - 2 * self.edge < 2:
                raise InputError(f"{name} must be a multiple of 4, and at least 4 × (edge + 1).")


@dataclasses.dataclass(frozen=True)
class VeryDeepRecipe(Recipe):
    """VDSR (Jin et al. 2023), for forecasts. VDSD has the L1 loss and all predictors.

    The fine grid is the observations', so the factor has no effect, and there is no critic.
    """

    name: str = dataclasses.field(default="vdsr", metadata=_FIXED)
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


def _very_deep(full: VeryDeepRecipe) -> dict[str, Recipe]:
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
    return {"full": full, "small": small}


_CONSERVING = ConservingRecipe(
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
RECIPES: dict[str, dict[str, Recipe]] = {
    "paper": {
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
    },
    "conserving": {
        "small": _CONSERVING,
        "full": dataclasses.replace(
            _CONSERVING,
            size="full",
            epochs=200,
            batch_size=32,
            learning_rate=1e-3,
            width=128,
            depth=6,
            patch_cells=16,
        ),
    },
    "stochastic": {
        "full": StochasticRecipe(),
        "small": StochasticRecipe(
            size="small",
            epochs=8,
            steps_per_epoch=250,
            batch_size=4,
            learning_rate=1.5e-3,
            critic_learning_rate=1e-3,
            decay_share=0.6,
            critic_updates=1,
            width=32,
            critic_width=64,
            scored_cells=2**18,
            adversarial_weight=0.03,
            fair_crps=True,
            fine_width=16,
            depth=3,
            static_depth=1,
            dense_blocks=1,
            dense_layers=2,
            residual_scale=0.7,
            patch_cells=4,
            square_roots=True,
            from_interpolation=True,
        ),
    },
    "vdsr": _very_deep(VeryDeepRecipe()),
    "vdsd": _very_deep(VeryDeepRecipe(name="vdsd", loss="l1", predictors=("all",))),
    "spategan": {
        "full": SpateRecipe(),
        "small": SpateRecipe(
            size="small",
            epochs=10,
            steps_per_epoch=500,
            batch_size=6,
            learning_rate=2e-3,
            critic_learning_rate=1e-3,
            beta_1=0.9,
            beta_2=0.99,
            critic_beta_2=0.99,
            decay_share=0.7,
            width=32,
            critic_width=16,
            scored_cells=2**22,
            members=2,
            adversarial_weight=0.01,
            content_loss="crps",
            window_steps=8,
            patch_cells=8,
            edge=0,
            fine_width=16,
            fine_blocks=0,
            instance_norm=False,
            reflection=False,
            from_interpolation=True,
            wet_mean=0.05,
            wet_quantile=0.0,
            turned_share=1.0,
        ),
    },
}


def choose_recipe(name: str, size: str, changes: Mapping[str, Any]) -> Recipe:
    if name not in RECIPES:
        raise InputError(f"There is no recipe {name!r}. Choose from: {', '.join(RECIPES)}.")
    if size not in SIZES:
        raise InputError(f"There is no size {size!r}. Choose from: {', '.join(SIZES)}.")
    recipe = changed_recipe(RECIPES[name][size], changes)
    if isinstance(recipe, StochasticRecipe) and size == "small":
        return changed_recipe(recipe, _small_without_crps(recipe) | dict(changes))
    return recipe


def _small_without_crps(recipe: StochasticRecipe) -> dict[str, Any]:
    """Under an MAE only the critic rewards spread, so it is given more weight and more updates."""
    training, _, loss = recipe.parts
    if loss == "CRPS":
        return {}
    return {
        "adversarial_weight": 1.0,
        "critic_updates": 3,
        "learning_rate": 1e-3,
        "critic_learning_rate": 2e-3,
        "beta_1": 0.0,
        "beta_2": 0.9,
        "batch_size": 8 if training == "S" else 16,
    }


def changed_recipe(recipe: Recipe, changes: Mapping[str, Any]) -> Recipe:
    """`recipe` with `changes`, where a number of epochs replaces a budget of minutes."""
    return with_changes(recipe, ({"minutes": None} if "epochs" in changes else {}) | dict(changes))


def recipe_from_json(stored: Mapping[str, Any]) -> Recipe:
    settings = dict(stored)
    return choose_recipe(settings.pop("name"), settings.pop("size"), settings)
