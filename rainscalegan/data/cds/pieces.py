"""The requests that make up a data set.

Each finished request is one file, named for the days that it holds, so a restart finds what is
missing from the names alone.
"""

import calendar
import dataclasses
import itertools
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from rainscalegan.data.manifest import Manifest

_NAME = re.compile(r"\d{4}-\d\d-\d\d_\d\d-\d\d")


@dataclasses.dataclass(frozen=True)
class Piece:
    """Whole months of one year, or days of one month."""

    year: int
    months: range
    days: range = range(1, 32)

    @classmethod
    def of_file(cls, path: Path) -> "Piece":
        year, month, day, last_month, last_day = map(int, re.findall(r"\d+", path.stem))
        return cls(year, range(month, last_month + 1), range(day, last_day + 1))

    @property
    def name(self) -> str:
        first, last = (f"{self.months[end]:02}-{self.days[end]:02}" for end in (0, -1))
        return f"{self.year}-{first}_{last}"

    def dates(self) -> set[tuple[int, int, int]]:
        return {
            (self.year, month, day)
            for month, day in itertools.product(self.months, self.days)
            if day <= calendar.monthrange(self.year, month)[1]
        }

    def halves(self) -> list["Piece"]:
        axis = "months" if len(self.months) > 1 else "days"
        whole = getattr(self, axis)
        parts = whole[: len(whole) // 2], whole[len(whole) // 2 :]
        halves = (dataclasses.replace(self, **{axis: part}) for part in parts)
        return [half for half in halves if half.dates()]


def files_in(folder: Path, suffix: str = ".nc") -> list[Path]:
    return sorted(path for path in folder.glob(f"*{suffix}") if _NAME.fullmatch(path.stem))


def missing_pieces(manifest: Manifest, folder: Path, coming: Iterable[Piece] = ()) -> list[Piece]:
    """The requests that would complete the months of the manifest's splits."""
    pieces = [*map(Piece.of_file, files_in(folder)), *coming]
    present = {date for piece in pieces for date in piece.dates()}
    days = [day for period in vars(manifest.splits).values() for day in period]
    first, last = ((int(day[:4]), int(day[5:7])) for day in (min(days), max(days)))
    wanted = [
        Piece(
            year,
            range(first[1] if year == first[0] else 1, (last[1] if year == last[0] else 12) + 1),
        )
        for year in range(first[0], last[0] + 1)
    ]
    return [part for piece in wanted for part in _absent_parts(piece, present)]


def _absent_parts(piece: Piece, present: set[tuple[int, int, int]]) -> list[Piece]:
    dates = piece.dates()
    if dates <= present:
        return []
    if not dates & present:
        return [piece]
    return [part for half in piece.halves() for part in _absent_parts(half, present)]


def request_for(manifest: Manifest, piece: Piece) -> dict[str, Any]:
    south, north, west, east = manifest.domain.bbox
    request = {
        "product_type": "reanalysis",
        "variable": [name.strip() for name in manifest.source.variable.split(",")],
        "year": str(piece.year),
        "month": [f"{month:02}" for month in piece.months],
        "day": [f"{day:02}" for day in piece.days],
        "area": [north, west, south, east],
    }
    if "daily-statistics" in manifest.source.dataset:
        # A frequency coarser than hourly would under-count.
        return request | {
            "daily_statistic": "daily_sum",
            "time_zone": "utc+00:00",
            "frequency": "1_hourly",
        }
    hours = [f"{hour:02}:00" for hour in range(24)]
    return request | {"time": hours, "data_format": "netcdf", "download_format": "unarchived"}
