"""A record of the blocks that are written, so that a stopped job need not compute them again.

An HDF5 file that was open at a kill cannot be trusted. The journal is only ever appended to, and
each entry has a checksum, so whatever a kill or a power cut leaves of it is safe to use.
"""

import dataclasses
import hashlib
import itertools
import json
import struct
import uuid
from typing import Any, BinaryIO, Protocol

import dask.array
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from isal import isal_zlib

Contents = dict[tuple[int, ...], bytes]
"""What a block leaves behind, such as its compressed chunks, by their places in the variable."""

# The lengths of an entry's description and of its contents, and the checksum of both.
_HEADER = struct.Struct("<QQI")


class Target(Protocol):
    def __setitem__(self, place: Any, block: np.ndarray) -> None:
        """Write a block, whose one item is its `Contents`."""

    def restore(self, contents: Contents) -> bool:
        """Bring back a block of an earlier attempt, and say whether that was possible."""


class Journal:
    def __init__(self, file: BinaryIO) -> None:
        self._file, self._offsets = file, {}
        self._size, end = file.seek(0, 2), file.seek(0)
        while entry := self._next_entry():
            self._offsets[entry[0]], end = end, file.tell()
        file.truncate(end)

    def remaining(
        self, name: str, source: dask.array.Array, target: Target
    ) -> tuple[dask.array.Array, Any]:
        """Restore the recorded blocks. Return a source without them, and a target that records.

        `name` must tell apart the variables, and the ways of dividing one into blocks.
        """
        recording = _Recording(self, hashlib.sha256(name.encode()).hexdigest()[:16], target)
        done = set()
        for index in np.ndindex(source.numblocks):
            if (offset := self._offsets.get(recording.key(index))) is not None:
                self._file.seek(offset)
                if (entry := self._next_entry()) and target.restore(entry[1]):
                    done.add(index)
        return _without(source, done) if done else source, recording

    def add(self, key: str, contents: Contents) -> None:
        lengths = [(place, len(content)) for place, content in contents.items()]
        description, body = json.dumps([key, lengths]).encode(), b"".join(contents.values())
        checksum = isal_zlib.crc32(body, isal_zlib.crc32(description))
        self._file.seek(0, 2)
        self._file.writelines(
            [_HEADER.pack(len(description), len(body), checksum), description, body]
        )
        self._file.flush()

    def _next_entry(self) -> tuple[str, Contents] | None:
        if len(header := self._file.read(_HEADER.size)) < _HEADER.size:
            return None
        *sizes, checksum = _HEADER.unpack(header)
        if not sizes[0] or self._file.tell() + sum(sizes) > self._size:
            return None
        description, body = map(self._file.read, sizes)
        if isal_zlib.crc32(body, isal_zlib.crc32(description)) != checksum:
            return None
        key, lengths = json.loads(description)
        ends = itertools.accumulate(length for _, length in lengths)
        return key, {
            tuple(place): body[end - length : end]
            for (place, length), end in zip(lengths, ends, strict=True)
        }


@dataclasses.dataclass(frozen=True)
class _Recording:
    journal: Journal
    name: str
    target: Target

    def key(self, index: Any) -> str:
        return " ".join([self.name, *map(str, index)])

    def __setitem__(self, place: tuple[slice, ...], block: np.ndarray) -> None:
        if contents := block.item():
            self.journal.add(self.key(axis.start for axis in place), contents)
            self.target[place] = block


def _without(source: dask.array.Array, done: set[tuple[int, ...]]) -> dask.array.Array:
    """Put empty blocks in place of those that are done, so that Dask leaves out their work."""
    name, nothing = f"remaining-{uuid.uuid4().hex}", np.full((1,) * source.ndim, None)
    tasks = {
        (name, *index): nothing if index in done else (source.name, *index)
        for index in np.ndindex(source.numblocks)
    }
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=[source])  # type: ignore[arg-type, list-item]
    return dask.array.Array(graph, name, source.chunks, meta=source._meta)
