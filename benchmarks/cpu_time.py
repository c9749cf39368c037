"""CPU time for the benchmarks, which other work on the machine changes less than the clock's."""

import os
from collections.abc import Callable


def cpu_seconds(action: Callable[[], object]) -> float:
    """Return the CPU seconds of an action, with those of the programs that it runs."""
    started = sum(os.times()[:4])
    action()
    return sum(os.times()[:4]) - started
