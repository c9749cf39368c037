"""The settings that every recipe has, and the limits of all settings."""

import dataclasses
from typing import ClassVar, Literal

from rainscalegan.errors import MAX_SEED, InputError

FIXED = {"settable": False}
_LIMITS = {
    "factor": (2, 16),
    "seed": (0, MAX_SEED),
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

    name: str = dataclasses.field(default="", metadata=FIXED)
    size: str = dataclasses.field(default="full", metadata=FIXED)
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
    """How many cells of each split the epoch's metrics see at most. None is 2²⁷."""

    time_factor: ClassVar[int] = 1

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            lowest, highest = _LIMITS.get(name, _NOT_NEGATIVE)
            for number in value if isinstance(value, tuple) else [value]:
                if isinstance(number, int | float) and not lowest <= number <= highest:
                    raise InputError(
                        f"{name} must lie between {lowest} and {highest}, not {number}."
                    )
