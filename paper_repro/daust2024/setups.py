"""The models of the thesis: which data, variables and settings each is trained with."""

import dataclasses
from typing import Any

FACTOR = 8
SOUTHWEST, NORTHEAST, LARGER_NORTHEAST = "southwest", "northeast", "larger northeast"
IBERIA, HETEROGENEITY = "RACMO", "heterogeneity"
BASELINE, FREQUENCY, SAMPLED, BEST = "F-NC-MAE", "F-full-MAE", "S-full-MAE", "S-full-CRPS"
FOUR_MODELS = (BASELINE, FREQUENCY, SAMPLED, BEST)
NOISE_LEVELS = (BASELINE, "F-low-MAE", "F-medium-MAE", FREQUENCY)

WIND = ("u10", "v10")
REAL_VARIABLES = ("t2m", "pr")
NAMES = {
    "u10": "Zonal wind",
    "v10": "Meridional wind",
    "t2m": "Temperature",
    "q2m": "Specific humidity",
    "pr": "Precipitation",
    "r2m": "Relative humidity",
    "sp": "Pressure",
    "e": "Evaporation",
    "cape": "CAPE",
    "r": "r",
    "orog": "Topography",
    "land_use": "Land use",
}
# Section 2.2.1 and Table 3.1.
_FOR_WIND = (*WIND, "t2m", "sp")
_FOR_TEMPERATURE = (*WIND, "t2m", "q2m", "r2m", "sp", "e")
_FOR_RAIN = (*_FOR_TEMPERATURE, "pr", "cape")
_IN_NORTHEAST = (*WIND, "t2m", "q2m", "pr", "sp", "cape")

Settings = tuple[tuple[str, Any], ...]

# At size small the recipe adapts its schedule to the loss. Models that are compared must share
# one. Chapter 2's suits the MAE, under which only the critic rewards spread.
_FOR_NOISE: Settings = (
    *(("epochs", 4), ("steps_per_epoch", 150), ("batch_size", 8)),
    *(("learning_rate", 1e-3), ("critic_learning_rate", 2e-3), ("beta_1", 0.0), ("beta_2", 0.9)),
    *(("adversarial_weight", 1.0), ("critic_updates", 3)),
)
_FOR_VARIABLES: Settings = (
    *(("epochs", 8), ("steps_per_epoch", 125), ("batch_size", 4)),
    *(("learning_rate", 1.5e-3), ("critic_learning_rate", 1e-3), ("beta_1", 0.9), ("beta_2", 0.99)),
    *(("adversarial_weight", 0.03), ("critic_updates", 1)),
)
# The wind's baseline, the deterministic GAN and RACMO's rain need more steps to level off.
_FOR_WIND_MODELS: Settings = (*_FOR_NOISE, ("epochs", 8), ("steps_per_epoch", 125))
_LONGER: Settings = (*_FOR_VARIABLES, ("steps_per_epoch", 250))
# Where the input says little, a small network gains its spread most cheaply from chequerboards,
# unless the critic has its full weight. A loss on differences helps too, but puts stripes in rain.
_FOR_NORTHEAST: Settings = (*_FOR_NOISE, ("batch_size", 4))
_SMOOTHER: Settings = (("texture_weight", 3.0),)


@dataclasses.dataclass(frozen=True)
class Setup:
    data: str
    targets: tuple[str, ...]
    covariates: tuple[str, ...] = ()
    model: str = BEST
    static: tuple[str, ...] = ("orog",)
    changes: Settings = ()
    is_idealised: bool = False
    """Whether the coarse rain is the fine rain's own mean."""
    when_small: Settings = _FOR_VARIABLES

    @property
    def factor(self) -> int:
        return dict(self.changes).get("factor", FACTOR)

    @property
    def name(self) -> str:
        words = [self.data, self.model, "+".join(self.targets), "+".join(self.static)]
        words += [f"{setting}={value}" for setting, value in self.changes]
        if self.is_idealised:
            words.append("idealised")
        return ", ".join(filter(None, words))


def synthetic(kind: str, model: str) -> Setup:
    static = ("orog",) if kind.startswith(HETEROGENEITY) else ()
    return Setup(kind, ("r",), model=model, static=static, when_small=_FOR_NOISE)


def heterogeneous(weight: float) -> Setup:
    return synthetic(f"{HETEROGENEITY} {weight:g}", FREQUENCY)


def wind(model: str = BEST) -> Setup:
    return Setup(SOUTHWEST, WIND, _FOR_WIND, model, when_small=_FOR_WIND_MODELS)


def univariate(variable: str) -> Setup:
    if variable in WIND:
        return Setup(SOUTHWEST, WIND, _FOR_WIND)
    covariates = _FOR_RAIN if variable == "pr" else _FOR_TEMPERATURE
    return Setup(SOUTHWEST, (variable,), covariates)


def real(*targets: str) -> Setup:
    """A model of RACMO's weather. Whatever it predicts, its inputs are both variables' means."""
    return Setup(IBERIA, targets, REAL_VARIABLES, BEST, (), (("factor", 4),), when_small=_LONGER)


def with_topography(variable: str, resolution: str) -> Setup:
    changes = () if resolution == "fine" else (("static_resolution", resolution),)
    return dataclasses.replace(univariate(variable), changes=changes)


def northeast(variable: str) -> Setup:
    targets = WIND if variable in WIND else (variable,)
    small = _FOR_NORTHEAST if variable == "pr" else _FOR_NORTHEAST + _SMOOTHER
    return Setup(NORTHEAST, targets, _IN_NORTHEAST, when_small=small)


MULTIVARIATE = Setup(SOUTHWEST, (*WIND, "t2m", "q2m", "pr"), _FOR_RAIN)
WITHOUT_RAIN = Setup(SOUTHWEST, (*WIND, "t2m", "q2m"), _FOR_RAIN)
RADAR = Setup("radar-sample", ("pr",), static=(), when_small=())
IDEALISED = dataclasses.replace(northeast("pr"), is_idealised=True)
NORTHEAST_RAIN = {
    "Standard": northeast("pr"),
    "Land use": dataclasses.replace(northeast("pr"), static=("orog", "land_use")),
    "Larger region": dataclasses.replace(northeast("pr"), data=LARGER_NORTHEAST),
    "Critic without covariates": dataclasses.replace(
        northeast("pr"), changes=(("critic_sees_coarse", False),)
    ),
    "Idealised": IDEALISED,
}


def by_targets(variable: str, data: str = SOUTHWEST) -> dict[str, Setup]:
    """The models of section 3.3.2 that predict `variable`."""
    if data == IBERIA:
        return {"Univariate": real(variable), "Multivariate": real(*REAL_VARIABLES)}
    setups = {
        "Univariate": univariate(variable),
        "Multivariate": MULTIVARIATE,
        "Without rain": WITHOUT_RAIN,
    }
    return {name: setup for name, setup in setups.items() if variable in setup.targets}


def with_and_without_noise(data: str = SOUTHWEST) -> dict[str, Setup]:
    """The two models of rain of section 3.3.1."""
    rain = by_targets("pr", data)["Univariate"]
    return {
        model: dataclasses.replace(rain, model=model, when_small=_LONGER)
        for model in (BEST, "deterministic")
    }
