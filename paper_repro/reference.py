"""The numbers that `--check` compares with, which are shipped and which drawing never changes."""

import json
from pathlib import Path
from typing import Any

from paper_repro import checking, outputs

FOLDER = Path(__file__).parent / "references"

Record = dict[str, Any]
"""A result's `numbers`, with the `data`, `size`, `seed` and `weights` that made them. A table of
claims adds the `spread` of its scores over seeds."""

_EXPERIMENT = ("data", "size")
SEEDS = ("seed", "noise_seed")


def write(place: Path, record: Record) -> Path:
    """`place` is the record's path within the gallery."""
    kept = (*_EXPERIMENT, *SEEDS, "weights", "spread", "numbers")
    outputs.write_record(FOLDER / place, {key: record[key] for key in kept if key in record})
    return FOLDER / place


def find(place: Path, record: Record) -> Record | None:
    """The reference of the same experiment as `record`, whatever its weights were."""
    stored = read(FOLDER / place)
    if not (stored and is_alike(stored, record, _EXPERIMENT)):
        return None
    return stored if "spread" in stored or is_alike(stored, record, SEEDS) else None


def read(path: Path) -> Record | None:
    try:
        stored = json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError):
        return None
    return stored if isinstance(stored, dict) and "numbers" in stored else None


def is_alike(stored: Record, record: Record, keys: tuple[str, ...] = ("weights", *SEEDS)) -> bool:
    return all(stored.get(key) == record.get(key) for key in keys)


def differences(stored: Record, record: Record) -> list[str]:
    weights = record.get("weights", {})
    changed = [name for name, own in stored.get("weights", {}).items() if weights.get(name) != own]
    lines = [f"the weights of {name} have another checksum" for name in changed]
    old, new = stored["numbers"], record["numbers"]
    if "spread" in stored:
        return [*lines, *checking.claim_differences(old["rows"], new["rows"])]
    return [*lines, *checking.differences(old, new)]
