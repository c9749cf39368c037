"""The entry point, and how mistakes and warnings reach the terminal."""

import functools
import io
import os
import sys
import warnings
from collections.abc import Callable, Sequence

from rainscalegan.cli.parser import build_parser
from rainscalegan.utils import signals
from rainscalegan.utils.errors import InputError, InputWarning, TrainingDiverged


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    # The libraries take a second to import, which `--help` should not wait for.
    from rainscalegan.cli import commands

    return run_reporting(lambda: commands.run(arguments))


def run_reporting(action: Callable[[], int | None]) -> int:
    """Run `action` and return its exit code: 2 for a user's mistake, 1 for another failure."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        # Printing must not fail on a console that cannot encode a character.
        sys.stdout.reconfigure(errors="replace")
    with warnings.catch_warnings(), signals.handling(signals.stop_for):
        warnings.simplefilter("default", InputWarning)
        # Several steps may meet the same doubt, and it is said once.
        show = functools.cache(lambda text: print(f"warning: {text}", file=sys.stderr))
        warnings.showwarning = lambda message, *_, **__: show(str(message))
        try:
            status = action() or 0
            print(end="", flush=True)  # At exit it would be too late to handle a closed pipe.
            return status
        except BrokenPipeError:
            _discard_output()
            return 141  # As a shell reports a program that SIGPIPE ended.
        except (InputError, TrainingDiverged, OSError, MemoryError) as error:
            print(f"error: {str(error) or 'out of memory'}", file=sys.stderr)
            return 2 if isinstance(error, InputError) else 1
        except KeyboardInterrupt:
            print("interrupted", file=sys.stderr)
            return 130


def _discard_output() -> None:
    """Point closed streams at the null device, since Python flushes them again at exit."""
    for stream in (sys.stdout, sys.stderr):
        try:
            stream.flush()
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
