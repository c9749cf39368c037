"""Opening NetCDF, HDF5, ODIM, Zarr, GRIB, GeoTIFF and ZIPs of these, told by their content."""

import glob
import hashlib
import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import scipy.io
import xarray as xr

from rainscalegan.data import members
from rainscalegan.data.reading import geotiff, grib, limits, odim
from rainscalegan.errors import InputError, import_extra
from rainscalegan.files import PathLike, appearing_whole, cache_folder

MAX_UNPACKED_BYTES = 50 * 10**9

_ZARR_MARKERS = ("zarr.json", ".zgroup")
_SIGNATURES = {
    rb"CDF": "NetCDF 3",
    rb"\x89HDF": "HDF5",
    rb"PK": "ZIP",
    # A bulletin has a few lines of text before the message.
    rb"GRIB|[\x01\r\n -~]{1,100}GRIB.{3}[\x01\x02]": "GRIB",
    rb"II[*+]\x00|MM\x00[*+]": "GeoTIFF",
}
_DECODINGS = (
    "mask_and_scale",
    "decode_times",
    "decode_timedelta",
    "concat_characters",
    "decode_coords",
)
_DOWNLOAD_AGAIN = "Download it again."


def expand(paths: PathLike | Sequence[PathLike]) -> list[Path]:
    """Existing paths, with `{member}` and any wildcard that the shell left alone expanded."""
    if isinstance(paths, xr.DataArray | xr.Dataset):
        raise InputError("Expected the path of a file. The other functions take xarray objects.")
    found: list[Path] = []
    for given in paths if isinstance(paths, Sequence) and not isinstance(paths, str) else [paths]:
        path = Path(given).expanduser()
        matches = [path] if path.exists() else sorted(map(Path, glob.glob(str(path))))  # noqa: PTH207
        if not matches and members.is_pattern(path):
            matches = list(members.existing(path).values())
        if not matches:
            raise InputError(f"{path}: no such file. Check the path.")
        found.extend(matches)
    if not found:
        raise InputError("No file was named.")
    return found


def open_container(path: Path) -> list[list[xr.Dataset]]:
    """The undecoded groups of each data file at `path`: one file, unless it is a ZIP."""
    kind = _kind_of(path)
    if kind != "ZIP":
        return [_open_groups(path, kind)]
    inside = [(member, _kind_of(member)) for member in _data_files(_unpack(path))]
    if not inside:
        raise InputError(f"{path}: this ZIP holds no NetCDF, HDF5, Zarr, GRIB or GeoTIFF file.")
    return [_open_groups(member, kind) for member, kind in inside]


def _signature(head: bytes) -> str | None:
    kinds = (kind for start, kind in _SIGNATURES.items() if re.match(start, head, re.DOTALL))
    return next(kinds, None)


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(1024)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None


def is_zarr(path: Path) -> bool:
    return any((path / marker).exists() for marker in _ZARR_MARKERS)


def _kind_of(path: Path) -> str:
    if path.is_dir():
        if is_zarr(path):
            return "Zarr"
        raise InputError(f"{path} is a folder. Name the files in it, such as {path / '*.nc'}.")
    head = _head(path)
    if kind := _signature(head) or _signature(head[512:]):
        return kind
    if not head:
        cause = f"the file is empty. {_DOWNLOAD_AGAIN}"
    elif b"<html" in head.lower() or head.lstrip().lower().startswith((b"<!doctype", b"<?xml")):
        cause = f"this is a web page, probably an error or login page. {_DOWNLOAD_AGAIN}"
    elif head.startswith((b"\x1f\x8b", b"BZh")):
        cause = "the file is compressed with gzip or bzip2. Decompress it first."
    else:
        cause = "this is not a NetCDF, HDF5, GRIB, GeoTIFF or ZIP file. Check what it holds."
    raise InputError(f"{path}: {cause}")


def _open_groups(path: Path, kind: str) -> list[xr.Dataset]:
    # Without indexes nothing is read before its size has been checked.
    lazily: dict[str, Any] = dict.fromkeys(("create_default_indexes", "cache", *_DECODINGS), False)
    try:
        if kind == "GRIB":
            groups = grib.open_groups(path)
        elif kind == "GeoTIFF":
            groups = [geotiff.open_group(path)]
        elif kind == "HDF5" and odim.is_odim(path):
            groups = odim.open_groups(path)
        elif kind == "Zarr":
            import_extra("zarr", "zarr", f"Reading {path}")
            groups = list(
                xr.open_groups(path, engine="zarr", consolidated=False, **lazily).values()
            )
        else:
            groups = list(xr.open_groups(path, engine="netcdf4", **lazily).values())
        for group in groups:
            limits.require_size(group)
            group.encoding["source"] = str(path)
        if kind == "NetCDF 3":
            _check_complete(path, groups[0])
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    except Exception as error:  # Each library has its own errors for a damaged file.
        raise InputError(
            f"{path}: this {kind} file is truncated or damaged ({error}). {_DOWNLOAD_AGAIN}"
        ) from None
    return groups


def _check_complete(path: Path, group: xr.Dataset) -> None:
    """Refuse a truncated classic file, whose missing end the NetCDF library would read as dry."""
    if path.stat().st_size < sum(variable.nbytes for variable in group.variables.values()):
        raise ValueError("it is shorter than its header says")
    # SciPy maps every variable, so it notices the last bytes too. It does not know CDF-5.
    if _head(path)[3] in (1, 2):
        with path.open("rb") as file:
            scipy.io.netcdf_file(file, mmap=True).close()


def _unpack(path: Path) -> Path:
    """Unpack into the cache, once for each state of the archive."""
    status = path.stat()
    state = f"{path.resolve()} {status.st_size} {status.st_mtime_ns}"
    folder = cache_folder() / "unpacked" / hashlib.sha256(state.encode()).hexdigest()[:16]
    if not folder.exists():
        with appearing_whole(folder) as draft:
            unpack_zip(path, draft)
    return folder


def unpack_zip(path: Path, folder: Path) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            for member in archive.namelist():
                inside = PurePosixPath(member.replace("\\", "/"))
                if inside.is_absolute() or ".." in inside.parts or member[1:2] == ":":
                    raise InputError(
                        f"{path}: its member {member!r} points outside its folder, so nothing "
                        "was unpacked. Get the data from a source that you trust."
                    )
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"{path} unpacks to more than the limit of {MAX_UNPACKED_BYTES // 10**9} GB. "
                    "Unpack it yourself and name the files."
                )
            folder.mkdir()
            archive.extractall(folder)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(
            f"{path}: this ZIP cannot be unpacked ({error}). {_DOWNLOAD_AGAIN}"
        ) from None


def _data_files(folder: Path) -> Iterator[Path]:
    if is_zarr(folder):
        yield folder
        return
    for entry in sorted(folder.iterdir()):
        if entry.is_dir():
            yield from _data_files(entry)
        elif _signature(_head(entry)) not in (None, "ZIP"):
            yield entry
