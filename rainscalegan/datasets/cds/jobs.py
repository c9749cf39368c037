"""Keeping a few CDS jobs in flight until a data set is whole.

A job's ID is on disk from its submission to its download, so a restart attaches to it.
"""

import collections
import dataclasses
import json
import sys
import time
from pathlib import Path

from tqdm import tqdm

from rainscalegan.datasets.cds import pieces
from rainscalegan.datasets.cds.pieces import Piece, files_in, missing_pieces, request_for
from rainscalegan.datasets.cds.service import JobFailed, JobLost, QueueFull, Service, TooLarge, say
from rainscalegan.datasets.manifest import Manifest
from rainscalegan.utils import computing
from rainscalegan.utils.errors import InputError
from rainscalegan.utils.files import appearing_whole, locked, write_text

IN_FLIGHT = 4
MAX_LOST_JOBS = 2
POLLING_SECONDS = 60
QUEUE_FULL_SECONDS = 300
REMINDING_SECONDS = 600
LIMIT_LASTS_SECONDS = 6 * 3600

_SHOWN_AS = {"accepted": "queued", "successful": "ready"}


@dataclasses.dataclass
class Job:
    path: Path
    submitted: float
    id: str | None = None
    """None until the service has confirmed the submission."""
    shown: tuple[str, int] | None = None

    @classmethod
    def read(cls, path: Path) -> "Job":
        try:
            stored = json.loads(path.read_bytes())
            return cls(path, float(stored["submitted"]), stored["id"] and str(stored["id"]))
        except (ValueError, KeyError, TypeError):
            return cls(path, time.time())

    @property
    def piece(self) -> Piece:
        return Piece.of_file(self.path)

    def save(self) -> None:
        write_text(self.path, json.dumps({"id": self.id, "submitted": self.submitted}))

    def show(self, state: str) -> None:
        """Print the state when it changes, and as a reminder while it lasts."""
        seconds = max(0, int(time.time() - self.submitted))
        if self.shown != (shown := (state, seconds // REMINDING_SECONDS)):
            self.shown, wait = shown, f"{seconds // 3600} h {seconds // 60 % 60:02} min"
            say(f"{self.piece.name}: job {self.id} is {_SHOWN_AS.get(state, state)}, after {wait}.")


def download(manifest: Manifest, folder: Path) -> None:
    if missing_pieces(manifest, folder):
        with locked(folder, f"{manifest.name} is being fetched by another process. Wait for it."):
            _Download(manifest, folder).finish()


class _Download:
    def __init__(self, manifest: Manifest, folder: Path) -> None:
        self.manifest, self.folder, self.service = manifest, folder, Service(manifest)
        missing = missing_pieces(manifest, folder)
        wanted = {content for piece in missing for content in piece.contents()}
        earlier = map(Job.read, files_in(folder, ".job"))
        self.jobs = [job for job in earlier if job.piece.contents() <= wanted]
        self.waiting = missing_pieces(manifest, folder, [job.piece for job in self.jobs])
        self.days = len(wanted)
        self.known = {job.id for job in self.jobs if job.id}
        self.lost: collections.Counter[Piece] = collections.Counter()
        # The service's limits change, so they are learnt from its refusals.
        self.in_flight, self.refused_days, self.held_until = IN_FLIGHT, sys.maxsize, 0.0

    def finish(self) -> None:
        options = {"unit": "day", "mininterval": computing.progress_interval()}
        try:
            with tqdm(total=self.days, desc=self.manifest.name, **options) as self.bar:
                pause = 1
                while self.waiting or self.jobs:
                    before = list(self.jobs)
                    for job in before:
                        self._advance(job)
                    self._fill_queue()
                    pause = min(2 * pause, POLLING_SECONDS) if self.jobs == before else 1
                    time.sleep(pause if self.waiting or self.jobs else 0)
        finally:
            if count := sum(job.id is not None for job in self.jobs):
                say(f"{count} job(s) stay at the CDS. The same command takes them up again.")

    def _fill_queue(self) -> None:
        if time.time() > self.held_until + LIMIT_LASTS_SECONDS:
            self.in_flight = IN_FLIGHT  # The user's other jobs may have filled the queue.
        while self.waiting and len(self.jobs) < self.in_flight and time.time() >= self.held_until:
            piece = self.waiting.pop(0)
            if len(piece.dates()) >= self.refused_days:
                self.waiting[:0] = piece.halves()
                continue
            job = Job(self.folder / f"{piece.name}.job", time.time())
            self.jobs.append(job)
            job.save()
            self._advance(job, is_new=True)

    def _advance(self, job: Job, *, is_new: bool = False) -> None:
        piece = job.piece
        try:
            if job.id is None:
                request = request_for(self.manifest, piece)
                job.id = self.service.submit(request, self.known, may_exist=not is_new)
                self.known.add(job.id)
                job.save()
            state = self.service.state_of(job.id)
            job.show(state)
            if state != "successful":
                return
            self._collect(job.id, piece)
            self.bar.update(len(piece.dates()))
        except (TooLarge, QueueFull, JobLost, JobFailed) as setback:
            self._forget(job)
            self._recover(job, setback)
            self.waiting.insert(0, piece)
        else:
            self._forget(job)

    def _recover(self, job: Job, setback: Exception) -> None:
        """Prepare to ask for the job's piece again, or raise if that cannot help."""
        piece = job.piece
        if isinstance(setback, TooLarge):
            if len(piece.dates()) == 1:
                raise InputError("The CDS refuses even one day as too large. Use a smaller box.")
            self.refused_days = min(self.refused_days, len(piece.dates()))
        elif isinstance(setback, QueueFull):
            self.in_flight = max(1, len(self.jobs))
            self.held_until = time.time() + QUEUE_FULL_SECONDS
            say(f"{piece.name}: the CDS takes no more queued jobs for now. Waiting for a place.")
        elif isinstance(setback, JobLost) and self.lost[piece] < MAX_LOST_JOBS:
            self.lost[piece] += 1
            say(f"{piece.name}: job {job.id} {setback}. Submitting it again.")
        elif isinstance(setback, JobLost):
            raise InputError(
                f"{piece.name}: job {job.id} {setback}. The CDS has lost {MAX_LOST_JOBS + 1} jobs "
                "for this request. Run the command again later: it keeps what it has."
            ) from None
        else:
            delay = " ERA5 ends about five days before today." if piece.is_recent else ""
            raise InputError(
                f"{piece.name}: job {job.id} {setback}.{delay} Check the dates and variables in "
                f"{self.manifest.path}. What was downloaded is kept."
            ) from None

    def _forget(self, job: Job) -> None:
        job.path.unlink(missing_ok=True)
        self.jobs.remove(job)

    def _collect(self, job: str, piece: Piece) -> None:
        # A reply may be a ZIP whatever was asked for; the reader tells by content, not by name.
        with appearing_whole(self.folder / f"{piece.name}.nc") as draft:
            self.service.download(job, draft)
            pieces.join_parts_of_rain(draft, self.manifest)
            if fault := pieces.fault_of(draft, piece, self.manifest):
                kept = draft.replace(self.folder / f"{piece.name}.rejected")
                raise JobFailed(f"gave {fault}, which is saved as {kept}")
