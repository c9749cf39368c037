"""Servers on loopback, among them the CDS as its client's source describes it."""

import contextlib
import dataclasses
import http.server
import io
import itertools
import json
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


def era5_reply(request):
    """ERA5-shaped synthetic rain, which depends on the stamp alone."""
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
    return xr.Dataset(
        {"tp": (("valid_time", "latitude", "longitude"), values, {"units": "m"})},
        {
            "valid_time": ("valid_time", stamps, shift),
            "latitude": latitude,
            "longitude": longitude,
            "number": 0,
        },
    )


@dataclasses.dataclass
class Cds:
    max_days: int = 366
    zipped: bool = False
    licence_accepted: bool = True
    faults: list = dataclasses.field(default_factory=list)
    """What happens to the next requests: None, "503", "failed" or "html"."""
    served: list = dataclasses.field(default_factory=list)
    refused: int = 0
    reply: bytes = b""
    status: str = "successful"

    def submit(self, request):
        if not self.licence_accepted:
            return 403, {"title": "required licences not accepted"}
        dataset = era5_reply(request)
        if dataset.sizes["valid_time"] > self.max_days * len(request.get("time", "1")):
            self.refused += 1
            return 403, {"title": "cost limits exceeded", "detail": "Your request is too large"}
        fault = self.faults.pop(0) if self.faults else None
        if fault == "503":
            return 503, {}
        self.status = "failed" if fault == "failed" else "successful"
        self.reply = (
            b"<html>Oops</html>" if fault == "html" else bytes(dataset.to_netcdf(engine="scipy"))
        )
        if self.zipped:
            with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
                archive.writestr("data_0.nc", self.reply)
            self.reply = packed.getvalue()
        if fault is None:
            self.served.append(request)
        return 201, None


def cds_handler(cds):
    class Handler(http.server.BaseHTTPRequestHandler):
        def log_message(self, *_):
            pass

        def answer(self, status, body):
            content = body if isinstance(body, bytes) else json.dumps(body).encode()
            self.send_response(status)
            self.send_header("Content-Length", str(len(content)))
            self.end_headers()
            if self.command != "HEAD":
                self.wfile.write(content)

        def do_POST(self):
            request = json.loads(self.rfile.read(int(self.headers["Content-Length"])))["inputs"]
            if self.headers["PRIVATE-TOKEN"] != TOKEN:
                return self.answer(401, {"title": "Authentication failed"})
            status, error = cds.submit(request)
            job = f"http://{self.headers['Host']}/api/retrieve/v1/jobs/1"
            return self.answer(status, error or {"links": [{"rel": "monitor", "href": job}]})

        def do_GET(self):
            path = self.path.split("?")[0]
            if path == "/download":
                self.answer(200, cds.reply)
            elif path.endswith("/results") and cds.status == "failed":
                self.answer(400, {"title": "The job has failed", "traceback": f"for key {TOKEN}"})
            elif path.endswith("/results"):
                self.answer(
                    200, {"asset": {"value": {"href": "/download", "file:size": len(cds.reply)}}}
                )
            else:
                self.answer(200, {"status": cds.status})

        do_HEAD = do_GET

    return Handler
