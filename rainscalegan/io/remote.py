"""Files at `https://`, `s3://` and `gs://` URLs, reached through fsspec and retried on failure.

A URL may hold a password or a signature, and the libraries repeat it in their errors. So a `Url`
prints without them, and no library's message is passed on.
"""

import functools
import gc
import glob
import hashlib
import io
import os
import re
import shutil
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any, Self, TypeVar
from urllib.parse import quote, unquote

from rainscalegan.utils.errors import InputError, import_extra
from rainscalegan.utils.files import appearing_whole, cache_folder

Result = TypeVar("Result")

PAUSES = (0.05, 0.1, 0.2, 0.5, 1, 2, 4, 8)
"""The seconds before each further attempt."""
MAX_DOWNLOAD_BYTES = 50 * 10**9

_SCHEME = re.compile(r"([a-z][a-z0-9+]+)://", re.IGNORECASE)
_LIBRARIES = {"http": "aiohttp", "https": "aiohttp", "s3": "s3fs", "gs": "gcsfs", "gcs": "gcsfs"}
# s3fs and gcsfs retry too, so one of our attempts can be long.
_PATIENCE_SECONDS = 60
_REQUESTS_AT_ONCE = 8
_PASSING_STATUSES = (408, 425, 429)
_HEADER_BLOCK_BYTES = 2**14
_DOWNLOAD_BLOCK_BYTES = 2**24
_VERSION_KEYS = ("ETag", "etag", "generation", "Last-Modified", "LastModified")


class Absent(InputError):
    """The server has no such file."""


class Denied(InputError):
    """The server does not let us have the file, or know whether it exists."""


class Url(str):
    """A URL whose text leaves out the user, password and query. `address` is the whole of it."""

    address: str

    def __new__(cls, address: str) -> Self:
        address = getattr(address, "address", address)
        scheme, _, rest = address.partition("://")
        scheme = scheme.lower()
        shown = re.sub(r"^[^?]*@(?=[^/]*(/|$))", "", rest) if _has_password(rest) else rest
        # In a bucket, `?` is a wildcard or part of a name.
        is_bucket = scheme in ("s3", "gs", "gcs")
        shown = re.sub(r"\?[^/]*=.*" if is_bucket else r"[?#].*", "", shown, flags=re.DOTALL)
        url = super().__new__(cls, f"{scheme}://{shown.rstrip('/')}")
        url.address = f"{scheme}://{rest}"
        return url

    def __eq__(self, other: object) -> bool:
        return self.address == other.address if isinstance(other, Url) else str(self) == other

    def __hash__(self) -> int:
        return hash(str(self))

    def __truediv__(self, key: str) -> "Url":
        if not self.is_http:
            return Url(f"{self.address.rstrip('/')}/{key}")
        base, mark, query = self.address.partition("#")[0].partition("?")
        return Url(f"{base.rstrip('/')}/{quote(key)}{mark}{query}")

    @property
    def scheme(self) -> str:
        return self.partition("://")[0]

    @property
    def is_http(self) -> bool:
        return self.scheme in ("http", "https")

    @property
    def name(self) -> str:
        last = self.rpartition("/")[2]
        return PurePosixPath(unquote(last) if self.is_http else last).name

    @property
    def parent(self) -> "Url":
        return Url(self.rpartition("/")[0])


def _has_password(rest: str) -> bool:
    """Whether a URL, after its scheme, starts with a user. A secret key may hold a slash."""
    return bool(re.match(r"[^/?]*@|[^/?:\[]+:(?!\d*(/|$))[^?]*@", rest))


def is_url(name: object) -> bool:
    return isinstance(name, str) and bool(_SCHEME.match(name))


def url_or(name: Any) -> Any:
    """Return a `Url` for the text of one, and anything else as it is."""
    # `Path` drops one of the scheme's slashes.
    if isinstance(name, Path) and re.match(rf"({'|'.join(_LIBRARIES)}):/", str(name)):
        return name if name.exists() else Url(str(name).replace(":/", "://", 1))
    return Url(name) if is_url(name) else name


def without_secrets(text: str) -> str:
    """Return a message with each URL in it as a `Url` prints."""
    return re.sub(rf"{_SCHEME.pattern}\S+", lambda found: Url(found[0]), text, flags=re.IGNORECASE)


def require_local(name: Any) -> None:
    if is_url(name):
        raise InputError(f"{Url(name)}: only a local path will do. Upload it afterwards.")


def _file_system(url: Url) -> tuple[Any, str]:
    """Return the file system that serves a URL, and the URL's path in it."""
    if url.scheme not in _LIBRARIES:
        raise InputError(f"{url}: only https://, http://, s3:// and gs:// URLs can be used.")
    import_extra(_LIBRARIES[url.scheme], "remote", f"Reaching {url}")
    if url.is_http:
        return _connected("http", os.getpid()), quote(url.address, "%/:=&?~#+!$,;'@()*[]")
    if url.address.rstrip("/") != str(url):
        raise InputError(
            f"{url}: a bucket's URL takes no credentials. Set them as for the provider's own "
            "tools, such as with AWS_PROFILE or GOOGLE_APPLICATION_CREDENTIALS."
        )
    return _connected(url.scheme, os.getpid()), url.partition("://")[2]


@functools.cache
def _connected(scheme: str, _process: int) -> Any:
    """Connect once in each process. Without credentials, a bucket is read anonymously."""
    options: dict[str, Any] = {"use_listings_cache": False, "skip_instance_cache": True}
    if scheme == "http":
        import aiohttp
        from fsspec.implementations.http import HTTPFileSystem

        # Trusting the environment brings in proxies and ~/.netrc.
        patience = aiohttp.ClientTimeout(sock_connect=20, sock_read=_PATIENCE_SECONDS / 2)
        # A redirect's signature must reach the server byte for byte.
        client = {"trust_env": True, "timeout": patience, "requote_redirect_url": False}
        return HTTPFileSystem(encoded=True, client_kwargs=client, **options)
    if scheme == "s3":
        import s3fs
        from botocore.exceptions import NoCredentialsError

        files = s3fs.S3FileSystem(**options)
        try:
            files.url("bucket/key")  # Signing sends no request.
        except NoCredentialsError:
            return s3fs.S3FileSystem(anon=True, **options)
        return files
    from gcsfs.core import GCSFileSystem

    return GCSFileSystem(**options)


def _request(url: Url, action: Callable[[Any, str], Result]) -> Result:
    """Call `action(file_system, path)`, again after a failure that may pass."""
    started, pauses = time.monotonic(), iter(PAUSES)
    while True:
        try:
            return action(*_file_system(url))
        except InputError:
            raise
        except Exception as error:  # Each library has its own errors.
            problem, may_pass = _explained(url, error)
        pause = next(pauses, None)
        if not may_pass or pause is None or time.monotonic() - started > _PATIENCE_SECONDS:
            raise problem
        time.sleep(pause)


def _explained(url: Url, error: Exception) -> tuple[Exception, bool]:
    """Return the error for the user, and whether another attempt may succeed."""
    # fsspec reports any failure to get a size over HTTP as a missing file, with the real cause.
    cause = error.__cause__ if url.is_http and isinstance(error, FileNotFoundError) else None
    cause = cause or error
    name = type(cause).__name__
    status = cause.status if hasattr(cause, "status") else getattr(cause, "code", None)
    status = status if isinstance(status, int) else None
    if isinstance(cause, OSError) and cause.errno and cause.filename:
        return cause, False  # The local disk's.
    if status in (404, 410) or isinstance(cause, FileNotFoundError):
        remedy = "Check the URL." if url.is_http else "Check the URL, and that its bucket exists."
        if url.is_http and "*" in url:
            remedy = "A web server cannot be searched with a wildcard, so name each file."
        return Absent(f"{url}: no such file on the server. {remedy}"), False
    is_forbidden = isinstance(cause, PermissionError) or str(cause).startswith("Forbidden")
    if status in (401, 403) or is_forbidden or re.search("Credential|Profile|Token|Refresh", name):
        remedy = "Check the URL, and that your credentials are set and have not expired."
        return Denied(f"{url}: access is denied ({status or name}). {remedy}"), False
    is_final = bool(status and status < 500 and status not in _PASSING_STATUSES)
    is_final |= bool(re.search("Certificate|InvalidUrl|ParamValidation", name, re.IGNORECASE))
    what = f"the server answered with status {status}" if status else f"the request failed ({name})"
    problem = InputError(f"{url}: {what}. Check the URL and the connection, or try again later.")
    return problem, not is_final


def read(url: Url, start: int | None = None, end: int | None = None) -> bytes:
    """Return a file, or its bytes from `start` to `end`. A negative start counts from its end."""
    content = _request(url, lambda files, path: files.cat_file(path, start=start, end=end))
    wanted = end - (start or 0) if end is not None else -start if start and start < 0 else None
    # A server that ignores ranges sends the whole file.
    return content[start:end] if wanted is not None and len(content) > wanted else content


def state(url: Url) -> tuple[int | None, str]:
    """Return a file's size, where the server gives it, and a mark that changes with the file."""
    found = _request(url, lambda files, path: files.info(path))
    if found["type"] != "file":
        raise InputError(f"{url} is a folder. Name the files in it, such as {url / '*.nc'}.")
    return found["size"], " ".join(str(found[key]) for key in _VERSION_KEYS if key in found)


def names_in(url: Url) -> list[str]:
    """List a folder. Over HTTP that needs a page of links."""
    paths = _request(url, lambda files, path: files.ls(path.rstrip("/") + "/", detail=False))
    return sorted({unquote(path.rstrip("/").rpartition("/")[2]) for path in paths})


def keys_under(url: Url) -> set[str]:
    """List all that a bucket holds below a folder, by paths from that folder."""

    def find(files: Any, path: str) -> set[str]:
        return {key.removeprefix(path).lstrip("/") for key in files.find(path)}

    return _request(url, find)


def matching(pattern: Url) -> list[Url]:
    """Expand the wildcards of a bucket's URL. Any other is returned without being looked up."""
    if pattern.is_http or glob.escape(pattern) == str(pattern):
        return [pattern]
    paths = _request(
        pattern, lambda files, path: [path] if files.exists(path) else files.glob(path)
    )
    return [Url(f"{pattern.scheme}://{path}") for path in sorted(paths)]


def write(contents: dict[Url, bytes]) -> None:
    def write_one(url: Url) -> None:
        _request(url, lambda files, path: files.pipe_file(path, contents[url]))

    _for_each(write_one, contents)


def remove(urls: list[Url]) -> None:
    def remove_one(url: Url) -> None:
        with suppress(Absent):  # The answer to an earlier attempt may have been lost.
            _request(url, lambda files, path: files.rm_file(path))

    _for_each(remove_one, urls)


def _for_each(action: Callable[[Url], None], urls: Iterable[Url]) -> None:
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        list(pool.map(action, urls))


def serves_ranges(url: Url) -> bool:
    """Whether parts of a file can be read. Finding out never downloads the whole of it."""

    def sends_one_byte(files: Any, path: str) -> bool:
        with files.open(path, block_size=0, size=0, headers={"Range": "bytes=0-0"}) as reply:
            return len(reply.read(2) + reply.read(1)) == 1

    return not url.is_http or _request(url, sends_one_byte)


class RemoteFile(io.RawIOBase):
    """A file that is read by ranges. Short reads, which are of its header, share cached blocks."""

    def __init__(self, url: Url, size: int) -> None:
        from fsspec.caching import BlockCache

        self.url, self.size, self.position = url, size, 0
        self._blocks = BlockCache(_HEADER_BLOCK_BYTES, self._range, size, maxblocks=1024)

    def __reduce__(self) -> tuple:
        return type(self), (self.url, self.size)

    def __repr__(self) -> str:
        return str(self.url)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self.position = offset + (0, self.position, self.size)[whence]
        return self.position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        start, end = self.position, min(self.position + len(view), self.size)
        if end <= start:
            return 0
        is_short = end - start < _HEADER_BLOCK_BYTES / 4
        view[: end - start] = (self._blocks._fetch if is_short else self._range)(start, end)
        self.position = end
        return end - start

    def _range(self, start: int, end: int) -> bytes:
        end = min(end, self.size)
        # h5py holds its lock meanwhile. If fsspec's thread collected an h5py object, it would wait
        # for that lock for ever.
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            content = read(self.url, start, end) if start < end else b""
        finally:
            if was_collecting:
                gc.enable()
        if len(content) < end - start:
            raise InputError(f"{self.url} became shorter while it was read. Try again.")
        return content


def downloaded(url: Url) -> Path:
    """Return a copy in the cache. Each version of a file is downloaded once."""
    size, version = state(url)
    if (size or 0) > MAX_DOWNLOAD_BYTES:
        raise InputError(
            f"{url} can only be read whole, and is past the limit of "
            f"{MAX_DOWNLOAD_BYTES / 10**9:g} GB. Download it yourself and name the file."
        )
    key = hashlib.sha256(f"{url.address} {size} {version}".encode()).hexdigest()[:16]
    path = cache_folder() / "downloaded" / key / (url.name.strip(".") or "data")
    # Without a version, nothing shows that the copy is still the server's file.
    if not (version and path.exists()):
        with appearing_whole(path) as draft:
            _download(url, size, draft)
    return path


def _download(url: Url, size: int | None, target: Path) -> None:
    with target.open("wb") as file:
        if size and size > _DOWNLOAD_BLOCK_BYTES and serves_ranges(url):
            shutil.copyfileobj(RemoteFile(url, size), file, _DOWNLOAD_BLOCK_BYTES)  # type: ignore[misc]
            return

        def whole(files: Any, path: str) -> None:
            file.truncate(file.seek(0))
            for block in _blocks_of(files, path, url):
                file.write(block)
                if file.tell() > MAX_DOWNLOAD_BYTES:
                    raise InputError(f"{url} is past the limit of {MAX_DOWNLOAD_BYTES:,} bytes.")

        _request(url, whole)


def _blocks_of(files: Any, path: str, url: Url) -> Iterator[bytes]:
    if not url.is_http:
        yield files.cat_file(path)
        return
    with files.open(path, block_size=0, size=0) as reply:
        while block := reply.read(2**20):
            yield block
