"""What a user can tell the reader where a file leaves doubt."""

import dataclasses
import numbers
import re
import typing
from collections.abc import Sequence
from contextlib import suppress
from typing import Literal, Self

import cftime
import numpy as np

from rainscalegan.fields import times
from rainscalegan.fields.times import DAY, HOUR
from rainscalegan.utils.errors import InputError, require_text

Stamp = Literal["start", "middle", "end"]
Missing = float | Sequence[float] | None

_PERIODS = {"d": DAY, "h": HOUR, "min": 60}
_DATES = re.compile(
    r"(?P<first>\d{4}-\d\d-\d\d([T ]\d\d(:\d\d){0,2})?)"
    r"/(?P<count>[1-9]\d{0,5})?(?P<unit>[dDhH]|min)"
)
_RESTARTS = re.compile(
    r"(?P<count>[1-9]\d{0,5})(?P<unit>d|h|min)"
    r"(@((?P<date>\d{4}-\d\d-\d\d)T)?(?P<hour>[01]?\d|2[0-3])(:(?P<minute>[0-5]\d))?)?"
)


def parse_dates(text: str) -> tuple[int, int]:
    """Return the first stamp of `1983-01-01/1D`, in seconds since 1970, and the step."""
    if match := _DATES.fullmatch(str(text)):
        with suppress(ValueError):
            first = int(np.datetime64(match["first"], "s").astype(np.int64))
            return first, int(match["count"] or 1) * _PERIODS[match["unit"].lower()]
    raise InputError(
        "dates must be the first date and a step in days, hours or minutes, such as "
        f"1983-01-01/1D, 2020-06-01T06:00/3h or 2020-06-01/30min; not {text!r}."
    )


@dataclasses.dataclass(frozen=True)
class Restarts:
    """When a running total goes back to zero: every `period` seconds, or without one never."""

    period: int | None = None
    phase: int = 0
    """The time of any one restart, in seconds since 1970."""

    @classmethod
    def parse(cls, text: str, calendar: str = "standard") -> Self:
        """From `running`, `daily`, or a period with a time of restart: `6h`, `24h@09:00`."""
        if text in ("running", "daily"):
            return cls(DAY if text == "daily" else None)
        try:
            if not (match := _RESTARTS.fullmatch(text)):
                raise ValueError(text)
            year, month, day = map(int, (match["date"] or "1970-01-01").split("-"))
            clock = int(match["hour"] or 0), int(match["minute"] or 0)
            moment = cftime.datetime(year, month, day, *clock, calendar=calendar)
        except (ValueError, TypeError):
            raise InputError(
                "accumulation must be step, daily, running, or the period after which totals "
                f"restart, such as 6h or 24h@09:00; not {text!r}."
            ) from None
        phase = int(times.to_seconds(np.array([moment]))[0])
        return cls(int(match["count"]) * _PERIODS[match["unit"]], phase)

    def spelled(self, stamps: np.ndarray) -> str:
        """The inverse of `parse`, in the calendar of `stamps`."""
        if self.period is None:
            return "running"
        if self.period == DAY and not self.phase % DAY:
            return "daily"
        text = f"{self.period // 60}min" if self.period % HOUR else f"{self.period // HOUR}h"
        text = text if self.period <= DAY or self.period % DAY else f"{self.period // DAY}d"
        repeats_daily = not DAY % self.period
        phase = self.phase % self.period if repeats_daily else self.phase
        date, clock = times.label(times.from_seconds(np.array([phase]), stamps)[0]).split()
        if not repeats_daily:
            return f"{text}@{date}T{clock}"
        return f"{text}@{clock}" if phase else text

    def last_before(self, seconds: np.ndarray) -> np.ndarray:
        assert self.period is not None
        return seconds - 1 - (seconds - 1 - self.phase) % self.period


@dataclasses.dataclass(frozen=True)
class Options:
    """The arguments of `open_field`, checked."""

    var: str | None = None
    units: str | None = None
    accumulation: str | None = None
    stamp: Stamp | None = None
    missing: Missing = None
    dates: str | None = None

    def __post_init__(self) -> None:
        require_text(var=self.var, units=self.units)
        if self.dates is not None:
            parse_dates(self.dates)
        if self.accumulation not in (None, "step"):
            # In this calendar every date of the others is valid, apart from the 30th of February.
            Restarts.parse(str(self.accumulation).replace("-02-30", "-02-29"), "all_leap")
        if self.stamp not in (None, *typing.get_args(Stamp)):
            raise InputError(f"stamp must be start, middle or end, not {self.stamp!r}.")
        if not all(isinstance(flag, numbers.Real) for flag in self.flags):
            raise InputError(f"missing must be a number, or several, not {self.missing!r}.")

    @property
    def flags(self) -> tuple[float, ...]:
        return () if self.missing is None else tuple(np.ravel(self.missing).tolist())
