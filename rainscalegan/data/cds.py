"""Downloading ERA5 from the Copernicus Climate Data Store, in pieces that can be resumed.

Each finished request is one file, named for the months that it holds, so a restart finds what
is missing from the names alone.
"""

import calendar
import dataclasses
import itertools
import os
import re
import sys
import time
import warnings
from pathlib import Path
from typing import Any

from tqdm import tqdm

from rainscalegan.data import times
from rainscalegan.data.manifest import Manifest
from rainscalegan.data.reading.reader import open_field
from rainscalegan.errors import InputError, import_extra
from rainscalegan.files import appearing_whole

SITE = "https://cds.climate.copernicus.eu"
RETRY_SECONDS = (5, 20, 60, 180, 600)

_FILE_NAME = re.compile(r"(\d{4})-(\d\d)-(\d\d)_(\d\d)-(\d\d)\.nc")
_TOO_LARGE = re.compile(r"cost limits? exceeded|too large", re.IGNORECASE)


@dataclasses.dataclass(frozen=True)
class Piece:
    """Whole months of one year, or days of one month."""

    year: int
    months: range
    days: range = range(1, 32)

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
        return [dataclasses.replace(self, **{axis: part}) for part in parts]


class _TooLarge(Exception):
    pass


def downloaded(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*") if _FILE_NAME.fullmatch(path.name))


def missing_pieces(manifest: Manifest, folder: Path) -> list[Piece]:
    """The requests that would complete the months of the manifest's splits."""
    present: set[tuple[int, int, int]] = set()
    for path in downloaded(folder):
        year, month, day, last_month, last_day = map(int, re.findall(r"\d+", path.stem))
        present |= Piece(year, range(month, last_month + 1), range(day, last_day + 1)).dates()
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


def download(manifest: Manifest, folder: Path) -> None:
    queue = missing_pieces(manifest, folder)
    if not queue:
        return
    client = _connect()
    refused_days = sys.maxsize
    total = sum(len(piece.dates()) for piece in queue)
    with tqdm(total=total, desc=manifest.name, unit="day") as progress:
        while queue:
            piece = queue.pop(0)
            days = len(piece.dates())
            try:
                # The service's limit changes, so it is learnt from its refusals.
                if days >= refused_days:
                    raise _TooLarge
                _download_with_retries(client, manifest, piece, folder)
                progress.update(days)
            except _TooLarge:
                if days == 1:
                    raise InputError(
                        "The CDS refuses even one day as too large. Use a smaller box."
                    ) from None
                refused_days = min(refused_days, days)
                queue[:0] = [half for half in piece.halves() if half.dates()]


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


def _connect() -> Any:
    cdsapi = import_extra("cdsapi", "era5", "Downloading ERA5")
    how = (
        f"Register at {SITE}, then copy the two lines shown at {SITE}/how-to-api into "
        f"{os.environ.get('CDSAPI_RC', '~/.cdsapirc')}, or set CDSAPI_URL and CDSAPI_KEY."
    )
    try:
        url, key, _ = cdsapi.api.get_url_key_verify(None, None, None)
    except Exception:  # The client raises nothing more specific.
        raise InputError(f"No CDS token was found. {how}") from None
    if not re.fullmatch(r"[!-9;-~]+", key):
        raise InputError(
            f"The CDS token is empty, has stray characters, or is an old UID:key. {how}"
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        # The client's debug messages contain the token, so they are discarded. This module does the
        # retries itself.
        return cdsapi.Client(
            url, key, quiet=True, progress=False, retry_max=1, debug_callback=lambda *_, **__: None
        )


def _download_with_retries(client: Any, manifest: Manifest, piece: Piece, folder: Path) -> None:
    for pause in (*RETRY_SECONDS, None):
        try:
            _download_piece(client, manifest, piece, folder)
            return
        except (OSError, RuntimeError, AssertionError, InputError) as error:
            reason = " ".join(str(error).replace(client.key, "[token]").split())
            reply = getattr(error, "response", None)
        # A job that was accepted and then failed is worth another try; a refused one is not.
        status = reply.status_code if reply is not None and reply.request.method == "POST" else None
        _raise_if_final(reason, status, manifest)
        if pause is None:
            raise InputError(
                f"The CDS request for {piece.name} failed {len(RETRY_SECONDS) + 1} times "
                f"({reason}). "
                "Run the command again later: it keeps what it has."
            )
        tqdm.write(f"{piece.name}: {reason} Trying again in {pause} s.", file=sys.stderr)
        time.sleep(pause)


def _raise_if_final(reason: str, status: int | None, manifest: Manifest) -> None:
    if _TOO_LARGE.search(reason):
        raise _TooLarge
    if status == 403 and re.search(r"licen[cs]e", reason, re.IGNORECASE):
        raise InputError(
            "The data set's licence has not been accepted. Accept it at the foot of "
            f"{SITE}/datasets/{manifest.source.dataset}?tab=download and run the command again."
        )
    if status == 401:
        raise InputError(f"The CDS did not accept the token. Copy it again from {SITE}/how-to-api.")
    if status is not None and 400 <= status < 500 and status not in (408, 429):
        raise InputError(f"The CDS refused the request ({reason}). Check {manifest.path}.")


def _download_piece(client: Any, manifest: Manifest, piece: Piece, folder: Path) -> None:
    # A reply may be a ZIP whatever was asked for; the reader tells by content, not by name.
    with appearing_whole(folder / f"{piece.name}.nc") as draft:
        client.retrieve(manifest.source.dataset, request_for(manifest, piece), str(draft))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            var = manifest.variables.rain or "+".join(manifest.variables.targets) or None
            field = open_field(draft, var=var, units="m/h")
        days = len({times.label(stamp)[:10] for stamp in field.time.values})
        # The first day of ERA5 is incomplete, and may be left out.
        if days < len(piece.dates() - {(1940, 1, 1)}):
            raise InputError(f"the reply holds {days} of {len(piece.dates())} days.")
