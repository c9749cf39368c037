"""The pace of progress bars: lively on a terminal, and sparing in a job's log."""

import sys
from typing import Any

_LOG_SECONDS = 30


def seconds_between_updates() -> float:
    return 0.5 if sys.stderr.isatty() else _LOG_SECONDS


def passing(label: str, unit: str) -> dict[str, Any]:
    """tqdm's options for a bar that only slow work shows, and that goes when the work is done."""
    pause = seconds_between_updates()
    return {
        "desc": label,
        "unit": unit,
        "leave": False,
        "mininterval": pause,
        "delay": max(2, pause),
    }
