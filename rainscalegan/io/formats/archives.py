"""Unpacking ZIP, tar, gzip and bzip2 files into the cache, up to a limit on their size."""

import bz2
import gzip
import hashlib
import io
import re
import shutil
import tarfile
import zipfile
import zlib
from pathlib import Path, PurePosixPath

from rainscalegan.utils.errors import InputError
from rainscalegan.utils.files import appearing_whole, cache_folder

MAX_UNPACKED_BYTES = 50 * 10**9
SIGNATURES = {rb"PK": "ZIP", rb"\x1f\x8b": "gzip", rb"BZh[1-9]": "bzip2", rb".{257}ustar": "tar"}

_ENDINGS = (".gz", ".bz2", ".tar", ".tgz")
# Enough for a tar of a month's .tar.gz files, whose members are compressed again.
_MAX_DEPTH = 5
# After this share of the limit, a stream's whole size is estimated from the part that was read.
_SAMPLED_SHARE = 0.01
_DAMAGE = (zipfile.BadZipFile, tarfile.TarError, zlib.error, EOFError, RuntimeError)


def unpacked(path: Path) -> Path:
    """Return the folder of an archive's contents. Each state of it is unpacked once."""
    status = path.stat()
    state = f"{path.resolve()} {status.st_size} {status.st_mtime_ns} {_MAX_DEPTH}"
    folder = cache_folder() / "unpacked" / hashlib.sha256(state.encode()).hexdigest()[:16]
    if not folder.exists():
        with appearing_whole(folder) as draft:
            _Unpacker(path).unpack(path, draft)
    return folder


def unpack_zip(path: Path, folder: Path) -> None:
    _Unpacker(path).unpack_as("ZIP", path, folder)


def _kind_of(path: Path) -> str | None:
    with path.open("rb") as file:
        head = file.read(512)
    kinds = (kind for start, kind in SIGNATURES.items() if re.match(start, head, re.DOTALL))
    return next(kinds, None)


class _ShortReads(io.FileIO):
    """Reads little at a time, so that it is known how much of a compressed stream was used."""

    def read(self, size: int | None = -1) -> bytes:
        return super().read(min(size or 0, 256))


class _Unpacker:
    """Unpacks one archive and those inside it, which all count towards the same limit."""

    def __init__(self, archive: Path) -> None:
        self.archive, self.written = archive, 0

    def unpack(self, path: Path, folder: Path, depth: int = 1) -> None:
        kind = _kind_of(path)
        if depth > _MAX_DEPTH:
            raise InputError(
                f"{self.archive} holds archives more than {_MAX_DEPTH} deep. Unpack it yourself "
                "and name the files."
            )
        self.unpack_as(kind, path, folder)
        for inner in sorted(folder.rglob("*")):
            # The chunks of a Zarr store may be gzip streams too, but have no such ending.
            is_candidate = kind in ("gzip", "bzip2") or inner.suffix.lower() in _ENDINGS
            if is_candidate and inner.is_file() and _kind_of(inner):
                packed = inner.rename(inner.with_name(f"{inner.name}.packed"))
                self.unpack(packed, inner, depth + 1)
                packed.unlink()

    def unpack_as(self, kind: str | None, path: Path, folder: Path) -> None:
        folder.mkdir()
        try:
            if kind == "ZIP":
                self._zip(path, folder)
            elif kind == "tar":
                self._tar(path, folder)
            else:
                self._stream(path, folder, is_gzip=kind == "gzip")
        except (*_DAMAGE, OSError) as error:
            # The decompressors' errors have no number, unlike those of the disk.
            if getattr(error, "errno", None):
                raise
            raise InputError(
                f"{self.archive}: this {kind} file is truncated or damaged, and cannot be "
                f"unpacked ({error}). Download it again."
            ) from None

    def _zip(self, path: Path, folder: Path) -> None:
        with zipfile.ZipFile(path) as archive:
            self._admit([(member.filename, member.file_size) for member in archive.infolist()])
            archive.extractall(folder)

    def _tar(self, path: Path, folder: Path) -> None:
        with tarfile.open(path, "r:") as archive:
            # Links and devices are left out.
            members = [member for member in archive if member.isfile()]
            self._admit([(member.name, member.size) for member in members])
            # tarfile takes a header that was cut or overwritten for the end of the archive.
            with path.open("rb") as file:
                file.seek(archive.offset)
                if file.read(tarfile.BLOCKSIZE) != bytes(tarfile.BLOCKSIZE):
                    raise EOFError("its end mark is missing")
            for member in members:
                content, target = archive.extractfile(member), folder / member.name
                assert content is not None
                target.parent.mkdir(parents=True, exist_ok=True)
                with target.open("wb") as file:
                    shutil.copyfileobj(content, file)

    def _stream(self, path: Path, folder: Path, *, is_gzip: bool) -> None:
        # The name is kept, since it may hold the date.
        name = re.sub(r"(?i)(?<=[^.])(\.gz|\.bz2)?(\.packed)?$", "", path.name)
        size, before = path.stat().st_size, self.written
        with (
            path.open("rb") if is_gzip else _ShortReads(path) as packed,
            gzip.open(packed) if is_gzip else bz2.open(packed) as stream,
            (folder / name).open("wb") as file,
        ):
            while block := stream.read(2**20):
                self.written += len(block)
                own = self.written - before
                is_sampled = own > _SAMPLED_SHARE * MAX_UNPACKED_BYTES
                self._require_room(before + own * (size / packed.tell() if is_sampled else 1))
                file.write(block)

    def _admit(self, members: list[tuple[str, int]]) -> None:
        for name, size in members:
            inside = PurePosixPath(name.replace("\\", "/"))
            if inside.is_absolute() or ".." in inside.parts or name[1:2] == ":":
                raise InputError(
                    f"{self.archive}: its member {name!r} points outside its folder, so nothing "
                    "was unpacked. Get the data from a source that you trust."
                )
            self.written += size
        self._require_room(self.written)

    def _require_room(self, expected: float) -> None:
        if expected > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{self.archive} is set to unpack to more than the limit of "
                f"{MAX_UNPACKED_BYTES / 10**9:g} GB. Unpack it yourself and name the files."
            )
