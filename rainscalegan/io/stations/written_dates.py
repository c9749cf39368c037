"""Dates and times as they are written in tables."""

import datetime
import re

import numpy as np
import pandas as pd

from rainscalegan.fields.times import DAY, HOUR
from rainscalegan.utils.errors import InputError, notify

ORDERS = ("dmy", "mdy")

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAMED_MONTH = rf"(?:{'|'.join(_MONTHS)})[a-z]*"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[., ]+)?"
_PART, _GAP = rf"\d\d?|{_NAMED_MONTH}", r"(?:st|nd|rd|th)?[-/., ]+"
_STAMP = re.compile(
    rf"^{_WEEKDAY}(?P<first>\d{{4}}|{_PART}){_GAP}(?P<second>{_PART}){_GAP}(?P<third>\d{{4}}|\d\d?)"
    r"(?:[t_, ]+(?P<hour>\d\d?)(?:[:.h]?(?P<minute>[0-5]\d)(?::?(?P<seconds>[0-5]\d)(?:\.0+)?)?|h)?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?)?"
    r" ?(?:z|utc|gmt)?(?:(?P<sign>[-+])(?P<zone>\d\d):?(?P<zone_minute>\d\d)?)?$"
)
_DIGITS = re.compile(r"^(\d{4})(\d\d)(\d\d)(?=(?:\d\d){0,3}$|[t ])t? ?")


def is_date(text: str) -> bool:
    """Whether the text has the form of a date, valid or not."""
    return bool(_STAMP.match(_separated(text)))


def _separated(text: str) -> str:
    return _DIGITS.sub(r"\1-\2-\3 ", " ".join(text.lower().split())).strip()


def parse(cells: pd.Series, order: str | None) -> tuple[np.ndarray, np.ndarray, str | None]:
    """A column's stamps in UTC and as written, and why day or month is first, if that was open."""
    codes, distinct = pd.factorize(cells)
    firsts = cells[~cells.duplicated()]
    parts = pd.Series(map(_separated, distinct), firsts.index, object).str.extract(_STAMP)
    _refuse(firsts, parts["first"].isna(), "is not a date. Write dates such as 2020-01-31 06:00")
    readings = {one: _days(parts, one) for one in ([order] if order else ORDERS)}
    best = min(readings, key=lambda one: readings[one].isna().sum())
    as_read = "" if order is None else f" in the order {order}"
    _refuse(
        firsts, readings[best].isna(), f"is not a valid date{as_read}. Write all dates in one way"
    )
    reason = None
    if _needs_order(parts).any():
        if len(valid := [one for one in readings.values() if one.notna().all()]) > 1:
            _refuse(
                firsts,
                valid[0] != valid[1],
                "may have its day or its month first, and no date shows which. Say so with "
                "--date-order dmy or --date-order mdy",
            )
        why = "as --date-order says" if order else "the only order that fits all dates"
        reason = f"{'day' if best == 'dmy' else 'month'} first, {why}"
    seconds = readings[best].to_numpy("datetime64[s]").astype(np.int64) + _clock(parts, firsts)
    utc, local = (
        one.astype("M8[s]").astype("M8[ns]")[codes] for one in (_in_utc(seconds, parts), seconds)
    )
    return utc, local, reason


def warn_of_short_years(cells: pd.Series, stamps: np.ndarray, name: str) -> None:
    if not re.search(r"\d{4}", cells.iloc[0]):
        notify(
            f"{name}: its years have two digits, and {cells.iloc[0]!r} is read as "
            f"{stamps[0].astype('datetime64[D]')}. If that is wrong, write them with four."
        )


def _refuse(cells: pd.Series, is_wrong: pd.Series, fault: str) -> None:
    if is_wrong.any():
        line = is_wrong.idxmax()
        raise InputError(f"line {line}: {cells[line]!r} {fault}.")


def _needs_order(parts: pd.DataFrame) -> pd.Series:
    return parts["first"].str.fullmatch(r"\d\d?") & parts["second"].str.isdigit()


def _days(parts: pd.DataFrame, order: str) -> pd.Series:
    """The dates, with `order` for those that leave it open. Impossible ones are missing."""
    first, second, third = (
        parts[key].map({text: _number(text) for text in parts[key].unique()})
        for key in ("first", "second", "third")
    )
    is_year_first = parts["first"].str.fullmatch(r"\d{4}")
    is_month_first = parts["first"].str.isalpha() | (_needs_order(parts) & (order == "mdy"))
    year = first.where(is_year_first, third)
    # Gauges record the past, so a year of two digits is the latest that has begun.
    now = datetime.date.today().year
    year = year.where(year >= 100, now - (now - year) % 100)
    month = first.where(is_month_first, second)
    day = third.where(is_year_first, second.where(is_month_first, first))
    dates = pd.to_datetime({"year": year, "month": month, "day": day}, errors="coerce")
    return dates.where(year.between(1678, 2261) & (dates.dt.day == day))


def _number(text: str) -> int:
    return int(text) if text.isdigit() else _MONTHS.index(text[:3]) + 1


def _clock(parts: pd.DataFrame, cells: pd.Series) -> np.ndarray:
    """The seconds since midnight. 24:00 is the end of the day."""
    hour, minute, second = (_whole(parts[key]) for key in ("hour", "minute", "seconds"))
    has_half = parts["half"].notna() & (hour <= 12)
    hour = hour.mask(has_half, hour % 12 + 12 * (parts["half"] == "p"))
    seconds = hour * HOUR + minute * 60 + second
    _refuse(cells, seconds > DAY, "has no valid time of day. Write times such as 06:00")
    return seconds.to_numpy()


def _in_utc(seconds: np.ndarray, parts: pd.DataFrame) -> np.ndarray:
    """Remove any offsets from UTC. Whole days keep their dates."""
    offsets = _whole(parts["zone"]) * HOUR + _whole(parts["zone_minute"]) * 60
    offsets = offsets.mask(parts["sign"] == "-", -offsets).to_numpy()
    return seconds - offsets if (seconds % DAY).any() else seconds


def _whole(texts: pd.Series) -> pd.Series:
    return texts.astype(float).fillna(0).astype(np.int64)
