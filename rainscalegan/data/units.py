"""Units of rain: the many that files use, and the two that fields use."""

import dataclasses
import re

import xarray as xr

from rainscalegan.data.times import DAY, HOUR
from rainscalegan.errors import InputError

PER_DAY = "mm day-1"
PER_HOUR = "mm h-1"
SECONDS = {PER_DAY: DAY, PER_HOUR: HOUR}

_MILLIMETRES = {
    r"mm|millimet(er|re)s?|(kg|l)/m2": 1.0,
    r"cm|centimet(er|re)s?": 10.0,
    r"m|met(er|re)s?": 1000.0,
    r"in|inch(es)?": 25.4,
}
_PERIODS = {r"s|secs?|seconds?": 1, r"mins?|minutes?": 60, r"h|hrs?|hours?": HOUR, r"d|days?": DAY}
_TEMPERATURE = re.compile(r"k|kelvin|celsius|°?[cf]|deg(rees?)?[ _]?[ckf]\w*")


@dataclasses.dataclass(frozen=True)
class RainUnit:
    millimetres: float
    seconds: int | None
    """The time that the unit divides by; none for a depth."""


def parse_units(text: str) -> RainUnit:
    """Read a depth (`m`, `kg m-2`, `0.1 mm`) or a rate (`mm/day`, `kg m**-2 s**-1`, `mm/3h`)."""
    plain = text.strip().lower().translate(str.maketrans("⁻¹²−·", "-12- "))
    if _TEMPERATURE.fullmatch(plain):
        raise InputError(
            f"its units are {text!r}: a temperature, not rain. Choose rain with --var."
        )
    multiple, plain = _split_multiple(plain)
    plain = re.sub(r"\*\*|[\^{}()]| of water( equivalent)?", "", plain).replace(" per ", "/")
    # m-2 and s-1 become /m2 and /s.
    plain = re.sub(r"[ .*]*m-2", "/m2", plain)
    plain = re.sub(r"[ .*]+(\d*[a-z]+)-1$", r"/\1", plain).replace(" ", "")
    for depth, millimetres in _MILLIMETRES.items():
        if re.fullmatch(depth, plain):
            return RainUnit(multiple * millimetres, None)
        for period, seconds in _PERIODS.items():
            if match := re.fullmatch(rf"({depth})/(?P<count>[1-9]\d*)?({period})", plain):
                return RainUnit(multiple * millimetres, int(match["count"] or 1) * seconds)
    raise InputError(
        f"its units, {text!r}, are not a depth or rate of rain. If it is rain, say what it is in "
        "with --units, such as mm, m, mm/h, mm/day or 'kg m-2 s-1'."
    )


def _split_multiple(text: str) -> tuple[float, str]:
    """A leading `0.1` or `1/10`, as radar and gauge products have, and the rest."""
    match = re.match(r"(0\.0*[1-9]\d*|[1-9]\d*)(?:/([1-9]\d*))?[ *]*", text)
    return (float(match[1]) / int(match[2] or 1), text[match.end() :]) if match else (1.0, text)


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
