"""Gauges in a table: long, with a row for each station and time, or wide, with a column each."""

import dataclasses
import re
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from rainscalegan.fields import times
from rainscalegan.fields.points import STATION, listed
from rainscalegan.io.conventions import series
from rainscalegan.io.options import Options
from rainscalegan.io.stations import cells, columns, places, written_dates
from rainscalegan.io.stations.cells import Table
from rainscalegan.io.stations.records import Records, side_by_side
from rainscalegan.utils.errors import InputError, notify

_TRACE = r"t|tr\.?|traces?|ip|< ?0[.,]\d+"
_USUAL_FLAGS = (-99, -99.9, -99.99, -999, -999.9, -999.99, -9999, -9999.9, -99999)
_OF_LONG_TABLES = {"id", "name", "lat", "lon"}
# Advising --units would mislead where that option describes another input.
_ELSE = "If that is wrong, add the units to the header, as in 'Rain (in)'."
_WANTED = "a column of dates, such as time,station,lat,lon,pr"


def read(
    path: Path, name: str, options: Options, date_order: str | None, known: Collection[str]
) -> Records:
    """`known` holds the names in any table of stations, as `places.loosely` spells them."""
    table = cells.read_table(path, _header_in, _WANTED)
    timing = _time_columns(table)
    table = _dated_rows(table, timing, name)
    written = _written_stamps(table, timing)
    stamps, local, order = written_dates.parse(written, date_order)
    written_dates.warn_of_short_years(written, stamps, name)
    chosen, why = _rain_columns(table, timing, options.var, known)
    if options.var is None:
        _warn_of_other_columns(table, [*timing.values(), *chosen], name)
    values = cells.numbers(table.rows[chosen], "an amount of rain", _TRACE)
    values[np.isin(values, _USUAL_FLAGS)] = np.nan
    stations, numbers = _stations(table, chosen, Path(name).stem)
    names = stations[STATION].values
    _warn_of_two_spellings(names, name)
    rain = side_by_side(np.repeat(stamps, len(chosen)), numbers, values.ravel(), names)
    reasons = {"variable": why} | ({"period": order} if order else {})
    if not options.units:
        rain.attrs["units"], reasons["units"] = _units(table, chosen, name)
    label = listed([table.header[column] for column in chosen])
    rain.time.attrs |= _local_span(stamps, local, options)
    return Records(rain.to_dataset(name="pr"), ["pr"], stations, label, reasons)


def _local_span(utc: np.ndarray, local: np.ndarray, options: Options) -> dict[str, int]:
    """The local clock shows where in its step a stamp lies: India's hours start at :30 in UTC."""
    if not (step := times.spacing(times.to_seconds(utc))):
        return {}
    in_utc, start = (series.evident_start(times.to_seconds(one), step) for one in (utc, local))
    if start == in_utc:
        return {}
    start = start or series.start_from(options.stamp or "start", step)
    return {times.STEP: step, times.START: start}


def _header_in(rows: list[list[str]]) -> int | None:
    """The first row that names a column of dates or, failing that, the last before the dates."""
    has_date = [any(map(written_dates.is_date, row)) for row in rows]
    for at, row in enumerate(rows[:-1]):
        roles = columns.roles_in(row).keys()
        is_named = roles & {"date", "time"} or roles >= set(columns.DATE_PARTS)
        # In a title, `Date: 2020-01-31` is followed by no column of dates.
        is_dated = has_date[at] and any(map(written_dates.is_date, row[:2]))
        is_wide_enough = _filled(row) >= max(2, min(map(_filled, rows[at + 1 : at + 4])))
        if is_named and not is_dated and is_wide_enough:
            return at
    for at, row in enumerate(rows[1:]):
        if len(row) > 1 and written_dates.is_date(row[0]):
            return at if len(rows[at]) > 1 and not has_date[at] else None
    return None


def _filled(row: list[str]) -> int:
    """The number of cells up to the last that has text."""
    return max(at for at, cell in enumerate(row, 1) if cell)


def _time_columns(table: Table) -> dict[str, int]:
    """The columns that together give the time, by their roles."""
    roles = columns.roles_in(table.header)
    if "date" in roles:
        keys = ["date", "time"] if "time" in roles else ["date", *columns.CLOCK_PARTS]
    elif roles.keys() >= set(columns.DATE_PARTS):
        keys = [*columns.DATE_PARTS, *(["time"] if "time" in roles else columns.CLOCK_PARTS)]
    else:
        roles["date"] = roles.get("time") or roles.get("day") or [0]
        keys = ["date", *columns.CLOCK_PARTS]
    return {
        key: columns.only(table.header, roles[key], f"the {key}") for key in keys if key in roles
    }


def _dated_rows(table: Table, timing: dict[str, int], name: str) -> Table:
    """Move a row of units into the header, and drop the totals and notes below the last date."""
    header, rows, dates = table.header, table.rows, next(iter(timing.values()))
    if not any(re.search(r"\d", columns.split_units(cell)[0]) for cell in rows.iloc[0]):
        units = (columns.split_units(f"({cell.strip('()[]')})")[1] for cell in rows.iloc[0])
        header = [f"{own} ({one})" if one else own for own, one in zip(header, units, strict=True)]
        rows = rows.iloc[1:]
    end = len(rows)
    while end and not re.match(r"\d", text := rows[dates].iloc[end - 1]):
        if written_dates.is_date(text):
            break
        end -= 1
    if not end:
        raise InputError(f"its column {header[dates]!r} holds no dates such as 2020-01-31.")
    if end < len(rows):
        notify(f"{name}: from line {rows.index[end]} on there are no dates, so that is left out.")
    return dataclasses.replace(table, header=header, rows=rows.iloc[:end])


def _written_stamps(table: Table, timing: dict[str, int]) -> pd.Series:
    part = {role: table.rows[column] for role, column in timing.items()}
    text = (
        part["date"] if "date" in part else part["year"] + "-" + part["month"] + "-" + part["day"]
    )
    for role, joint in (("time", " "), ("hour", " "), ("minute", ":")):
        if role in part:
            text = text + joint + (part[role].str.zfill(2) if role == "minute" else part[role])
    return text


def _rain_columns(
    table: Table, timing: dict[str, int], var: str | None, known: Collection[str]
) -> tuple[list[int], str]:
    """The column of rain, or one for each station, and how it was chosen."""
    header, roles = table.header, columns.roles_in(table.header)
    titles = {at: columns.split_units(name)[0] for at, name in enumerate(header) if name}
    titles = {at: title for at, title in titles.items() if at not in timing.values()}
    # A station may have any name, even that of another kind of column.
    stations = [at for at, title in titles.items() if places.loosely(title) in known]
    of_values = [at for at in titles if columns.role_of(header[at]) in (None, "rain", "value")]
    free = sorted({*stations, *of_values})
    available = listed([header[column] for column in free]) or "none"
    if var is not None:
        if not (named := [at for at, title in titles.items() if var in (title, header[at])]):
            raise InputError(f"there is no column {var!r}. Choose with --var from: {available}.")
        return [columns.only(header, named, "the rain")], "named by --var"
    if not free:
        raise InputError("it has no column of rain. Add one, named such as 'Rain (mm)'.")
    if len(free) == 1:
        return free, "the only column of values"
    rain = roles.get("rain", [])
    if not stations and roles.keys() & _OF_LONG_TABLES:
        rain = rain or roles.get("value", [])
    elif stations or len(rain) in (0, len(free)):
        return [
            at for at in free if at in stations or at not in roles.get("value", [])
        ], "a column for each station"
    if len(rain) != 1:
        raise InputError(f"several columns could be the rain: {available}. Choose with --var.")
    return rain, "a usual name for rain"


def _warn_of_other_columns(table: Table, used: list[int], name: str) -> None:
    """Without a column of names, any column that was not read may have been a station."""
    roles = columns.roles_in(table.header)
    used = used + roles.get("units", [])
    others = [title for at, title in enumerate(table.header) if title and at not in used]
    if others and not roles.keys() & _OF_LONG_TABLES:
        notify(f"{name}: not read as rain: {listed(others)}. List any station with --stations.")


def _warn_of_two_spellings(names: np.ndarray, name: str) -> None:
    """They are not joined, since codes such as `a1` and `A1` may be two stations."""
    plain = pd.Index(names).str.normalize("NFKC").str.casefold().str.strip(".")
    if (alike := names[plain.duplicated(keep=False)]).size:
        notify(f"{name}: {listed(alike)} are read as different stations. Spell each in one way.")


def _stations(table: Table, chosen: list[int], stem: str) -> tuple[xr.Dataset, np.ndarray]:
    """The stations, and the number of the one that each cell of rain belongs to."""
    roles, rows = columns.roles_in(table.header), table.rows
    titles = [columns.split_units(table.header[column])[0] for column in chosen]
    if len(chosen) > 1:
        if (is_repeat := pd.Index(titles).duplicated()).any():
            raise InputError(f"two columns are named {titles[is_repeat.argmax()]!r}. Rename one.")
        return places.as_places(titles), np.tile(np.arange(len(chosen)), len(rows))
    degrees = places.degrees_in(rows, table.header) if {"lat", "lon"} <= roles.keys() else None
    if naming := roles.get("id") or roles.get("name"):
        names = places.names_in(rows[naming[0]])
    else:
        # A file of one station names it in the header, or else by its own name.
        is_name = titles[0] and columns.role_of(titles[0]) is None
        names = pd.Series(titles[0] if is_name else stem, rows.index)
    numbers, distinct = pd.factorize(names)
    found = places.as_places(distinct) if degrees is None else places.places_of(names, degrees)
    return found, numbers


def _units(table: Table, chosen: list[int], name: str) -> tuple[str, str]:
    stated = {columns.split_units(table.header[column])[1] for column in chosen}
    for column in columns.roles_in(table.header).get("units", []):
        stated |= set(table.rows[column].unique())
    if len(known := sorted(filter(None, stated))) > 1:
        raise InputError(f"its rain is in {' and '.join(known)}. Convert it to one unit.")
    if known:
        return known[0], "as the table says"
    heading = table.header[chosen[0]]
    if columns.role_of(heading) and re.search(r"[(\[].*\b(mm?|in)\b", heading, re.IGNORECASE):
        raise InputError(f"the units in {heading!r} are not understood. Give them with --units.")
    if in_title := columns.units_in(table.title):
        notify(f"{name}: its values are taken to be in {in_title}, as its title says. {_ELSE}")
        return in_title, "as the title says"
    notify(f"{name} states no units, so its values are taken as mm in each step. {_ELSE}")
    return "mm", "assumed, since the file states none"
