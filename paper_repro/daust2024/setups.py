"""The models of the thesis: which data, variables and settings each is trained with."""

import dataclasses
from typing import Any

SOUTHWEST, NORTHEAST, LARGER_NORTHEAST = "southwest", "northeast", "larger northeast"
BASELINE, FREQUENCY, SAMPLED, BEST = "F-NC-MAE", "F-full-MAE", "S-full-MAE", "S-full-CRPS"
FOUR_MODELS = (BASELINE, FREQUENCY, SAMPLED, BEST)

WIND = ("u10", "v10")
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


@dataclasses.dataclass(frozen=True)
class Setup:
    data: str
    targets: tuple[str, ...]
    covariates: tuple[str, ...] = ()
    model: str = BEST
    static: tuple[str, ...] = ("orog",)
    changes: tuple[tuple[str, Any], ...] = ()
    is_idealised: bool = False
    """Whether the coarse rain is the fine rain's own mean."""
    small_epochs: int = 3


def synthetic(kind: str, model: str) -> Setup:
    return Setup(kind, ("r",), model=model, static=(), small_epochs=4)


def heterogeneous(weight: float) -> Setup:
    return Setup(f"heterogeneity {weight:g}", ("r",), model=FREQUENCY)


def wind(model: str = BEST) -> Setup:
    return Setup(SOUTHWEST, WIND, _FOR_WIND, model, small_epochs=4)


def univariate(variable: str, model: str = BEST) -> Setup:
    if variable in WIND:
        return wind(model)
    covariates = _FOR_RAIN if variable == "pr" else _FOR_TEMPERATURE
    return Setup(SOUTHWEST, (variable,), covariates, model)


def with_topography(variable: str, resolution: str) -> Setup:
    changes = () if resolution == "fine" else (("static_resolution", resolution),)
    return dataclasses.replace(univariate(variable), changes=changes)


def northeast(variable: str) -> Setup:
    return Setup(NORTHEAST, WIND if variable in WIND else (variable,), _IN_NORTHEAST)


MULTIVARIATE = Setup(SOUTHWEST, (*WIND, "t2m", "q2m", "pr"), _FOR_RAIN)
WITHOUT_RAIN = Setup(SOUTHWEST, (*WIND, "t2m", "q2m"), _FOR_RAIN)
RADAR = Setup("radar-sample", ("pr",), static=(), small_epochs=8)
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


def by_targets(variable: str) -> dict[str, Setup]:
    """The models of section 3.3.2 that predict `variable`."""
    setups = {
        "Univariate": univariate(variable),
        "Multivariate": MULTIVARIATE,
        "Without rain": WITHOUT_RAIN,
    }
    return {name: setup for name, setup in setups.items() if variable in setup.targets}
