"""Finding the rain among a file's variables."""

import re

import xarray as xr

from rainscalegan.fields import grids, points, stacks
from rainscalegan.fields.units import is_rain_unit
from rainscalegan.io.conventions import axes
from rainscalegan.utils.errors import InputError

# Totals first: a file with both `pr` and `prsn`, or `tp` and `cp`, means the total.
_STANDARD_NAMES = (
    r"(lwe_)?(thickness_of_)?precipitation_(flux|amount|rate)",
    r"(lwe_)?(thickness_of_)?rainfall_(flux|amount|rate)",
)
_USUAL_NAMES = (
    r"pr|tp|rr|precip|precipitation|precipitationcal|prcp|total_precipitation|tot_prec",
    r"rain|rainfall|rainfall_amount|rain_?rate|precip_?rate|prate|apcp|mtpr|avg_tprate|rw|yw|ppt",
)
_PARTS = {
    stacks.RAIN_PARTS[0]: r"cp|prc|(lwe_)?(thickness_of_)?convective_precip\w+",
    stacks.RAIN_PARTS[1]: r"lsp|(lwe_)?(thickness_of_)?stratiform_precip\w+",
}
_RAIN_WORDS = r"pre[cp]|pr?cp|(?<![a-z])rain|qpe|niederschlag|pluie|lluvia"
_PART_OF_RAIN = r"convective|large.scale|stratiform|^prec[cl]\b|^acpcp\b"
# Other quantities that come in metres, metres a second, or kilograms a square metre.
_NOT_RAIN = (
    r"error|uncertain|anomal|precipitable|probab|percentile|spread|extreme"
    r"|^(pet|et0?|mrso|swh|lwp|vil|prsn|sf|sd|e|pev|s?ro|tcwv?|prw|zg?|hgt|dem|mrro|swe)\b"
    rf"|^(?!.*({_RAIN_WORDS})).*(wind|veloc|gust|height|orog|topog|elev|altitude|evap|evsp|runoff"
    r"|snow|soil|vapou?r|cloud|ice\b|wave|level|depth|visib|terrain)|^[uvw](10|as|a)?\b"
)
BY_UNITS = "the only field in units of rain"
_WRF_PARTS = ("RAINC", "RAINNC", "RAINSH")


class NoRain(InputError):
    """The file is sound, but the wanted variable is not in it."""


def find_rain(groups: list[xr.Dataset], var: str | None) -> tuple[xr.Dataset, list[str], str]:
    """The group with the rain, the variables whose sum it is, and how they were chosen."""
    gridded = _gridded(groups)
    available = ", ".join(dict.fromkeys(name for _, name in gridded)) or "no gridded variable"
    if var is not None:
        for group in groups:
            for names in ([var], [part.strip() for part in var.split("+")]):
                if all(name in group.data_vars for name in names):
                    return group, names, "named by --var"
        raise NoRain(f"there is no variable {var!r}. It holds: {available}. Choose with --var.")
    for group in groups:
        if "RAINNC" in group:
            return group, [name for name in _WRF_PARTS if name in group], "the parts of WRF's rain"
    rules = [(pattern, "standard_name") for pattern in _STANDARD_NAMES]
    rules += [(pattern, "name") for pattern in _USUAL_NAMES]
    for pattern, source in rules:
        found = [
            (group, name)
            for group, name in gridded
            if re.fullmatch(pattern, str(group[name].attrs.get(source, name)).lower())
            and "standard_error" not in str(group[name].attrs.get("standard_name"))
        ]
        if len(found) == 1:
            why = "its CF standard name" if source == "standard_name" else "a usual name for rain"
            return found[0][0], [found[0][1]], why
        if found:
            listed = ", ".join(name for _, name in found)
            raise InputError(f"several variables could be the rain: {listed}. Choose with --var.")
    if not gridded and any(map(points.holds_stations, groups)):
        raise NoRain(f"it holds series at stations. {points.USES_OF_GAUGES}")
    raise NoRain(
        f"no variable is recognisably rain. It holds: {available}. If one is rain, name it with "
        "--var; --var A+B adds two. --variables reads any others."
    )


def find_by_units(groups: list[xr.Dataset], units: str | None) -> tuple[xr.Dataset, list[str], str]:
    """As `find_rain`, for a file in which no name is a usual one."""
    gridded = _gridded(groups)
    found = [
        (group, name)
        for group, name in gridded
        if not re.search(_NOT_RAIN, _words(group[name]))
        and (
            is_rain_unit(own := _units_of(group[name]))
            # The reader then asks for the units, or takes the user's.
            or (len(gridded) == 1 and (units or not own))
        )
    ]
    found = [one for one in found if _speaks_of_rain(one[0][one[1]])] or found
    if len(found) > 1:
        listed = ", ".join(name for _, name in found)
        raise InputError(
            f"several variables could be the rain: {listed}. Choose with --var; --var A+B adds two."
        )
    if not found:
        return find_rain(groups, None)
    return found[0][0], [found[0][1]], BY_UNITS


def doubt_about(rain: xr.DataArray) -> str | None:
    """What a user should know of a variable that only its units marked as the rain."""
    words = _words(rain)
    is_part = rain_kind(str(rain.name), rain.attrs) or re.search(_PART_OF_RAIN, words)
    if is_part and "total" not in words:
        return f"{rain.name} is taken as the rain, but seems to be only a part of it."
    if not _speaks_of_rain(rain):
        return (
            f"{rain.name} is taken as the rain, by its units alone. --var {rain.name} confirms it."
        )
    return None


def _words(variable: xr.DataArray) -> str:
    described = (variable.attrs.get(key, "") for key in ("standard_name", "long_name"))
    return " ".join(map(str, (variable.name, *described))).lower().replace("_", " ")


def _speaks_of_rain(variable: xr.DataArray) -> bool:
    return bool(re.search(_RAIN_WORDS, _words(variable)))


def _units_of(variable: xr.DataArray) -> str:
    return str(variable.attrs.get("units", variable.attrs.get("Units", ""))).strip()


def _gridded(groups: list[xr.Dataset]) -> list[tuple[xr.Dataset, str]]:
    return [
        (group, str(name))
        for group in groups
        for name, variable in group.data_vars.items()
        if variable.ndim >= 2
        and variable.dtype.kind in "fiu"
        and not _is_auxiliary(group, str(name))
        and not (grids.is_latitude(variable) or grids.is_longitude(variable))
    ]


def rain_kind(name: str, attributes: dict) -> str | None:
    """The standard name that a variable gets if it is rain or a part of rain, else none."""
    kinds = _PARTS | {stacks.RAIN: "|".join(_STANDARD_NAMES + _USUAL_NAMES)}
    for text in (name.lower(), str(attributes.get("standard_name")).lower()):
        for kind, pattern in kinds.items():
            if re.fullmatch(pattern, text):
                return kind
    return None


def in_time(group: xr.Dataset) -> list[str]:
    """The variables that have a grid and a time axis."""
    return [
        str(name)
        for name, variable in group.data_vars.items()
        if variable.ndim >= 3
        and not _is_auxiliary(group, str(name))
        and all(axes.find_axis(variable, axis)[0] for axis in "YX")
    ]


def _is_auxiliary(group: xr.Dataset, name: str) -> bool:
    return any(
        name == variable.attrs.get("bounds")
        or name in str(variable.attrs.get("coordinates")).split()
        for variable in group.variables.values()
    )


def add_up(dataset: xr.Dataset, names: list[str]) -> xr.DataArray:
    """The sum of decoded variables, with the attributes of the first."""
    first = dataset[names[0]]
    if len({dataset[name].attrs.get("units") for name in names}) > 1:
        raise InputError(f"{' and '.join(names)} have different units, so they cannot be added.")
    total = sum((dataset[name].variable for name in names[1:]), first.variable)
    # WRF empties its totals into a counter to keep their precision.
    bucket = float(dataset.attrs.get("BUCKET_MM", 0))
    for name in names:
        if bucket > 0 and f"I_{name}" in dataset:
            total = total + dataset[f"I_{name}"].variable.astype("float64") * bucket
    return first.copy(data=total.transpose(*first.dims).data)
