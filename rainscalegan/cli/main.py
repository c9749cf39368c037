"""The entry point, and how mistakes and warnings reach the terminal."""

import functools
import importlib
import io
import sys
import warnings
from collections.abc import Callable, Sequence

from rainscalegan import signals
from rainscalegan.cli.parser import build_parser
from rainscalegan.errors import InputError, InputWarning, TrainingDiverged


def main(argv: Sequence[str] | None = None) -> int:
    arguments = build_parser().parse_args(argv)
    # The libraries take a second to import, which `--help` should not wait for.
    commands = importlib.import_module("rainscalegan.cli.commands")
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
            return action() or 0
        except (InputError, TrainingDiverged, OSError, MemoryError) as error:
            print(f"error: {str(error) or 'out of memory'}", file=sys.stderr)
            return 2 if isinstance(error, InputError) else 1
        except KeyboardInterrupt:
            print("interrupted", file=sys.stderr)
            return 130
