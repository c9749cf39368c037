"""The user's CDS account, and calls to the service, which are repeated after a passing failure."""

import codecs
import dataclasses
import functools
import os
import re
import sys
import time
import warnings
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Any, TypeVar

from tqdm import tqdm

from rainscalegan.datasets.manifest import Manifest
from rainscalegan.utils.errors import InputError, import_extra

SITE = "https://cds.climate.copernicus.eu"

FIRST_RETRY_SECONDS = (1, 2, 5, 10, 20)
"""Until the service has answered once, a wrong address or no network is the likely cause."""
RETRY_SECONDS = (*FIRST_RETRY_SECONDS, 30, 60, 120, 300, *[600] * 6)

Request = dict[str, Any]
Result = TypeVar("Result")

_TOO_LARGE = re.compile(r"cost limits? exceeded|too large|killed due to memory", re.IGNORECASE)
_QUEUE_FULL = re.compile(r"queued (requests|jobs)", re.IGNORECASE)
_PASSING = re.compile(r"timed? ?out|temporar|try again|connection", re.IGNORECASE)
# A job whose worker was lost fails with a title alone.
_UNEXPLAINED = re.compile(
    r"(^|for url: \S+( |$))((the )?(job )?(has )?failed)?\W*(none)?$", re.IGNORECASE
)
_LIVE = ("accepted", "running", "successful")
_RECENT_JOBS = 20
_REFUSALS = frozenset(range(400, 500)) - {408, 429}
# Any other status may be a proxy's, and is no reason to give up a job's place in the queue.
_GONE = (404, 410)


@dataclasses.dataclass(frozen=True)
class Account:
    url: str
    token: str = dataclasses.field(repr=False)
    source: str
    """Where the token was found."""
    verifies_certificate: bool


def find_account() -> Account:
    path = Path(os.environ.get("CDSAPI_RC", "~/.cdsapirc")).expanduser()
    stored = _settings_in(path)
    token = os.environ.get("CDSAPI_KEY", stored.get("key"))
    how = (
        f"Register at {SITE}, then copy the two lines shown at {SITE}/how-to-api into {path}, "
        "or set CDSAPI_KEY."
    )
    if token is None:
        raise InputError(f"No CDS token was found. {how}")
    if not re.fullmatch(r"[!-9;-~]+", token):
        raise InputError(
            f"The CDS token is empty, has stray characters, or is an old UID:key. {how}"
        )
    return Account(
        os.environ.get("CDSAPI_URL", stored.get("url", f"{SITE}/api")).rstrip("/"),
        token,
        "CDSAPI_KEY" if "CDSAPI_KEY" in os.environ else str(path),
        stored.get("verify") != "0",
    )


def _settings_in(path: Path) -> dict[str, str]:
    if not path.is_file():
        return {}
    content = path.read_bytes()
    # PowerShell's `>` writes UTF-16.
    is_wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    lines = content.decode("utf-16" if is_wide else "utf-8-sig", "replace").splitlines()
    uncommented = (re.sub(r"\s#.*", "", line) for line in lines)
    pairs = (line.split(":", 1) for line in uncommented if ":" in line)
    return {name.strip(): value.strip().strip("\"'") for name, value in pairs}


class TooLarge(Exception):
    """The request must be split."""


class QueueFull(Exception):
    """The user has as many jobs queued as the service allows."""


class JobLost(Exception):
    """The job is gone or failed by accident, so a new one may succeed."""


class JobFailed(Exception):
    """Asking again would fail again."""


class _Refused(Exception):
    pass


def say(message: str) -> None:
    tqdm.write(message, file=sys.stderr)


class Service:
    def __init__(self, manifest: Manifest) -> None:
        datastores = import_extra(
            "ecmwf.datastores", "era5", "Downloading ERA5", package="ecmwf-datastores-client"
        )
        self.manifest, self.account = manifest, find_account()
        self.pauses: tuple[int, ...] = FIRST_RETRY_SECONDS
        with warnings.catch_warnings(action="ignore"):
            # The client's messages can contain the token, and its retries would repeat a POST.
            self.client = datastores.Client(
                self.account.url,
                self.account.token,
                self.account.verifies_certificate,
                timeout=(10, 60),
                maximum_tries=1,
                log_callback=lambda *_, **__: None,
            )
        try:
            self.process = self._patiently(lambda: self.client.get_process(manifest.source.dataset))
        except _Refused as refusal:
            raise InputError(
                f"The CDS does not describe {manifest.source.dataset} ({refusal}). Check that "
                f"name in {manifest.path}, and that the address is {SITE}/api."
            ) from None
        self.pauses = RETRY_SECONDS
        self._remote = functools.cache(self.client.get_remote)

    def submit(self, request: Request, known: Collection[str], *, may_exist: bool) -> str:
        """Return the ID of a job for this request, which is none of the `known` ones."""

        def once() -> str:
            nonlocal may_exist
            # A submission whose reply was lost may still have made a job.
            found = self._find(request, known) if may_exist else None
            may_exist = True
            return found or self.process.submit(request).request_id

        try:
            return self._patiently(once)
        except _Refused as refusal:
            raise InputError(
                f"The CDS refused the request ({refusal}). Check {self.manifest.path}."
            ) from None

    def state_of(self, job: str) -> str:
        """`accepted`, `running` or `successful`. Any other state raises its cause."""
        state = self._of_job(lambda: self._remote(job).status)
        if state in _LIVE:
            return state
        if state not in ("failed", "rejected"):
            raise JobLost(f"was {state}")
        try:
            # The cause of a failure comes as the refusal of its results.
            self._patiently(lambda: self._remote(job).results_ready)
        except _Refused as refusal:
            state = str(refusal)
        if _UNEXPLAINED.search(state):
            raise JobLost("failed at the CDS, which gave no cause")
        if _PASSING.search(state):
            raise JobLost(f"failed ({state})")
        raise JobFailed(f"failed ({state})")

    def download(self, job: str, target: Path) -> None:
        def once() -> None:
            # Each call picks a download node at random, so a retry can avoid a dead one.
            results = self._remote(job).get_results()
            # The client's own download hides the status of a failure.
            options = {"stream": True, **results.request_options}
            with self.client.session.get(results.location, **options) as reply:
                reply.raise_for_status()
                with target.open("wb") as file:
                    file.writelines(reply.iter_content(2**20))
            if (size := target.stat().st_size) != results.content_length:
                raise ConnectionError(f"{size} of {results.content_length} bytes arrived")

        self._of_job(once)

    def _find(self, request: Request, known: Collection[str]) -> str | None:
        try:
            listing = self._patiently(lambda: self.client.get_jobs(_RECENT_JOBS, "-created").json)
            for job in listing["jobs"]:
                is_candidate = job["jobID"] not in known and job["status"] in _LIVE
                if is_candidate and job["processID"] == self.manifest.source.dataset:
                    asked = self._patiently(functools.partial(self._request_of, job["jobID"]))
                    if _as_text(asked) == _as_text(request):
                        return job["jobID"]
        except (_Refused, KeyError):
            pass  # A second job costs only time.
        return None

    def _request_of(self, job: str) -> Request:
        return self._remote(job).request

    def _of_job(self, call: Callable[[], Result]) -> Result:
        try:
            return self._patiently(call, refusals=_GONE)
        except _Refused as cause:
            raise JobLost(f"has expired, was deleted or is another account's ({cause})") from None

    def _patiently(
        self, call: Callable[[], Result], refusals: Collection[int] = _REFUSALS
    ) -> Result:
        import requests
        from ecmwf.datastores.processing import ProcessingFailedError

        for pause in (*self.pauses, None):
            try:
                return call()
            except (requests.RequestException, ConnectionError, ProcessingFailedError) as error:
                reason = " ".join(str(error).replace(self.account.token, "[token]").split())
                if isinstance(error, requests.HTTPError) and error.response is not None:
                    status = error.response.status_code
                    # The service explains its own 403, as for another account's job, in JSON.
                    is_final = status == 403 and error.response.content.lstrip().startswith(b"{")
                    self._raise_if_refused(status, reason, [status] if is_final else refusals)
                elif isinstance(error, ProcessingFailedError):
                    self._raise_if_refused(400, reason, _REFUSALS)
            if pause is not None:
                say(f"{reason}. Trying again in {pause} s.")
                time.sleep(pause)
        raise InputError(
            f"A call to {self.account.url} failed {len(self.pauses) + 1} times ({reason}). Check "
            "the connection, and run the command again: it keeps what it has."
        )

    def _raise_if_refused(self, status: int, reason: str, refusals: Collection[int]) -> None:
        if _TOO_LARGE.search(reason):
            raise TooLarge
        if _QUEUE_FULL.search(reason):
            raise QueueFull
        if status == 403 and re.search(r"licen[cs]e", reason, re.IGNORECASE):
            raise InputError(
                "The data set's licence has not been accepted. Accept it at the foot of "
                f"{SITE}/datasets/{self.manifest.source.dataset}?tab=download and run the command "
                "again."
            )
        if status == 401:
            raise InputError(
                f"The CDS did not accept the token in {self.account.source}. Copy it again from "
                f"{SITE}/how-to-api."
            )
        if status in refusals:
            raise _Refused(reason)


def _as_text(request: Request) -> dict[str, list[str]]:
    """The service may give a single value back as a list of one."""
    return {
        name: [str(one) for one in (value if isinstance(value, list) else [value])]
        for name, value in request.items()
    }
