"""Where files are stored, and how they are written atomically."""

import errno
import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from rainscalegan.utils.errors import InputError, notify

PathLike = str | os.PathLike[str]

LOCK = ".lock"
PARTIAL = ".partial-"
"""How the name of a scratch folder starts. A killed process leaves one behind."""
_REPLACED = "replaced-"
_NEARLY_FULL_BYTES = 2**20


def cache_folder() -> Path:
    if override := os.environ.get("RAINSCALEGAN_CACHE"):
        return Path(override).expanduser()
    import pooch

    return Path(pooch.os_cache("rainscalegan"))


def destination(path: PathLike) -> Path:
    """The file that a user's path names, with `~`, `..` and symbolic links resolved."""
    return Path(os.path.realpath(with_home(path)))


def with_home(path: PathLike) -> Path:
    """Expand `~`. Unlike `Path.expanduser`, leave a name such as `~draft.nc` as it is."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


@contextmanager
def appearing_whole(path: PathLike, scratch: Path | None = None) -> Iterator[Path]:
    """Yield a scratch path, and rename the file or folder made there to `path` on success.

    A `scratch` folder that the caller names is the caller's to remove.
    """
    path, is_temporary = Path(path), scratch is None
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch = scratch or Path(tempfile.mkdtemp(prefix=PARTIAL, dir=path.parent)).absolute()
        scratch.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise cannot_write(path, error) from None
    draft = scratch / path.name
    try:
        yield draft
        if not draft.is_dir():
            # Flush to disk first, or a power cut could leave an empty file under the new name.
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        elif path.exists():
            # A rename cannot replace a folder, so the old one steps aside first.
            path.rename(scratch / f"{_REPLACED}{path.name}")
        draft.replace(path)
    except (OSError, RuntimeError) as error:
        # NetCDF and HDF5 do not say why a write failed.
        if _lacks_space(error) or shutil.disk_usage(scratch).free < _NEARLY_FULL_BYTES:
            raise _disk_full(path) from None
        raise
    finally:
        put_back(path, scratch)
        if is_temporary:
            shutil.rmtree(scratch, ignore_errors=True)


def put_back(path: Path, scratch: Path) -> None:
    """Restore a folder that stepped aside for a draft which never took its place."""
    if (replaced := scratch / f"{_REPLACED}{path.name}").exists() and not path.exists():
        replaced.rename(path)


@contextmanager
def locked(path: Path, refusal: str, *, remove_empty: bool = False) -> Iterator[None]:
    """Hold a folder against other processes, and clear away what killed ones left in it."""
    created = [folder for folder in (path, *path.parents) if not folder.exists()]
    created = created or ([path] if remove_empty else [])
    # A soft lock is only a file, which would remain after the process is killed.
    lock = filelock.FileLock(path / LOCK, timeout=0, fallback_to_soft=False)
    try:
        path.mkdir(parents=True, exist_ok=True)
        lock.acquire()
    except filelock.Timeout:
        raise InputError(refusal) from None
    except OSError as error:
        if error.errno not in (errno.ENOSYS, errno.ENOLCK):
            raise cannot_write(path, error) from None
        notify(f"{path} is on a file system without locks. Start no second command on it.")
    try:
        if lock.is_locked:
            for scratch in path.glob(f"{PARTIAL}*"):
                shutil.rmtree(scratch, ignore_errors=True)
        yield
    finally:
        with suppress(OSError):
            (path / LOCK).unlink()
        lock.release()
        with suppress(OSError):
            for folder in created:
                folder.rmdir()  # Only if nothing was written.


def cannot_write(path: Path, error: OSError) -> Exception:
    if _lacks_space(error):
        return _disk_full(path)
    return InputError(f"{path}: cannot write here ({error.strerror}). Choose another path.")


def _lacks_space(error: Exception) -> bool:
    return getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT)


def _disk_full(path: Path) -> OSError:
    return OSError(
        f"{path} was not written: its disk or quota is full. Free some space, or write elsewhere."
    )


def write_text(path: PathLike, text: str) -> None:
    with appearing_whole(path) as draft:
        draft.write_text(text, encoding="utf-8")


def sha256(path: PathLike) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
