"""The unfinished files of an output: where they are kept, and when a later command may use them.

The draft of `out.nc` is `.partial-out.nc/JOB/out.nc`. The first file's scratch folder also holds
the lock, the description of the job and its journal.

The journal records the blocks that are written, since an HDF5 file that was open at a kill cannot
be trusted. It is only ever appended to, and each entry has a checksum, so whatever a kill or a
power cut leaves of it is safe to use.
"""

import dataclasses
import hashlib
import itertools
import json
import shutil
import struct
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO, Protocol

import dask.array
import numpy as np
from dask.highlevelgraph import HighLevelGraph
from isal import isal_zlib

from rainscalegan.utils import files, signals
from rainscalegan.utils.errors import InputError

_JOB, _JOURNAL = "job.json", ".journal"

Contents = dict[tuple[int, ...], bytes]
"""What a block leaves behind, such as its compressed chunks, by their places in the variable."""

# The lengths of an entry's description and of its contents, and the checksum of both.
_HEADER = struct.Struct("<QQI")


@dataclasses.dataclass(frozen=True)
class Job:
    """A piece of work that can be resumed."""

    parts: dict[str, Any]
    """All that decides the result, under the names by which the user knows it."""
    resume: bool = False

    @property
    def digests(self) -> dict[str, str]:
        """A hash of each part. Only these are stored, since a path or an address may be private."""
        return {name: _digest(part) for name, part in self.parts.items()}

    @property
    def id(self) -> str:
        return _digest(self.digests)


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


@contextmanager
def appearing_together(
    paths: Sequence[Path], job: Job | None, finished: Sequence[Path] = ()
) -> Iterator[tuple[dict[Path, Path], "Journal | None"]]:
    """Yield a draft for each path that is not `finished`, and rename them all on success.

    After a failure, what a job has recorded in its journal is kept.
    """
    home, name = scratch_of(paths[0]), job.id if job else uuid.uuid4().hex
    with _reserved(paths[0]):
        if job and job.resume and (home / _JOB).exists():
            _require_same_job(paths[0], job)
        else:
            clear(paths)
        try:
            with ExitStack() as uninterrupted, ExitStack() as appearing:
                drafts = {
                    path: appearing.enter_context(
                        files.appearing_whole(path, scratch_of(path) / name)
                    )
                    for path in paths
                    if path not in finished
                }
                journal = None
                if job and drafts:
                    if not (home / _JOB).exists():
                        files.write_text(home / _JOB, json.dumps(job.digests))
                    journal = Journal(appearing.enter_context((home / _JOURNAL).open("a+b")))
                yield drafts, journal
                received = uninterrupted.enter_context(signals.deferred())
        except BaseException:
            if _has_progress(home):
                _remove_single_files(paths, name)
            else:
                clear(paths)
            raise
        clear(paths)
    if received:
        signals.stop_for(received[0])


def clear(paths: Sequence[Path]) -> None:
    """Remove the scratch folders of these outputs, except for a lock."""
    for path in paths:
        if (scratch := scratch_of(path)).is_symlink():
            scratch.unlink()
        if not scratch.is_dir():
            continue
        # Without its description, what a kill leaves of the rest is never used.
        (scratch / _JOB).unlink(missing_ok=True)
        for entry in scratch.iterdir():
            if entry.is_dir() and not entry.is_symlink():
                files.put_back(path, entry)
                shutil.rmtree(entry, ignore_errors=True)
            elif entry.name != files.LOCK:
                entry.unlink()
        with suppress(OSError):
            scratch.rmdir()


def scratch_of(path: Path) -> Path:
    return path.with_name(files.PARTIAL + path.name)


@contextmanager
def _reserved(path: Path) -> Iterator[None]:
    home = scratch_of(path)
    try:
        if home.is_symlink():
            home.unlink()
        home.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise files.cannot_write(path, error) from None
    refusal = f"Another command is writing {path}. Wait for it, or choose another output."
    with files.locked(home, refusal, remove_empty=True):
        yield


def _require_same_job(path: Path, job: Job) -> None:
    try:
        stored = dict(json.loads((scratch_of(path) / _JOB).read_bytes()))
    except (ValueError, TypeError):
        raise InputError(
            f"{scratch_of(path) / _JOB} is damaged. Leave out --resume to start again."
        ) from None
    if changed := [name for name, own in job.digests.items() if stored.get(name) != own]:
        raise InputError(
            f"{path} was begun with a difference in: {', '.join(changed)}. Resume it with the "
            "same options and unchanged files, or leave out --resume to start again."
        )


def _has_progress(home: Path) -> bool:
    return (home / _JOURNAL).exists() and (home / _JOURNAL).stat().st_size > 0


def _remove_single_files(paths: Sequence[Path], name: str) -> None:
    """Free the space of drafts that will be rebuilt from the journal. A Zarr draft stays."""
    for path in paths:
        with suppress(OSError):
            (scratch_of(path) / name / path.name).unlink()


class Target(Protocol):
    def __setitem__(self, place: Any, block: np.ndarray) -> None:
        """Write a block, whose one item is its `Contents`."""

    def restore(self, contents: Contents) -> bool:
        """Bring back a block of an earlier attempt, and say whether that was possible."""


class Journal:
    """A file that records each written block, so that a later attempt can skip it."""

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
        recording = _RecordingTarget(self, hashlib.sha256(name.encode()).hexdigest()[:16], target)
        done = set()
        for index in np.ndindex(source.numblocks):
            if (offset := self._offsets.get(recording.key(index))) is not None:
                self._file.seek(offset)
                if (entry := self._next_entry()) and target.restore(entry[1]):
                    done.add(index)
        return _without_blocks(source, done) if done else source, recording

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
class _RecordingTarget:
    journal: Journal
    name: str
    target: Target

    def key(self, index: Any) -> str:
        return " ".join([self.name, *map(str, index)])

    def __setitem__(self, place: tuple[slice, ...], block: np.ndarray) -> None:
        if contents := block.item():
            self.journal.add(self.key(axis.start for axis in place), contents)
            self.target[place] = block


def _without_blocks(source: dask.array.Array, done: set[tuple[int, ...]]) -> dask.array.Array:
    """Put empty blocks in place of those that are done, so that Dask leaves out their work."""
    name, nothing = f"remaining-{uuid.uuid4().hex}", np.full((1,) * source.ndim, None)
    tasks = {
        (name, *index): nothing if index in done else (source.name, *index)
        for index in np.ndindex(source.numblocks)
    }
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=[source])  # type: ignore[arg-type, list-item]
    return dask.array.Array(graph, name, source.chunks, meta=source._meta)
