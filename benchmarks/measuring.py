"""Timing and memory for the benchmarks, which report ratios within one run."""

import re
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path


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
    """The seconds and the peak GB of one `rainscalegan` command, on Linux.

    Pages of files do not count, since the system takes them back when memory is short.
    """
    started, peak = time.perf_counter(), 0
    line = [sys.executable, "-m", "rainscalegan", *map(str, arguments)]
    process = subprocess.Popen(line, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        status = Path(f"/proc/{process.pid}/status").read_text()
        peak = max([peak, *map(int, re.findall(r"RssAnon:\s*(\d+)", status))])
        time.sleep(0.01)
    if process.returncode:
        raise RuntimeError(f"{line} failed")
    return time.perf_counter() - started, peak * 1024 / 1e9
