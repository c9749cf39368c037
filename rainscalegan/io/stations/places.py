"""The names of stations, and where they are."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from rainscalegan.fields.map_projections import LATITUDE, LONGITUDE
from rainscalegan.fields.points import STATION, listed
from rainscalegan.io.stations import cells, columns
from rainscalegan.utils.errors import InputError
from rainscalegan.utils.tables import from_inert

_LIMITS = {"lat": ("latitude", 90, "NS"), "lon": ("longitude", 360, "EW")}
# Places that differ by less than this, about 100 m, are one place rounded in two ways.
_SAME_DEGREES = 1e-3
_SEXAGESIMAL = re.compile(r"([-+]?)(\d+) ?[:°] ?(\d+) ?[:'′] ?([\d.,]*)[\"″]?")


def read_places(path: Path) -> list[xr.Dataset]:
    """The stations of a table, once for each column that names them: by code, and by name."""
    wanted = "a station's name, latitude and longitude, such as station,lat,lon"
    table = cells.read_table(path, _header_in, wanted)
    roles = columns.roles_in(table.header)
    others = [at for at in table.rows if columns.role_of(table.header[at]) is None]
    naming = roles.get("id", []) + roles.get("name", []) or others[:1]
    if not naming:
        raise InputError(f"it has no column of names. It needs {wanted}.")
    rows = table.rows[(table.rows[roles["lat"] + roles["lon"]] != "").any(axis=1)]
    if rows.empty:
        raise InputError("none of its stations has a place. Fill in latitudes and longitudes.")
    degrees = degrees_in(rows, table.header)
    found = [places_of(names_in(rows[naming[0]]), degrees)]
    unique = [at for at in naming[1:] if rows[at].is_unique and (rows[at] != "").all()]
    return found + [places_of(names_in(rows[at]), degrees) for at in unique]


def _header_in(rows: list[list[str]]) -> int | None:
    has_both = ({"lat", "lon"} <= columns.roles_in(row).keys() for row in rows)
    return next((at for at, is_header in enumerate(has_both) if is_header), None)


def names_in(column: pd.Series) -> pd.Series:
    if (is_blank := column == "").any():
        raise InputError(f"line {is_blank.idxmax()} names no station. Fill in its name.")
    return column.map({name: from_inert(name) for name in column.unique()})


def degrees_in(rows: pd.DataFrame, header: list[str]) -> pd.DataFrame:
    """The latitude and longitude of each row."""
    roles, found = columns.roles_in(header), {}
    for key, (meaning, limit, letters) in _LIMITS.items():
        column = rows[columns.only(header, roles[key], f"the {meaning}")]
        signed = column.map({text: _signed(text, letters) for text in column.unique()})
        found[key] = cells.numbers(signed.to_frame(), f"a {meaning} in degrees").ravel()
        if (is_beyond := np.abs(found[key]) > limit).any():
            raise InputError(
                f"line {rows.index[is_beyond][0]}: {column[is_beyond].iloc[0]!r} is not a "
                f"{meaning}. Give places in degrees, and not in a map projection."
            )
    return pd.DataFrame(found, rows.index)


def _signed(text: str, letters: str) -> str:
    """Rewrite `6.73°W` and `-06:43:59` as plain numbers."""
    sign = "-" if text.upper().endswith(letters[1]) else ""
    number = re.sub(rf"(?<=[\d°'′\"″ ])[{letters}]$", "", text, flags=re.IGNORECASE).strip("° ")
    if match := _SEXAGESIMAL.fullmatch(number):
        seconds = pd.to_numeric(match[4].replace(",", ".") or "0", errors="coerce")
        number = f"{match[1]}{int(match[2]) + int(match[3]) / 60 + seconds / 3600:.8f}"
    return sign + number


def places_of(names: pd.Series, degrees: pd.DataFrame) -> xr.Dataset:
    """One place for each name, in the order in which the names first occur."""
    groups = degrees.groupby(names, sort=False)
    if (has_moved := (groups.max() - groups.min() > _SAME_DEGREES).any(axis=1)).any():
        raise InputError(
            f"it gives more than one place for {listed(has_moved.index[has_moved])}. Give each "
            "station one place, and each place a name of its own."
        )
    first = groups.first()
    return as_places(first.index, first["lat"], first["lon"])


def as_places(names: object, lat: object = None, lon: object = None) -> xr.Dataset:
    """The coordinates along `station`."""
    places = xr.Dataset(coords={STATION: np.asarray(names).astype(str)})
    if lat is None or lon is None:
        return places
    return places.assign_coords(
        lat=(STATION, np.asarray(lat, np.float64), LATITUDE),
        lon=(STATION, np.asarray(lon, np.float64), LONGITUDE),
    )


def loosely(name: str) -> str:
    """A name without its case, and without the leading zeros that spreadsheets drop."""
    return name.casefold().lstrip("0")


def looked_up(names: np.ndarray, known: list[xr.Dataset]) -> xr.Dataset:
    """The places of these names, from the spelling and the column that match most of them."""
    tries = []
    for key in (str, loosely):
        for places in known:
            table = places.to_dataframe().rename(index=key)
            tries.append(table[~table.index.duplicated(keep=False)].reindex(map(key, names)))
    best = max(tries, key=lambda table: table["lat"].count())
    return as_places(names, best["lat"], best["lon"])
