"""The requests that make up a data set.

Each finished request is one file, named for the days that it holds, so a restart finds what is
missing from the names alone.
"""

import calendar
import dataclasses
import datetime
import itertools
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from rainscalegan.data.manifest import Manifest

Date = tuple[int, int, int]

# ERA5 appears about five days late, and at times later.
_DELAY = datetime.timedelta(days=10)
_MEAN = "_mean"
_NAME = re.compile(rf"\d{{4}}-\d\d-\d\d_\d\d-\d\d({_MEAN})?")
_ACCUMULATED = re.compile(
    r"(?!mean_|instantaneous_|vertical_integral_|.*(_rate|_type|albedo)).*"
    r"(precipitation|snowfall|snowmelt|runoff|evaporation|radiation|heat_flux|surface_stress"
    r"|dissipation|moisture_divergence)"
)


@dataclasses.dataclass(frozen=True)
class Piece:
    """Whole months of one year, or days of one month."""

    year: int
    months: range
    days: range = range(1, 32)
    is_mean: bool = False
    """Daily means need a request of their own, apart from the daily sums."""

    @classmethod
    def of_file(cls, path: Path) -> "Piece":
        year, month, day, last_month, last_day = map(int, re.findall(r"\d+", path.stem))
        months, days = range(month, last_month + 1), range(day, last_day + 1)
        return cls(year, months, days, path.stem.endswith(_MEAN))

    @property
    def name(self) -> str:
        first, last = (f"{self.months[end]:02}-{self.days[end]:02}" for end in (0, -1))
        return f"{self.year}-{first}_{last}{_MEAN if self.is_mean else ''}"

    def dates(self) -> set[Date]:
        return {
            (self.year, month, day)
            for month, day in itertools.product(self.months, self.days)
            if day <= calendar.monthrange(self.year, month)[1]
        }

    def contents(self) -> set[tuple[Date, bool]]:
        return {(date, self.is_mean) for date in self.dates()}

    @property
    def is_recent(self) -> bool:
        """Whether ERA5 may not have all of its days yet."""
        return datetime.date(*max(self.dates())) > _today() - _DELAY

    def halves(self) -> list["Piece"]:
        axis = "months" if len(self.months) > 1 else "days"
        whole = getattr(self, axis)
        parts = whole[: len(whole) // 2], whole[len(whole) // 2 :]
        halves = (dataclasses.replace(self, **{axis: part}) for part in parts)
        return [half for half in halves if half.dates()]


def files_in(folder: Path, suffix: str = ".nc") -> list[Path]:
    return sorted(path for path in folder.glob(f"*{suffix}") if _NAME.fullmatch(path.stem))


def missing_pieces(manifest: Manifest, folder: Path, coming: Iterable[Piece] = ()) -> list[Piece]:
    """The requests that would complete the manifest's splits.

    They are for whole months, except that a month which ERA5 may not have finished is cut short.
    """
    pieces = [*map(Piece.of_file, files_in(folder)), *coming]
    present = {content for piece in pieces for content in piece.contents()}
    periods = vars(manifest.splits).values()
    days = [datetime.date.fromisoformat(day) for period in periods for day in period]
    first, last = min(days), max(days)
    # The last hour of a day is stamped on the next.
    needed = last if is_daily(manifest) else last + datetime.timedelta(days=1)

    def absent_parts(piece: Piece) -> list[Piece]:
        absent = [datetime.date(*date) for date, _ in piece.contents() - present]
        if not absent or min(absent) > needed:
            return []
        if len(absent) == len(piece.dates()) and (max(absent) <= needed or not piece.is_recent):
            return [piece]
        return [part for half in piece.halves() for part in absent_parts(half)]

    missing = []
    for year, is_mean in itertools.product(range(first.year, last.year + 1), variables(manifest)):
        months = range(
            first.month if year == first.year else 1, (last.month if year == last.year else 12) + 1
        )
        missing += absent_parts(Piece(year, months, is_mean=is_mean))
    return missing


def _today() -> datetime.date:
    return datetime.date.today()


def is_daily(manifest: Manifest) -> bool:
    return "daily-statistics" in manifest.source.dataset


def variables(manifest: Manifest) -> dict[bool, list[str]]:
    """The variables of a request, by its piece's `is_mean`.

    The service leaves out of a daily sum any variable that does not accumulate, such as wind.
    """
    names = [name.strip() for name in manifest.source.variable.split(",")]
    if not (is_daily(manifest) and manifest.variables.targets):
        return {False: names}
    found: dict[bool, list[str]] = {}
    for name in names:
        found.setdefault(not _ACCUMULATED.match(name), []).append(name)
    return found


def request_for(manifest: Manifest, piece: Piece) -> dict[str, Any]:
    south, north, west, east = manifest.domain.bbox
    request = {
        "product_type": "reanalysis",
        "variable": variables(manifest)[piece.is_mean],
        "year": str(piece.year),
        "month": [f"{month:02}" for month in piece.months],
        "day": [f"{day:02}" for day in piece.days],
        "area": [north, west, south, east],
    }
    if is_daily(manifest):
        # A frequency coarser than hourly would under-count.
        return request | {
            "daily_statistic": "daily_mean" if piece.is_mean else "daily_sum",
            "time_zone": "utc+00:00",
            "frequency": "1_hourly",
        }
    hours = [f"{hour:02}:00" for hour in range(24)]
    return request | {"time": hours, "data_format": "netcdf", "download_format": "unarchived"}
