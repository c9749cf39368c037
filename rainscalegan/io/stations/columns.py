"""What the columns of a table hold, by their names."""

import re
import unicodedata

from rainscalegan.utils.errors import InputError

CLOCK_PARTS = ("hour", "minute")
DATE_PARTS = ("year", "month", "day")

_STATION = r"(station|stn|sta|site|gauge|gage|estacion|estacao|stazione|poste?|location|point)s?"
_ROLES = {
    "date": (
        r"((obs\w*|mess|valid|start|end) ?)?(date ?(and )?(time)?|time ?stamp|datum|fecha|data"
        r"|zeitstempel|yyyymmdd|aaaammjj(hh)?)|(valid|start|end) time"
    ),
    "time": r"time|zeit|uhrzeit|heure|hora|ora",
    "year": r"year|yr|yyyy|jahr|annee|ano|anno",
    "month": r"month|monat|mois|mes|mese",
    "day": r"day|dd|tag|jour|dia|giorno",
    "hour": r"hour|hr|hh|stunde",
    "minute": r"minute",
    "id": rf"(num )?{_STATION}( ?(id|code|no|number))?|.* station (id|number)|id|code|indicativo",
    "name": rf"({_STATION} ?)?name|nom( usuel)?|nombre|nome",
    "lat": r"lat|latitude?|latitudine|breite|geobreite",
    "lon": r"lon|long|lng|longitude?|longitudine|lange|laenge|geolaenge",
    "height": r"elev|elevation|alt|alti|altitude?|height|hohe",
    "units": r"units?",
    "remark": r"(.* )?(flags?|quality|qc|attributes|comments?|remarks?|notes?)|qn?( .*)?",
    "rain": (
        r"(.* )?(pr|p|tp|rr1?|rsk?|r1|ppt|prcp|prec|precip\w*|rain|rainfall|niederschlag\w*|pluie"
        r"|lluvia|pioggia|chuva|neerslag)( .*)?"
    ),
    "value": r"value|amount|depth|total|wert|valeur|valor",
}
_UNIT = (
    r"(?:(?:0[.,]0?1|1/100?) ?|tenths?[ _](?:of[ _])?)?"
    r"(?:mm|millimet(?:re|er)s?|cm|inch(?:es)?|kg[ /]m-?[2²]|l/m[2²])"
    r"(?: ?(?:/|per ) ?\d* ?[a-z]+| [a-z]+-1)?"
)
_IN_BRACKETS = re.compile(rf"\s*[(\[]\s*(?:in )?({_UNIT}|in(?:/\w+)?)\s*[)\]]", re.IGNORECASE)
_AT_END = re.compile(
    rf"(?:^|[\s_,]+)(?:in )?({_UNIT}|mm_(?:per_)?(?:h|hr|d|day)|(?<=_)in)$", re.IGNORECASE
)
_ANYWHERE = re.compile(rf"(?<![\w/.:-])({_UNIT})(?![\w/.:-]\w)\b", re.IGNORECASE)


def plain(name: str) -> str:
    """A name in lower case, without accents, punctuation or what stands in brackets."""
    letters = unicodedata.normalize("NFKD", re.sub(r"\(.*?\)|\[.*?\]", "", name)).encode(
        "ascii", "ignore"
    )
    return " ".join(re.findall(r"[a-z\d]+", letters.decode().lower()))


def role_of(name: str) -> str | None:
    words = re.sub(r" (utc|gmt|local|deg|degrees|dd|m)$", "", plain(split_units(name)[0]))
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, words)), None)


def roles_in(header: list[str]) -> dict[str, list[int]]:
    """The columns that have each role."""
    found: dict[str, list[int]] = {}
    for column, name in enumerate(header):
        if role := role_of(name):
            found.setdefault(role, []).append(column)
    return found


def only(header: list[str], columns: list[int], meaning: str) -> int:
    if len(columns) > 1:
        names = " and ".join(repr(header[column]) for column in columns)
        raise InputError(f"the columns {names} could each be {meaning}. Keep one of them.")
    return columns[0]


def split_units(name: str) -> tuple[str, str | None]:
    """Take `Rain (mm)` or `rain_mm` apart."""
    if match := _IN_BRACKETS.search(name) or _AT_END.search(name):
        return (name[: match.start()] + name[match.end() :]).strip(), _spelled(match[1])
    return name, None


def units_in(title: str) -> str | None:
    """The units of rain that a title states, if it states just one."""
    found = {_spelled(text) for text in _IN_BRACKETS.findall(title) + _ANYWHERE.findall(title)}
    return found.pop() if len(found) == 1 else None


def _spelled(units: str) -> str:
    units = re.sub(r"tenths?[ _](of[ _])?", "0.1 ", units.lower().replace(",", "."))
    return re.sub(r"_(per_)?", "/", re.sub(r"millimet(re|er)s?", "mm", units))
