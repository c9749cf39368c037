"""Running Dask graphs, here or on a `dask.distributed` cluster, and showing their progress."""

import collections
import functools
import importlib
import itertools
import json
import re
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dask
import dask.array
import dask.local
from dask.callbacks import Callback
from dask.system import CPU_COUNT
from tqdm import tqdm

from rainscalegan.utils.errors import InputError, import_extra
from rainscalegan.utils.version import VERSION

CONNECTING_SECONDS = 10
# Each thread holds a block, so more of them would cost memory.
THREADS = min(CPU_COUNT, 4)

# Enough blocks under way to keep every thread busy while the finished ones are fetched.
_BLOCKS_PER_THREAD = 3

REMOTE = "remote-"
"""How the name of a Dask array starts whose blocks come over the network."""
_REQUESTS_AT_ONCE = 8
_thread = threading.local()

_LOG_SECONDS = 30


def cluster() -> Any:
    """The default `distributed.Client`, if there is one."""
    if dask.config.get("scheduler", None) != "dask.distributed":
        return None
    return importlib.import_module("distributed").default_client()


@contextmanager
def connected_to(scheduler: str | None) -> Iterator[None]:
    """Compute on the cluster with this address or scheduler file; without one, here."""
    if scheduler is None:
        yield
        return
    distributed = import_extra("distributed", "cluster", "--scheduler")
    with _client(distributed, scheduler) as client:
        if not client.nthreads():
            print(f"Waiting for a worker to join {scheduler}.", file=sys.stderr)
            client.wait_for_workers(1)
        # A lambda is pickled with its code, so even a worker without this package can run it.
        found = client.run(lambda: __import__("rainscalegan").__version__, on_error="return")
        if others := [address for address, version in found.items() if version != VERSION]:
            raise InputError(
                f"The worker at {others[0]} does not have rainscalegan {VERSION}. Start the "
                "workers in the environment of this command."
            )
        try:
            yield
        except (distributed.KilledWorker, distributed.client.FutureCancelledError) as error:
            raise ConnectionError(
                f"The cluster at {scheduler} gave up ({type(error).__name__}). Its logs say why; "
                "each worker needs about 2 GB for each of its threads."
            ) from None


def _client(distributed: Any, scheduler: str) -> Any:
    is_file = Path(scheduler).is_file()
    if not is_file and not re.fullmatch(r".+:\d+", scheduler):
        raise InputError(
            f"--scheduler {scheduler} is neither a scheduler file nor an address such as "
            "tcp://HOST:8786."
        )
    try:
        address = json.loads(Path(scheduler).read_bytes())["address"] if is_file else scheduler
        return distributed.Client(address, timeout=CONNECTING_SECONDS)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({error}). Start `dask scheduler`, or "
            "leave out --scheduler."
        ) from None


def compute(*lazy: Any, label: str, threaded: bool = False) -> tuple:
    """Compute lazy values on the cluster if there is one, and otherwise here with a progress bar.

    Unless `threaded`, one block is computed at a time, since the networks already use every core.
    """
    if cluster():
        return dask.compute(*lazy)
    with _progress(label):
        if threaded:
            return dask.compute(*lazy, scheduler="threads", num_workers=THREADS)
        return dask.compute(*lazy, scheduler=_scheduler_for(lazy))


def store(sources: Sequence[dask.array.Array], targets: Sequence[Any], *, label: str) -> None:
    """Assign each block to its place in a target of this process, such as an open file."""
    if not (client := cluster()):
        with _progress(label):
            dask.array.store(sources, targets, lock=False, scheduler=_scheduler_for(sources))
        return
    each = [
        zip(
            itertools.repeat(target),
            dask.array.core.slices_from_chunks(source.chunks),
            source.to_delayed(optimize_graph=False).ravel(),
        )
        for source, target in zip(sources, targets, strict=True)
    ]
    # The variables are interleaved, because a model computes them in the same blocks.
    blocks = [block for row in itertools.zip_longest(*each) for block in row if block]
    size = _BLOCKS_PER_THREAD * len(sources) * max(1, sum(client.nthreads().values()))
    futures: collections.deque = collections.deque()
    for number, (target, place, _) in enumerate(tqdm(blocks, **progress_options(label, "block"))):
        # The workers compute the next batch while this one is written.
        if len(futures) <= size:
            batch = blocks[number + len(futures) :][:size]
            futures.extend(client.compute([block for _, _, block in batch]))
        target[place] = futures.popleft().result()


def is_remote(lazy: Any) -> bool:
    """Whether computing this array or field reads from a URL."""
    graph = lazy.__dask_graph__() if dask.is_dask_collection(lazy) else None
    return any(name.startswith(REMOTE) for name in getattr(graph, "layers", ()))


def _scheduler_for(lazy: Sequence[Any]) -> Any:
    return _in_turns if any(map(is_remote, lazy)) else "synchronous"


def _in_turns(graph: Any, keys: Any, **options: Any) -> Any:
    """Run one task at a time, as the synchronous scheduler does, except while one is `waiting`."""
    turn = threading.Lock()

    def in_turn(task: Callable, *arguments: Any) -> Any:
        _thread.turn = turn
        with turn:
            return task(*arguments)

    with ThreadPoolExecutor(_REQUESTS_AT_ONCE) as pool:
        submit: Any = functools.partial(pool.submit, in_turn)  # type: ignore[call-arg]
        return dask.local.get_async(submit, _REQUESTS_AT_ONCE, graph, keys, chunksize=1, **options)


@contextmanager
def waiting() -> Iterator[None]:
    """Let other tasks run while this one waits for a server."""
    if (turn := getattr(_thread, "turn", None)) is None:
        yield
        return
    turn.release()
    try:
        yield
    finally:
        turn.acquire()


def summed(parts: Sequence[Any], add: Callable[..., Any] = sum) -> Any:
    """Add delayed results in a tree, whose order is the same wherever it runs."""
    while len(parts) > 1:
        parts = [dask.delayed(add)(parts[first : first + 4]) for first in range(0, len(parts), 4)]
    return parts[0]


@contextmanager
def _progress(label: str) -> Iterator[None]:
    # tqdm's own Dask callback is avoided, because importing it warns in a notebook.
    with tqdm(**progress_options(label, "task")) as bar:

        def start(_: Any, state: dict[str, Any]) -> None:
            bar.total = len(state["ready"]) + len(state["waiting"])

        with Callback(start_state=start, posttask=lambda *_: bar.update()):
            yield


def progress_interval() -> float:
    return 0.5 if sys.stderr.isatty() else _LOG_SECONDS


def progress_options(label: str, unit: str) -> dict[str, Any]:
    """Return tqdm's options for a bar that appears only for slow work and is cleared after it."""
    pause = progress_interval()
    return {
        "desc": label,
        "unit": unit,
        "leave": False,
        "mininterval": pause,
        "delay": max(2, pause),
    }
