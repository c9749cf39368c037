"""Opening a file of any supported format, which is told by its content."""

import glob
import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import h5py
import scipy.io
import xarray as xr

from rainscalegan.fields import points
from rainscalegan.io import arguments, limits, members, remote
from rainscalegan.io.formats import archives, grib, knmi, odim, radolan, rasters
from rainscalegan.io.remote import Url
from rainscalegan.utils.errors import InputError, import_extra, notify

Place = Path | Url
TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt")

_ZARR_MARKERS = ("zarr.json", ".zgroup")
_SIGNATURES = {
    rb"CDF[\x01\x02\x05]": "NetCDF 3",
    rb"\x89HDF": "HDF5",
    **archives.SIGNATURES,
    # A bulletin has a few lines of text before the message.
    rb"GRIB|[\x01\r\n -~]{1,100}GRIB.{3}[\x01\x02]": "GRIB",
    radolan.SIGNATURE: "RADOLAN",
    **rasters.SIGNATURES,
}
_FORMATS = "NetCDF, HDF5, Zarr, GRIB, RADOLAN, GeoTIFF or other plain raster"
_DECODINGS = (
    "mask_and_scale",
    "decode_times",
    "decode_timedelta",
    "concat_characters",
    "decode_coords",
)
_DOWNLOAD_AGAIN = "Download it again."
# A smaller file takes fewer requests whole than its header would in parts.
_READ_IN_PARTS_BYTES = 2**18


def expand(paths: arguments.Files) -> list[Place]:
    """Existing paths, with `{member}` and any wildcard that the shell left alone expanded."""
    found: list[Place] = []
    for given in arguments.as_paths("paths", paths):
        path = given if isinstance(given, Url) else Path(given).expanduser()
        matches = _matching(path)
        if not matches:
            raise InputError(f"{path}: no such file. Check the path.")
        found.extend(matches)
    if not found:
        raise InputError("No file was named.")
    return found


def _matching(path: Place) -> Sequence[Place]:
    if isinstance(path, Path) and path.exists():
        return [path]
    if members.is_pattern(path):
        return list(members.existing(path).values())  # type: ignore[type-var]
    if isinstance(path, Url):
        return remote.matching(path)
    return sorted(map(Path, glob.glob(str(path))))  # noqa: PTH207


def open_container(path: Place, *, bands_as_steps: bool = False) -> list[list[xr.Dataset]]:
    """The undecoded groups of each data file at `path`: one file, unless it is an archive."""
    found = []
    for member, kind in data_files(path):
        try:
            found.append(_open_groups(member, kind, bands_as_steps))
        except InputError as error:
            # The user knows the archive, and not the place in the cache.
            name = str(path) if member.name == path.name else f"{path} ({member.name})"
            raise InputError(str(error).replace(str(member), name)) from None
    return found


def data_files(path: Place) -> Sequence[tuple[Place, str]]:
    """Return the file with its format or, for an archive, each data file that was inside."""
    if isinstance(path, Url):
        return _remote_files(path)
    kind = _kind_of(path)
    if kind not in archives.SIGNATURES.values():
        return [(path, kind)]
    if inside := list(_data_files_in(archives.unpacked(path))):
        return inside
    raise InputError(f"{path}: this {kind} file holds no {_FORMATS} file. Check what it holds.")


def _remote_files(url: Url) -> Sequence[tuple[Place, str]]:
    """Zarr and NetCDF 4 are read where they are. Any other file is downloaded into the cache."""
    is_store = url.name.lower().endswith(".zarr")
    if is_store and is_zarr(url):
        return [(url, "Zarr")]
    try:
        size, _ = remote.state(url)
        is_large = size is not None and size > _READ_IN_PARTS_BYTES
        if is_large and not remote.serves_ranges(url):
            notify(f"{url}: the server sends no parts of a file, so all of it is downloaded.")
        elif size and is_large and _is_netcdf4(remote.RemoteFile(url, size)):
            return [(url, "HDF5")]
        copy = remote.downloaded(url)
        try:
            return data_files(copy)
        except InputError as error:
            raise InputError(str(error).replace(str(copy), url)) from None
    except InputError:
        with suppress(InputError):
            if not is_store and is_zarr(url):
                return [(url, "Zarr")]
        raise


def _is_netcdf4(file: remote.RemoteFile) -> bool:
    if _signature(file.read(8) or b"") != "HDF5":
        return False
    try:
        with h5py.File(file) as opened:
            return not (odim.is_odim(opened) or knmi.is_knmi(opened))
    except OSError:
        return True  # Opening it as NetCDF says what is wrong.


def format_of_file(path: Path) -> str | None:
    """The format of a file of grids, or none for any other file or a folder."""
    return _format_of(path, _head(path)) if path.is_file() else None


def _format_of(path: Path, head: bytes) -> str | None:
    kind = _signature(head)
    # The first values of a bare array may happen to spell an archive's short signature.
    if kind is None or kind in archives.SIGNATURES.values():
        return rasters.kind_by_header(path) or kind
    return kind


def _signature(head: bytes) -> str | None:
    kinds = (kind for start, kind in _SIGNATURES.items() if re.match(start, head, re.DOTALL))
    return next(kinds, None)


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(1024)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}).") from None


def is_zarr(path: Place) -> bool:
    if isinstance(path, Url):
        return remote_zarr(path).metadata(path) is not None
    return any((path / marker).exists() for marker in _ZARR_MARKERS)


def remote_zarr(url: Url) -> ModuleType:
    """Import the module for Zarr at URLs, which cannot be imported without the extra."""
    import_extra("zarr", "remote", f"Reaching {url}")
    from rainscalegan.io import remote_zarr

    return remote_zarr


def _kind_of(path: Path) -> str:
    if path.is_dir():
        if is_zarr(path):
            return "Zarr"
        raise InputError(f"{path} is a folder. Name the files in it, such as {path / '*.nc'}.")
    head = _head(path)
    if kind := _format_of(path, head) or _signature(head[512:]):
        return kind
    if not head:
        cause = f"the file is empty. {_DOWNLOAD_AGAIN}"
    elif b"<html" in head.lower() or head.lstrip().lower().startswith((b"<!doctype", b"<?xml")):
        cause = f"this is a web page, probably an error or login page. {_DOWNLOAD_AGAIN}"
    elif b"<VRTDataset" in head:
        cause = "a VRT can point to any file or address, so it is not read. Name its rasters."
    elif path.name.lower().endswith(TABLE_SUFFIXES):
        cause = f"this is a table, and not a {_FORMATS} file. {points.USES_OF_GAUGES}"
    else:
        cause = (
            f"this is not a {_FORMATS} file, or an archive of them. A bare array, such as BIL, "
            "needs its header file beside it. Convert other rasters with gdal_translate."
        )
    raise InputError(f"{path}: {cause}")


def _open_groups(path: Place, kind: str, bands_as_steps: bool) -> list[xr.Dataset]:
    # Without indexes nothing is read before its size has been checked.
    lazily: dict[str, Any] = dict.fromkeys(("create_default_indexes", "cache", *_DECODINGS), False)
    try:
        if isinstance(path, Url):
            groups = _remote_groups(path, kind, lazily)
        elif kind == "GRIB":
            groups = grib.open_groups(path)
        elif kind in rasters.DRIVERS:
            groups = [rasters.open_group(path, kind, as_steps=bands_as_steps)]
        elif kind == "RADOLAN":
            groups = [radolan.open_group(path)]
        elif kind == "HDF5" and (radar := _radar_groups(path)):
            groups = radar
        elif kind == "Zarr":
            import_extra("zarr", "zarr", f"Reading {path}")
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Object at pam.aux.xml")  # GDAL's own file.
                stored = xr.open_groups(path, engine="zarr", consolidated=False, **lazily)
            groups = list(stored.values())
        else:
            groups = list(xr.open_groups(path, engine="netcdf4", **lazily).values())
        for group in groups:
            limits.require_size(group)
            group.encoding["source"] = str(path)
        if kind == "NetCDF 3" and isinstance(path, Path):
            _check_complete(path, groups[0])
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    except Exception as error:  # Each library has its own errors for a damaged file.
        raise InputError(
            f"{path}: this {kind} file is truncated or damaged ({error}). {_DOWNLOAD_AGAIN}"
        ) from None
    return groups


def _remote_groups(url: Url, kind: str, lazily: dict[str, Any]) -> list[xr.Dataset]:
    source: Any
    if kind == "Zarr":
        stores = remote_zarr(url)
        source, options = stores.RemoteStore(url), {"engine": "zarr"} | stores.opening_options(url)
    else:
        import_extra("h5netcdf", "remote", f"Reading {url}")
        source = remote.RemoteFile(url, remote.state(url)[0] or 0)
        options = {"engine": "h5netcdf", "phony_dims": "sort"}
    return list(xr.open_groups(source, **options, **lazily).values())


def _radar_groups(path: Path) -> list[xr.Dataset]:
    """Open an HDF5 file if it has one of the radar services' layouts."""
    with h5py.File(path, locking=False) as file:
        is_odim, is_knmi = odim.is_odim(file), knmi.is_knmi(file)
    return odim.open_groups(path) if is_odim else [knmi.open_group(path)] if is_knmi else []


def _check_complete(path: Path, group: xr.Dataset) -> None:
    """Refuse a truncated classic file, whose missing end the NetCDF library would read as dry."""
    if path.stat().st_size < sum(variable.nbytes for variable in group.variables.values()):
        raise ValueError("it is shorter than its header says")
    # SciPy maps every variable, so it notices the last bytes too. It does not know CDF-5.
    if _head(path)[3] in (1, 2):
        with path.open("rb") as file:
            scipy.io.netcdf_file(file, mmap=True).close()


def _data_files_in(folder: Path) -> Iterator[tuple[Path, str]]:
    if is_zarr(folder):
        yield folder, "Zarr"
        return
    for entry in sorted(folder.iterdir()):
        if entry.is_dir():
            yield from _data_files_in(entry)
        elif entry.suffix.lower() not in (".msk", ".ovr"):  # A raster's mask and overviews.
            kind = _format_of(entry, _head(entry))
            if kind and kind not in archives.SIGNATURES.values():
                yield entry, kind
