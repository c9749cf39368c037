"""The requests that make up a data set, and the check of each reply.

Each finished request is one file, named for the days that it holds, so a restart finds what is
missing from the names alone.
"""

import calendar
import contextlib
import dataclasses
import datetime
import itertools
import re
import tempfile
import warnings
import zipfile
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import xarray as xr

from rainscalegan.datasets.manifest import Manifest
from rainscalegan.fields import times
from rainscalegan.io.formats.archives import unpack_zip
from rainscalegan.io.multivariate import open_each
from rainscalegan.io.options import Options
from rainscalegan.io.reader import open_field
from rainscalegan.utils.errors import InputError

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

# Any rate will do, since only the stamps are checked.
_UNITS = "m/h"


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


def join_parts_of_rain(reply: Path, manifest: Manifest) -> None:
    """Make one file of a ZIP of daily variables, since the reader adds rain's parts within one."""
    if manifest.variables.targets or not (is_daily(manifest) and zipfile.is_zipfile(reply)):
        return
    # A damaged reply is left as it came, for `fault_of` to describe.
    with tempfile.TemporaryDirectory(dir=reply.parent) as scratch, contextlib.suppress(ValueError):
        unpack_zip(reply, folder := Path(scratch, "members"))
        if len(paths := sorted(folder.glob("*.nc"))) > 1:
            parts = [xr.load_dataset(path, decode_cf=False) for path in paths]
            joined = xr.merge(parts, compat="no_conflicts", join="exact")
            joined.to_netcdf(whole := Path(scratch, "joined.nc"))
            whole.replace(reply)


def fault_of(reply: Path, piece: Piece, manifest: Manifest) -> str | None:
    """Describe a reply that is unreadable or lacks some of what was asked for."""
    try:
        with warnings.catch_warnings(action="ignore"):
            fields = _fields_in(reply, manifest)
    except InputError as error:
        return f"a file that cannot be read ({str(error).replace(str(reply), reply.name)})"
    asked = variables(manifest)
    if len(asked) > 1 and len(fields) < len(asked[piece.is_mean]):
        return f"a file with only {len(fields)} of {', '.join(asked[piece.is_mean])}"
    days = min(_days_in(field, is_daily=is_daily(manifest)) for field in fields)
    # The first day of ERA5 is incomplete, and may be left out.
    if days < len(piece.dates() - {(1940, 1, 1)}):
        return f"a file with only {days} of its {len(piece.dates())} days"
    return None


def _fields_in(reply: Path, manifest: Manifest) -> list[xr.DataArray]:
    if not manifest.variables.targets:
        return [open_field(reply, var=manifest.variables.rain, units=_UNITS)]
    # Where sums and means come apart, it is not known which targets a reply should hold.
    names = manifest.variables.targets if len(variables(manifest)) == 1 else None
    return list(open_each(reply, names, Options(units=_UNITS)).values())


def _days_in(field: xr.DataArray, *, is_daily: bool) -> int:
    stamps = [times.label(stamp) for stamp in field.time.values]
    # ERA5's newest day can stop at any hour.
    return len({stamp[:10] for stamp in stamps if is_daily or stamp.endswith("23:00")})
