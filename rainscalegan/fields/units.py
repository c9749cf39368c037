"""Units of rain and of map axes: the many that files use, and the few that fields use."""

import dataclasses
import functools
import math
import re
from typing import Any

import xarray as xr

from rainscalegan.fields import grids, stacks
from rainscalegan.fields.times import DAY, HOUR
from rainscalegan.utils.errors import InputError

PER_DAY = "mm day-1"
PER_HOUR = "mm h-1"
SECONDS = {PER_DAY: DAY, PER_HOUR: HOUR}

_LONGEST_TEXT = 80
_WATER_KG_PER_M3 = 1000
_NAMED_TIME = r"(?:s|min|h|hr|d|day|sec|second|minute|hour|week)s?"
# These spellings are misread or rejected by UDUNITS. They are replaced in this order.
_SLANG = {
    r"^10(?:\*\*|\^|(?=-))[{(]?(-?\d)\b[})]?": r"1e\1",
    r"(?<=[a-z)]) ?(\*\*|\^)|[{}\[\]]|[ _]?(of )?(liquid )?water( equivalent)?|\bh2o\b": "",
    r"[ _]per[ _]": "/",
    r" */ *": "/",
    r"\((-?\d+|[\d.]*[ -]?[a-z]+)\)": r"\1",
    r"\bmins\b": "min",
    r"\bdy\b": "day",
    r"\bmm(?=(h|hr|d|day|s)-1)": "mm ",
    r"(kg|l)(?=m-2)": r"\1 ",
    r"(?<=m-2)(?=[a-z])": " ",
    r"(?<=[a-z)])\.|(?<=\d)\.(?=[a-z])": " ",
    r"(?<=[a-z]) (?=-?[12]\b(?![ -]?[a-z]))": "",
    rf"/m2[ *-]?({_NAMED_TIME})$": r"/(m2 \1)",
    rf" (\d+ ?{_NAMED_TIME})-1$": r"/\1",
    rf"/([\d.]*[1-9][\d.]*)[ -]?({_NAMED_TIME})$": r"/(\1 \2)",
    r"^(\d+)/(\d+)[ *]*": r"(\1/\2) ",
}
_AXIS_SLANG = {
    r"^(decimal[ _])?deg(ree)?s?([ _]?(north|east|n|e))?$": "degrees",
    r"\bus[ _-]?(survey[ _])?(foot|feet|ft)\b|\b(foot|ft)_?us\b": "sft",
    "[µμ]": "micro",
}
_TEMPERATURE = re.compile(r"k|kelvin|celsius|°?[cf]|deg(rees?)?[ _]?[ckf]\w*")


@dataclasses.dataclass(frozen=True)
class RainUnit:
    millimetres: float
    seconds: int | None
    """The time that the unit divides by; none for a depth."""


@functools.lru_cache
def parse_units(text: str) -> RainUnit:
    """Read a depth (`m`, `kg m-2`, `0.1 mm`) or a rate (`mm/day`, `kg m**-2 s**-1`, `mm/3h`)."""
    if text in SECONDS:
        return RainUnit(1.0, SECONDS[text])
    plain = " ".join(text.lower().translate(str.maketrans("⁻¹²³−·", "-123- ")).split())
    if _TEMPERATURE.fullmatch(plain):
        raise InputError(
            f"its units are {text!r}: a temperature, not rain. Choose rain with --var."
        )
    if re.search(r"\b(mon|month|yr|year)s?\b", plain):
        raise InputError(
            f"its units, {text!r}, are per month or year, whose lengths vary. Use daily or "
            "shorter steps, or state a length with --units, such as mm/30day."
        )
    if len(plain) <= _LONGEST_TEXT and (unit := _as_rain(plain)):
        return unit
    raise InputError(
        f"its units, {text!r}, are not a depth or rate of rain. If it is rain, say what it is in "
        "with --units, such as mm, m, mm/h, mm/day or 'kg m-2 s-1'."
    )


def is_rain_unit(text: str) -> bool:
    try:
        parse_units(text)
    except InputError:
        return False
    return True


def _as_rain(plain: str) -> RainUnit | None:
    for slang, spelling in _SLANG.items():
        plain = re.sub(slang, spelling, plain)
    # `mm*10` is written both for tens of millimetres and for tenths.
    if re.search(r"[a-z)] ?\* ?\d", plain):
        return None
    if (quantity := _quantity(plain)) is None:
        return None
    registry = _registry()
    try:
        if quantity.dimensionality["[mass]"]:
            quantity = quantity / registry.Quantity(_WATER_KG_PER_M3, "kg/m**3")
        seconds = None
        if quantity.dimensionality["[time]"]:
            seconds = _period(plain, quantity)
            quantity = quantity * registry.Quantity(seconds, "s")
        # Rounded, so that a metre is exactly 1000 mm.
        millimetres = float(f"{float(quantity.m_as('mm')):.12g}")
    except Exception:  # Pint raises many kinds.
        return None
    return RainUnit(millimetres, seconds) if 0 < millimetres < math.inf else None


def _quantity(plain: str) -> Any:
    """What Pint makes of a text in lower case, or none."""
    # Pint would compute a power of any size, or divide by zero.
    if re.search(r"[^a-z\d ./*()-]|\* *\*|[a-df-z]-?\d{2}|/0(?!\.)", plain):
        return None
    registry = _registry()
    try:
        return registry.Quantity(registry.parse_expression(plain.strip()))
    except Exception:  # Pint's parser raises many kinds.
        return None


@dataclasses.dataclass(frozen=True)
class AxisUnit:
    size: float
    """In degrees for an angle, and otherwise in metres."""
    is_angle: bool = False


_USUAL_AXIS_UNITS = {"m": AxisUnit(1.0), "km": AxisUnit(1000.0), "degrees": AxisUnit(1.0, True)}


@functools.lru_cache
def parse_axis_units(text: str) -> AxisUnit | None:
    """Read a length (`kilometers`, `100 km`, `US_survey_foot`) or an angle (`rad`), or none."""
    plain = " ".join(text.lower().split())
    for slang, spelling in _AXIS_SLANG.items():
        plain = re.sub(slang, spelling, plain)
    if plain in _USUAL_AXIS_UNITS:
        return _USUAL_AXIS_UNITS[plain]
    if len(plain) > _LONGEST_TEXT or (quantity := _quantity(plain)) is None:
        return None
    # To Pint an angle has no dimension, like a plain number.
    base = quantity.to_root_units().units
    if base not in (_registry().meter, _registry().radian):
        return None
    is_angle = base == _registry().radian
    size = float(f"{float(quantity.m_as('degree' if is_angle else 'm')):.15g}")
    return AxisUnit(size, is_angle) if 0 < size < math.inf else None


def _period(plain: str, rate: Any) -> int:
    """The seconds that a rate is stated for: 10800 in mm/3h."""
    registry = _registry()
    if counted := re.search(rf"/\(([\d.]+ {_NAMED_TIME})\)$", plain):
        return round(float(registry.parse_expression(counted[1]).m_as("s")))
    named = [registry.Quantity(1, name) for name, _ in rate.unit_items()]
    return round(next(float(one.m_as("s")) for one in named if one.check("[time]")))


@functools.cache
def _registry() -> Any:
    """Pint, with cf-xarray's rules for the spellings of UDUNITS. It takes half a second to load."""
    import pint

    # Importing cf-xarray's units replaces Pint's default registry, so the user's is restored.
    default = pint.get_application_registry().get()
    from cf_xarray.units import units

    pint.set_application_registry(default)
    return units


def units_for_step(seconds: int) -> str:
    return PER_DAY if seconds >= DAY else PER_HOUR


def in_units(field: xr.DataArray, units: str) -> xr.DataArray:
    """The same rain rate in `PER_DAY` or `PER_HOUR`."""
    if field.attrs["units"] == units:
        return field
    ratio = SECONDS[units] / SECONDS[field.attrs["units"]]
    return field.copy(data=field.data * ratio).assign_attrs(units=units)


def pretty(units: str) -> str:
    return {PER_DAY: "mm/day", PER_HOUR: "mm/h", "m s-1": "m/s"}.get(units, units)


def spelled_plainly(units: str) -> str:
    """One spelling for `m s-1`, `m s**-1` and `m/s`. Nothing is converted."""
    plain = re.sub(r"\*\*|\^", "", units.strip())
    plain = re.sub(r"/ ?([A-Za-z]+)(\d?)", lambda match: f" {match[1]}-{match[2] or 1}", plain)
    return {"kelvin": "K", "Kelvin": "K"}.get(plain, " ".join(plain.replace(".", " ").split()))


def require_same_units(coarse: xr.DataArray, inputs: stacks.Variables, method: str) -> None:
    for name, attributes in coarse.attrs["variables"].items():
        trained, given = inputs[name]["units"], attributes["units"]
        if spelled_plainly(trained) != spelled_plainly(given):
            raise InputError(
                f"{name} of {grids.name_of(coarse)} is in {given}, and {method} learned it in "
                f"{trained}. Give it in those units, and over steps of the same length."
            )
