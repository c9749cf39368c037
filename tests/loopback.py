"""Servers on loopback, among them the CDS as its client's source describes it."""

import contextlib
import dataclasses
import http.server
import io
import itertools
import json
import random
import threading
import zipfile

import numpy as np
import xarray as xr

from tests.support import rain_values

TOKEN = "0a1b2c3d-secret-token"


@contextlib.contextmanager
def serving(handler):
    server = http.server.HTTPServer(("127.0.0.1", 0), handler)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    try:
        yield f"http://127.0.0.1:{server.server_port}"
    finally:
        server.shutdown()
        server.server_close()


# The short name, the units, whether it accumulates, and its value over that of the rain in metres.
VARIABLES = {
    "total_precipitation": ("tp", "m", True, 1),
    "convective_precipitation": ("cp", "m", True, 0.25),
    "large_scale_precipitation": ("lsp", "m", True, 0.75),
    "10m_u_component_of_wind": ("u10", "m s**-1", False, -500),
    "2m_temperature": ("t2m", "K", False, 2000),
}


def era5_reply(request):
    """ERA5-shaped synthetic fields, which depend on the stamp alone."""
    stamps = []
    for month, day, hour in itertools.product(
        request["month"], request["day"], request.get("time", ["00:00"])
    ):
        with contextlib.suppress(ValueError):
            stamps.append(np.datetime64(f"{request['year']}-{month}-{day}T{hour}", "ns"))
    north, west, south, east = request["area"]
    latitude, longitude = np.arange(north, south - 0.1, -0.25), np.arange(west, east + 0.1, 0.25)
    values = [
        rain_values((latitude.size, longitude.size), abs(int(stamp))) / 1000 for stamp in stamps
    ]
    shift = {} if "time" in request else {"time_shift": "0 days 00:00:00"}
    dims = "valid_time", "latitude", "longitude"
    return xr.Dataset(
        {
            name: (dims, scale * np.array(values), {"units": units})
            for name, units, accumulates, scale in map(VARIABLES.get, request["variable"])
            if accumulates or request.get("daily_statistic") != "daily_sum"
        },
        {
            "valid_time": ("valid_time", stamps, shift),
            "latitude": latitude,
            "longitude": longitude,
            "number": 0,
        },
    )


@dataclasses.dataclass
class Job:
    request: dict
    dataset: str
    ready_at: float
    fault: str | None
    reply: bytes


FAILURES = {
    "lost": "",
    "killed": "Worker has been killed due to memory usage.",
    "no data": "MarsNoDataError: MARS returned no data, please check your selection",
    "timeout": f"Connection to the archive timed out for key {TOKEN}",
    "rejected": "Number of API queued requests for this dataset is temporarily limited.",
}


@dataclasses.dataclass
class Cds:
    """Its clock moves only when the client sleeps."""

    max_days: int = 366
    zipped: bool = False
    newest: str = "2100-01-01"
    """The last stamp that has been published."""
    dead_nodes: int = 0
    """How many of the next calls for results name a download node that never works."""
    foreign: set = dataclasses.field(default_factory=set)
    """The jobs of another account."""
    licence_accepted: bool = True
    description_status: int = 200
    queue_seconds: float = 0
    max_queued: int = 99
    rejects_later: bool = True
    """Whether a job beyond the limit is made and then rejected, or refused outright."""
    failing_share: float = 0
    """Of all calls. Half of them fail after they have taken effect."""
    faults: list = dataclasses.field(default_factory=list)
    """For the next jobs: None, "html", "short", "variable", "expired", or one of FAILURES."""
    chance: random.Random = dataclasses.field(default_factory=lambda: random.Random(0))
    jobs: dict = dataclasses.field(default_factory=dict)
    pauses: list = dataclasses.field(default_factory=list)
    interrupt_at: float = float("inf")
    refused: int = 0
    failed_calls: int = 0
    most_queued: int = 0

    def time(self):
        return sum(self.pauses)

    def sleep(self, seconds):
        self.pauses.append(seconds)
        if self.time() >= self.interrupt_at:
            self.interrupt_at = float("inf")
            raise KeyboardInterrupt

    @property
    def served(self):
        return [job.request for job in self.jobs.values() if job.fault is None]

    def status(self, job):
        if job.fault == "rejected":
            return "rejected"
        if self.time() < job.ready_at:
            return "accepted" if self.time() < job.ready_at - 120 else "running"
        return "failed" if job.fault in FAILURES else "successful"

    def submit(self, dataset, request):
        if not self.licence_accepted:
            return 403, {"title": "required licences not accepted"}
        rain = era5_reply(request)
        if rain.sizes["valid_time"] > self.max_days * len(request.get("time", "1")):
            self.refused += 1
            return 403, {"title": "cost limits exceeded", "detail": "Your request is too large"}
        queued = sum(self.status(job) in ("accepted", "running") for job in self.jobs.values())
        fault = self.faults.pop(0) if self.faults else None
        if queued >= self.max_queued:
            self.refused, fault = self.refused + 1, "rejected"
            if not self.rejects_later:
                return 429, {"title": FAILURES[fault]}
        self.most_queued = max(self.most_queued, queued + 1)
        rain = rain.isel(valid_time=slice(-3)) if fault == "short" else rain
        rain = rain.sel(valid_time=slice(self.newest))
        rain = rain[list(rain)[1:]] if fault == "variable" else rain
        parts = [rain] if "time" in request else [rain[[name]] for name in rain]
        files = [bytes(part.to_netcdf(engine="scipy")) for part in parts]
        reply = b"<html>Oops</html>" if fault == "html" else files[0]
        if self.zipped or len(files) > 1:
            with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
                for number, content in enumerate([reply, *files[1:]]):
                    archive.writestr(f"data_{number}.nc", content)
            reply = packed.getvalue()
        name = f"id-{len(self.jobs)}"
        self.jobs[name] = Job(request, dataset, self.time() + self.queue_seconds, fault, reply)
        return 201, name

    def described(self, name, root):
        job, link = self.jobs[name], f"{root}/api/retrieve/v1/jobs/{name}"
        return {
            "jobID": name,
            "processID": job.dataset,
            "status": self.status(job),
            "metadata": {"request": {"ids": job.request}},
            "links": [{"rel": rel, "href": link} for rel in ("self", "monitor")],
        }

    def reply_to(self, path, request, token, root):
        parts = path.removeprefix("/api/retrieve/v1").strip("/").split("/")
        if parts[0] != "download" and token != TOKEN:
            return 401, {"title": "Authentication failed"}
        match parts:
            case ["processes", _]:
                return self.description_status, {"title": "a data set"}
            case ["processes", dataset, "execution"]:
                status, made = self.submit(dataset, request)
                return status, self.described(made, root) if status == 201 else made
            case ["jobs"]:
                return 200, {"jobs": [self.described(name, root) for name in reversed(self.jobs)]}
            case ["jobs", name, *_] if name in self.foreign:
                return 403, {"type": "permission denied", "title": "permission denied"}
            case ["jobs", name] if name in self.jobs:
                return 200, self.described(name, root)
            case ["jobs", name, "results"] if (job := self.jobs[name]).fault in FAILURES:
                return 400, {"title": "The job has failed", "traceback": FAILURES[job.fault]}
            case ["jobs", name, "results"]:
                node, self.dead_nodes = "dead/" if self.dead_nodes > 0 else "", self.dead_nodes - 1
                value = {"href": f"/download/{node}{name}", "file:size": len(self.jobs[name].reply)}
                return 200, {"asset": {"value": value}}
            case ["download", "dead", _]:
                return 502, b"<html>Bad gateway</html>"
            case ["download", name] if self.jobs[name].fault != "expired":
                return 200, self.jobs[name].reply
        return 404, {"title": "not found"}


def cds_handler(cds):
    class Handler(http.server.BaseHTTPRequestHandler):
        def log_message(self, *_):
            pass

        def answer(self, status, body, is_cut=False):
            content = body if isinstance(body, bytes) else json.dumps(body).encode()
            self.send_response(status)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            self.wfile.write(content[: len(content) // 2] if is_cut else content)

        def do_GET(self):
            body = self.rfile.read(int(self.headers["Content-Length"] or 0))
            fails = cds.chance.random() < cds.failing_share
            cds.failed_calls += fails
            if fails and cds.chance.random() < 0.5:
                return self.answer(
                    cds.chance.choice([429, 502, 503, *[403] * ("/jobs/" in self.path)]),
                    b"<html>Down</html>",
                )
            reply = cds.reply_to(
                self.path.split("?")[0],
                body and json.loads(body)["inputs"],
                self.headers["PRIVATE-TOKEN"],
                f"http://{self.headers['Host']}",
            )
            return self.answer(*reply, is_cut=fails)

        do_POST = do_GET

    return Handler
