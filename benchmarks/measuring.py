"""Timing and memory for the benchmarks, which report ratios within one run."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping


def best_seconds(actions: Mapping[str, Callable[[], object]], repeats: int) -> dict[str, float]:
    """The fastest of `repeats` turns of each action, after a warm-up. Turns alternate."""
    seconds: dict[str, list[float]] = {name: [] for name in actions}
    for _ in range(1 + repeats):
        for name, action in actions.items():
            started = time.perf_counter()
            action()
            seconds[name].append(time.perf_counter() - started)
    return {name: min(turns[1:]) for name, turns in seconds.items()}


def measure_command(*arguments: object) -> tuple[float, float]:
    """The seconds and the peak resident GB of one `rainscalegan` command, on Linux."""
    started = time.perf_counter()
    line = [sys.executable, "-m", "rainscalegan", *map(str, arguments)]
    process = subprocess.Popen(line, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{line} failed")
    return time.perf_counter() - started, usage.ru_maxrss * 1024 / 1e9
