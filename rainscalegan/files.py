"""Where files go, and how they appear whole or not at all."""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rainscalegan.errors import InputError

PathLike = str | os.PathLike[str]


def cache_folder() -> Path:
    if override := os.environ.get("RAINSCALEGAN_CACHE"):
        return Path(override).expanduser()
    import pooch

    return Path(pooch.os_cache("rainscalegan"))


@contextmanager
def appearing_whole(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path, and rename the file or folder made there to `path` on success."""
    path = Path(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=path.parent))
    except OSError as error:
        raise InputError(
            f"{path}: cannot write here ({error.strerror}). Choose another path."
        ) from None
    try:
        draft = scratch / path.name
        yield draft
        if draft.is_dir() and path.exists():
            # A rename cannot replace a folder, so the old one steps aside first.
            path.rename(scratch / f"replaced-{path.name}")
        draft.replace(path)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def write_text(path: PathLike, text: str) -> None:
    with appearing_whole(path) as draft:
        draft.write_text(text, encoding="utf-8")


def sha256(path: PathLike) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
