"""Runs a generator in a child process, if a worker started TensorFlow with other CPU kernels."""

import contextlib
import os
import pickle
import subprocess
import sys
import threading
import weakref
from typing import IO, TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from rainscalegan.runs.generator import StoredGenerator


class GeneratorInOwnProcess:
    """A generator in a child process, which exits when this object or its process is gone."""

    def __init__(self, generator: "StoredGenerator") -> None:
        # `multiprocessing` would not let Dask's daemonic workers start child processes.
        self._child = subprocess.Popen(
            [sys.executable, "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        )
        weakref.finalize(self, self._child.communicate)
        self._turn = threading.Lock()
        self.halo: int | None = self._ask(generator)

    def noise_shapes(self, coarse_shape: tuple[int, int]) -> list[tuple[int, int, int]]:
        return self._ask(("noise_shapes", [coarse_shape]))

    def __call__(self, *inputs: Any) -> np.ndarray:
        return self._ask(("__call__", inputs))

    def _ask(self, request: object) -> Any:
        assert self._child.stdin and self._child.stdout
        try:
            with self._turn:
                _send(request, self._child.stdin)
                return pickle.load(self._child.stdout)
        except (EOFError, BrokenPipeError, pickle.UnpicklingError):
            raise ChildProcessError(
                f"A worker's process for the network ended with status {self._child.wait()}. "
                "The worker's log says why. Restart the workers."
            ) from None


def _send(message: object, pipe: IO[bytes]) -> None:
    pickle.dump(message, pipe, pickle.HIGHEST_PROTOCOL)
    pipe.flush()


def _serve() -> None:
    requests, answers = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    # Results go back over stdout, so anything that libraries print is sent to stderr.
    os.dup2(2, 1)
    with contextlib.suppress(EOFError, BrokenPipeError):
        generator = pickle.load(requests)
        _send(generator.halo, answers)
        while True:
            method, arguments = pickle.load(requests)
            _send(getattr(generator, method)(*arguments), answers)


if __name__ == "__main__":
    _serve()
