"""Options for progress bars, which update often on a terminal and seldom in a log file."""

import sys
from typing import Any

_LOG_SECONDS = 30


def seconds_between_updates() -> float:
    return 0.5 if sys.stderr.isatty() else _LOG_SECONDS


def passing(label: str, unit: str) -> dict[str, Any]:
    """Return tqdm's options for a bar that appears only for slow work and is cleared after it."""
    pause = seconds_between_updates()
    return {
        "desc": label,
        "unit": unit,
        "leave": False,
        "mininterval": pause,
        "delay": max(2, pause),
    }
