"""The unfinished files of an output: where they are kept, and when a later command may use them.

The draft of `out.nc` is `.partial-out.nc/JOB/out.nc`. The first file's scratch folder also holds
the lock, the description of the job and its journal.
"""

import dataclasses
import hashlib
import json
import shutil
import uuid
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from rainscalegan import files, signals
from rainscalegan.data.journal import Journal
from rainscalegan.errors import InputError

_JOB, _JOURNAL = "job.json", ".journal"


@dataclasses.dataclass(frozen=True)
class Job:
    """A piece of work that can be resumed."""

    parts: dict[str, Any]
    """All that decides the result, under the names by which the user knows it."""
    resume: bool = False

    @property
    def digests(self) -> dict[str, str]:
        """Only these are stored, since a path or an address may be private."""
        return {name: _digest(part) for name, part in self.parts.items()}

    @property
    def id(self) -> str:
        return _digest(self.digests)


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def scratch_of(path: Path) -> Path:
    return path.with_name(files.PARTIAL + path.name)


@contextmanager
def appearing_together(
    paths: Sequence[Path], job: Job | None, finished: Sequence[Path] = ()
) -> Iterator[tuple[dict[Path, Path], Journal | None]]:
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
