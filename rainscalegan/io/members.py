"""An ensemble as one file for each member, named by a pattern such as `fine_{member}.nc`."""

import glob
import itertools
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

import xarray as xr

from rainscalegan.fields import grids
from rainscalegan.io import remote
from rainscalegan.io.remote import Url
from rainscalegan.utils.errors import InputError, notify

NUMBER, COUNT, ENSEMBLE = "ensemble_member", "ensemble_size", "ensemble_name"
"""The attributes of each file's variables. The name is the pattern, from its first `{member}`."""
MARK = "ensemble_id"
"""The attribute that files share only if they were made together. Older files lack it."""
SOURCE = "source_member"
"""Which member of the coarse input each one came from: a coordinate, or a file's attribute."""

Place = TypeVar("Place", Path, Url)

_PLACE = re.compile(r"\{member(?::0(\d)d?)?\}")


def is_pattern(path: Path | Url) -> bool:
    return bool(_PLACE.search(str(path)))


def path_of(pattern: Place, number: int) -> Place:
    text = getattr(pattern, "address", str(pattern))
    return type(pattern)(_PLACE.sub(lambda place: str(number).zfill(int(place[1] or 0)), text))


def without_number(path: Path) -> Path:
    """A name for what belongs to the whole ensemble: `fine.nc` for `fine_{member}.nc`."""
    name = re.sub(rf"[-_.]?{_PLACE.pattern}", "", path.name)
    name = f"ensemble{name}" if name.startswith(".") and name != path.name else name
    return Path(_PLACE.sub("ensemble", str(path.parent))) / name


def existing(pattern: Place) -> dict[int, Place]:
    """The files that the pattern names, in the order of their numbers."""
    pieces = _PLACE.split(str(pattern))[::2]
    wildcard = "*".join(map(glob.escape, pieces))
    if isinstance(pattern, Url) and pattern.is_http:
        raise InputError(f"{pattern}: a web server cannot be searched. Name each member's file.")
    found = remote.matching(Url(wildcard)) if isinstance(pattern, Url) else glob.glob(wildcard)  # noqa: PTH207
    numbered = re.compile(r"(\d+)".join(map(re.escape, pieces)))
    numbers = sorted({int(match[1]) for match in map(numbered.fullmatch, found) if match})
    named = {number: path_of(pattern, number) for number in numbers}
    return {number: path for number, path in named.items() if str(path) in found}


def split(fields: xr.Dataset, pattern: Path, mark: str) -> dict[Path, xr.Dataset]:
    """Each member without that dimension, by its path. Members are numbered from 0."""
    if "member" not in fields.dims:
        raise InputError(f"{pattern}: this is no ensemble. Name the output without {{member}}.")
    count, each = fields.sizes["member"], {}
    name = "/".join(itertools.dropwhile(lambda part: not _PLACE.search(part), pattern.parts))
    for number in range(count):
        one = each[path_of(pattern, number)] = fields.isel(member=number, drop=True).copy()
        for variable in one.values():
            variable.attrs |= {NUMBER: number, COUNT: count, ENSEMBLE: name, MARK: mark}
            if SOURCE in fields.coords:
                variable.attrs[SOURCE] = fields[SOURCE].values[number]
    if left := [path for number, path in existing(pattern).items() if number >= count]:
        notify(
            f"{left[0]} and any later ones ({len(left)} in all) are from another ensemble. Move "
            "them away before you read this one."
        )
    return each


def across_folders(ensembles: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """Join the entries of `ensembles_among` whose members have a folder each."""
    joined: dict[str, list[Any]] = {}
    for label, paths in ensembles.items():
        folder, name = paths[0].parent, label
        is_local = isinstance(folder, Path)
        if is_local and is_pattern(Path(label).parent) and Path(label).is_relative_to(folder):
            pattern = Path(label).relative_to(folder)
            name = os.path.normpath(folder.joinpath(*[".."] * len(pattern.parent.parts), pattern))
        joined.setdefault(name, []).extend(paths)
    return joined


def _require_same_marks(parts: Sequence[xr.DataArray]) -> None:
    """Require that the members' files, of which each may have several, are of one ensemble."""
    numbers = {part.attrs.get(NUMBER) for part in parts}
    holders: dict[str | None, set] = {}
    for part in parts:
        holders.setdefault(part.attrs.get(MARK), set()).add(part.attrs.get(NUMBER))
    for part in parts:
        if lacking := numbers - holders[part.attrs.get(MARK)]:
            other = next(one for one in parts if one.attrs.get(NUMBER) in lacking)
            raise InputError(
                f"{grids.name_of(part)} and {grids.name_of(other)} are members of different "
                "ensembles: they were not written together. If a command was stopped as it "
                "replaced them, run it again. Otherwise name the same files for each member."
            )


def require_one_ensemble(parts: Sequence[xr.DataArray]) -> None:
    keys = COUNT, ENSEMBLE, "model", "seed"
    for part in parts[1:]:
        if any(part.attrs.get(key) != parts[0].attrs.get(key) for key in keys):
            raise InputError(
                f"{grids.name_of(part)} and {grids.name_of(parts[0])} are members of different "
                "ensembles. Name the files of one."
            )
    _require_same_marks(parts)
    count, given = parts[0].attrs.get(COUNT, 0), {part.attrs.get(NUMBER) for part in parts}
    if len(given) < count:
        notify(f"{parts[0].attrs[ENSEMBLE]}: only {len(given)} of its {count} members are read.")
