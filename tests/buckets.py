"""A web server and an S3 server on loopback, which count what is read and can fail on purpose."""

import contextlib
import dataclasses
import logging
import random
import threading
import urllib.parse

import werkzeug.exceptions
import werkzeug.serving
import werkzeug.utils
from werkzeug import Request, Response

# No client may look for credentials on this machine, or ask a metadata service.
ENVIRONMENT = {
    "AWS_ACCESS_KEY_ID": "made-up-key",
    "AWS_SECRET_ACCESS_KEY": "made-up-secret",
    # A test that starts a server replaces these two.
    "AWS_ENDPOINT_URL": "http://127.0.0.1:9",
    "STORAGE_EMULATOR_HOST": "http://127.0.0.1:9",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_CONFIG_FILE": "/nonexistent",
    "AWS_SHARED_CREDENTIALS_FILE": "/nonexistent",
    "GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT": "false",
    "NO_PROXY": "127.0.0.1",
    "no_proxy": "127.0.0.1",
}


@dataclasses.dataclass
class Server:
    """Stands before an application. `served` holds the path and length of each whole reply."""

    application: object
    root: str = ""
    failing_share: float = 0
    refusal: object = None
    """A function from a request to a status, or to None."""
    failures: int = 0
    served: list = dataclasses.field(default_factory=list)
    chance: random.Random = dataclasses.field(default_factory=lambda: random.Random(0))

    def __call__(self, environ, start_response):
        request = Request(environ)
        status, is_cut = self.refusal and self.refusal(request), False
        if self.chance.random() < self.failing_share:
            self.failures += 1
            status = self.chance.choice([429, 500, 503, None])
            is_cut = status is None
        if status:
            request.get_data()
            return Response(status=status)(environ, start_response)
        reply = Response.from_app(self.application, environ, buffered=True)
        if request.method != "GET":
            return reply(environ, start_response)
        content = reply.get_data()
        if is_cut:
            reply.headers["Content-Length"] = len(content)
            reply.response = [content[: len(content) // 2]]
        elif reply.status_code < 300:
            self.served.append((request.path, len(content)))
        return reply(environ, start_response)

    def chunks_of(self, variable):
        names = (path.partition(f"/{variable}/")[2] for path, _ in self.served)
        return [name for name in names if name[:1].isdigit() or name.startswith("c/")]


@contextlib.contextmanager
def running(application):
    logging.getLogger("werkzeug").setLevel(logging.CRITICAL)
    front = Server(application)
    server = werkzeug.serving.make_server("127.0.0.1", 0, front, threaded=True)
    front.root = f"http://127.0.0.1:{server.server_port}"
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    try:
        yield front
    finally:
        server.shutdown()
        server.server_close()


def web(folder, *, ranges=True):
    """Serves a folder's files without listing them, also as Google's JSON API does a bucket's."""

    @Request.application
    def application(request):
        bucket, is_google, key = request.path.partition("/o/")
        path = folder / (urllib.parse.unquote(key) if is_google else request.path[1:])
        if is_google and "download" not in bucket and path.is_file():
            size = path.stat().st_size
            return Response(f'{{"name": "{key}", "size": "{size}", "generation": "1"}}')
        if not path.is_file():
            raise werkzeug.exceptions.NotFound
        return werkzeug.utils.send_file(path, request.environ, conditional=ranges)

    return application


def s3():
    from moto.moto_server.werkzeug_app import create_backend_app

    return create_backend_app("s3")
