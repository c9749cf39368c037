"""The numbers that `--check` compares with, which are shipped and which drawing never changes."""

import json
from pathlib import Path
from typing import Any

from paper_repro import checking, outputs

FOLDER = Path(__file__).parent / "references"

Record = dict[str, Any]
"""A result's `numbers`, with the `data`, `size`, `seed` and `weights` that made them."""

_EXPERIMENT = ("data", "size", "seed")


def write(paper: str, script: str, record: Record) -> Path:
    path = FOLDER / paper / f"{script}.json"
    kept = (*_EXPERIMENT, "weights", "numbers")
    outputs.write_record(path, {key: record[key] for key in kept if key in record})
    return path


def find(paper: str, script: str, record: Record) -> Record | None:
    """The reference of the same experiment as `record`, whatever its weights were."""
    stored = read(FOLDER / paper / f"{script}.json")
    return stored if stored and all(stored[key] == record[key] for key in _EXPERIMENT) else None


def read(path: Path) -> Record | None:
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    return stored if isinstance(stored, dict) and "numbers" in stored else None


def differences(stored: Record, record: Record) -> list[str]:
    weights = record.get("weights", {})
    changed = [name for name, own in stored.get("weights", {}).items() if weights.get(name) != own]
    lines = [f"the weights of {name} have another checksum" for name in changed]
    return [*lines, *checking.differences(stored["numbers"], record["numbers"])]
