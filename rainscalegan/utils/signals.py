"""Stopping cleanly on Ctrl-C, and on the SIGTERM with which a batch system ends a job."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn


def stop_for(number: int) -> NoReturn:
    """Unwind, so that scratch files are removed, and exit as a shell expects of this signal."""
    raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)


@contextmanager
def handling(handler: Callable[[int], None] | None) -> Iterator[None]:
    """Without a handler a signal ends the process, even one that waits outside Python."""
    action = signal.SIG_DFL if handler is None else lambda number, _: handler(number)
    # Only the main thread may set handlers, and a signal that is ignored stays so.
    is_main = threading.current_thread() is threading.main_thread()
    before = {
        number: signal.signal(number, action)
        for number in (signal.SIGINT, signal.SIGTERM)
        if is_main and signal.getsignal(number) not in (signal.SIG_IGN, None)
    }
    try:
        yield
    finally:
        for number, earlier in before.items():
            signal.signal(number, earlier)


@contextmanager
def deferred() -> Iterator[list[int]]:
    """Collect the signals, for the code inside to act on. A second Ctrl-C is not deferred."""
    received: list[int] = []

    def collect(number: int) -> None:
        if number == signal.SIGINT and number in received:
            stop_for(number)
        received.append(number)

    with handling(collect):
        yield received
