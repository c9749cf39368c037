"""Checking the file that a CDS job gave, before it joins the data set."""

import contextlib
import tempfile
import warnings
import zipfile
from pathlib import Path

import xarray as xr

from rainscalegan.data import times
from rainscalegan.data.cds import pieces
from rainscalegan.data.manifest import Manifest
from rainscalegan.data.reading.archives import unpack_zip
from rainscalegan.data.reading.options import Options
from rainscalegan.data.reading.reader import open_field
from rainscalegan.data.reading.several import open_each
from rainscalegan.errors import InputError

# Any rate will do, since only the stamps are checked.
_UNITS = "m/h"


def join_parts_of_rain(reply: Path, manifest: Manifest) -> None:
    """Make one file of a ZIP of daily variables, since the reader adds rain's parts within one."""
    if manifest.variables.targets or not (pieces.is_daily(manifest) and zipfile.is_zipfile(reply)):
        return
    # A damaged reply is left as it came, for `fault_of` to describe.
    with tempfile.TemporaryDirectory(dir=reply.parent) as scratch, contextlib.suppress(ValueError):
        unpack_zip(reply, folder := Path(scratch, "members"))
        if len(paths := sorted(folder.glob("*.nc"))) > 1:
            parts = [xr.load_dataset(path, decode_cf=False) for path in paths]
            joined = xr.merge(parts, compat="no_conflicts", join="exact")
            joined.to_netcdf(whole := Path(scratch, "joined.nc"))
            whole.replace(reply)


def fault_of(reply: Path, piece: pieces.Piece, manifest: Manifest) -> str | None:
    """Describe a reply that is unreadable or lacks some of what was asked for."""
    try:
        with warnings.catch_warnings(action="ignore"):
            fields = _fields_in(reply, manifest)
    except InputError as error:
        return f"a file that cannot be read ({str(error).replace(str(reply), reply.name)})"
    asked = pieces.variables(manifest)
    if len(asked) > 1 and len(fields) < len(asked[piece.is_mean]):
        return f"a file with only {len(fields)} of {', '.join(asked[piece.is_mean])}"
    days = min(_days_in(field, is_daily=pieces.is_daily(manifest)) for field in fields)
    # The first day of ERA5 is incomplete, and may be left out.
    if days < len(piece.dates() - {(1940, 1, 1)}):
        return f"a file with only {days} of its {len(piece.dates())} days"
    return None


def _fields_in(reply: Path, manifest: Manifest) -> list[xr.DataArray]:
    if not manifest.variables.targets:
        return [open_field(reply, var=manifest.variables.rain, units=_UNITS)]
    # Where sums and means come apart, it is not known which targets a reply should hold.
    names = manifest.variables.targets if len(pieces.variables(manifest)) == 1 else None
    return list(open_each(reply, names, Options(units=_UNITS)).values())


def _days_in(field: xr.DataArray, *, is_daily: bool) -> int:
    stamps = [times.label(stamp) for stamp in field.time.values]
    # ERA5's newest day can stop at any hour.
    return len({stamp[:10] for stamp in stamps if is_daily or stamp.endswith("23:00")})
