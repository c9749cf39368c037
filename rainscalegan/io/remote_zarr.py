"""Zarr stores at URLs: reading their chunks, and publishing a store that was written locally."""

import asyncio
import itertools
import json
from collections.abc import AsyncIterator, Iterable
from pathlib import Path
from typing import Any, NoReturn

from tqdm import tqdm
from zarr.abc.store import RangeByteRequest, Store, SuffixByteRequest

from rainscalegan.io import remote
from rainscalegan.io.remote import Url
from rainscalegan.utils import computing
from rainscalegan.utils.errors import InputError

_MARKERS = (".zmetadata", "zarr.json", ".zgroup")
_UPLOADING = ".partial"
"""Marks a folder whose upload has not finished, and holds the name of the job."""
_BYTES_AT_ONCE, _FILES_AT_ONCE = 2**26, 64


class RemoteStore(Store):
    """A read-only store, in which only a chunk that the server says is absent reads as missing."""

    supports_writes = supports_deletes = supports_partial_writes = False
    supports_listing = True

    def __init__(self, url: Url) -> None:
        super().__init__(read_only=True)
        self.url = url

    def __eq__(self, other: object) -> bool:
        return isinstance(other, RemoteStore) and other.url == self.url

    def __repr__(self) -> str:
        return str(self.url)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        start, end = getattr(byte_range, "offset", None), None
        if isinstance(byte_range, RangeByteRequest):
            start, end = byte_range.start, byte_range.end
        elif isinstance(byte_range, SuffixByteRequest):
            start = -byte_range.suffix
        try:
            content = await asyncio.to_thread(remote.read, self.url / key, start, end)
        except remote.Absent:
            return None
        except remote.Denied as error:
            cause = "Some servers also deny an empty chunk, which Zarr does not store."
            raise InputError(f"{error} {cause}") from None
        return prototype.buffer.from_bytes(content)

    async def get_partial_values(self, prototype: Any, key_ranges: Iterable) -> list:
        return await asyncio.gather(*(self.get(key, prototype, part) for key, part in key_ranges))

    async def exists(self, key: str) -> bool:
        return await asyncio.to_thread(_content_of, self.url / key) is not None

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        try:
            names = await asyncio.to_thread(remote.names_in, self.url / prefix)
        except (remote.Absent, remote.Denied):
            names = []
        if not names:
            raise InputError(
                f"{self.url}: this Zarr store has no consolidated metadata, and the server does "
                "not list its variables. Run zarr.consolidate_metadata on it or, if it is a group, "
                "name the store that holds it."
            )
        for name in names:
            yield name

    def _unsupported(self, *_: Any, **__: Any) -> NoReturn:
        raise NotImplementedError

    set = delete = set_partial_values = list = list_prefix = _unsupported


def _content_of(url: Url) -> bytes | None:
    try:
        return remote.read(url)
    except remote.Absent:
        return None


def metadata(url: Url) -> tuple[str, dict[str, Any]] | None:
    """Return the name and content of the file that makes a URL a Zarr store, if there is one."""
    denial = None
    for marker in _MARKERS:
        try:
            return marker, dict(json.loads(remote.read(url / marker)))
        except remote.Denied as error:
            denial = error  # A bucket that may not be listed denies what it lacks.
        except (remote.Absent, json.JSONDecodeError, UnicodeDecodeError, TypeError):
            continue  # Some servers answer every path with a page.
    if denial:
        raise remote.Denied(str(denial).replace(url / marker, url))
    return None


def opening_options(url: Url) -> dict[str, Any]:
    """Tell xarray what the store is, which saves it from asking for files that are not there."""
    marker, content = metadata(url) or ("", {})
    is_consolidated = marker == ".zmetadata" or bool(content.get("consolidated_metadata"))
    return {"consolidated": is_consolidated, "zarr_format": 3 if marker == "zarr.json" else 2}


def attributes(url: Url) -> dict[str, Any]:
    """Return the global attributes of a whole store that this package wrote, else none."""
    marker, content = metadata(url) or ("", {})
    return content["metadata"].get(".zattrs", {}) if marker == ".zmetadata" else {}


def require_replaceable(url: Url) -> None:
    keys = remote.keys_under(url)
    if keys and not keys & {*_MARKERS, _UPLOADING}:
        raise InputError(f"{url} holds files that are not a Zarr store. Choose another output.")


def publish(store: Path, url: Url, mark: str, *, resume: bool) -> None:
    """Replace what is at `url` by a local store.

    A bucket cannot rename. So the files that make it a store are removed first and written last,
    and no reader meets half of one. With `resume`, what the job `mark` has uploaded stays.
    """
    present = remote.keys_under(url) - {_UPLOADING}
    if not (resume and _content_of(url / _UPLOADING) == mark.encode()):
        remote.write({url / _UPLOADING: b"clearing"})
        for _, alike in itertools.groupby(sorted(present, key=_rank, reverse=True), _rank):
            remote.remove([url / key for key in alike])
        remote.write({url / _UPLOADING: mark.encode()})
        present = set()
    own = {path.relative_to(store).as_posix() for path in store.rglob("*") if path.is_file()}
    keys, batch = sorted(own - present, key=_rank), {}
    for key, following in zip(
        tqdm(keys, **computing.progress_options("Uploading", "file")),
        [*keys[1:], None],
        strict=False,
    ):
        batch[url / key] = (store / key).read_bytes()
        is_full = len(batch) >= _FILES_AT_ONCE or sum(map(len, batch.values())) >= _BYTES_AT_ONCE
        if is_full or following is None or _rank(following) != _rank(key):
            remote.write(batch)
            batch = {}
    remote.remove([url / _UPLOADING])


def _rank(key: str) -> int:
    """Chunks come first, then what describes a variable, and last what marks the store."""
    return 2 if key in _MARKERS else int(key.endswith((".zarray", "zarr.json")))
