"""The run folder: what training writes and everything else reads. docs/formats.md describes it.

It holds JSON, CSV and plain arrays only, so opening a stranger's run executes nothing.
"""

import csv
import dataclasses
import hashlib
import io
import json
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from rainscalegan.baselines.downscaler import Downscaler
from rainscalegan.recipes.encoding import Encoding
from rainscalegan.recipes.recipe import Recipe
from rainscalegan.recipes.registry import recipe_from_json
from rainscalegan.utils.errors import InputError
from rainscalegan.utils.files import appearing_whole, sha256, write_text

FORMAT = 1

History = list[dict[str, float]]

_COLUMNS = {"epoch", "steps", "seconds", "val_score"}

_DATA = "data_fingerprint"


@dataclasses.dataclass(frozen=True)
class RunFolder:
    path: Path
    recipe: Recipe
    encoding: Encoding
    provenance: dict[str, Any]

    @classmethod
    def open(cls, path: Path) -> "RunFolder":
        if not (path / "run.json").is_file():
            raise InputError(
                f"{path} is not a run folder: it has no run.json. Name a folder that `train` wrote."
            )
        try:
            run = json.loads((path / "run.json").read_text(encoding="utf-8-sig"))
            if run["format"] > FORMAT:
                raise InputError(
                    f"it has format {run['format']}, and this version reads up to {FORMAT}. "
                    "Upgrade rainscalegan."
                )
            scaling = json.loads((path / "scaling.json").read_text(encoding="utf-8-sig"))
            return cls(
                path,
                recipe_from_json(run["recipe"]),
                Encoding.from_json(scaling),
                dict(run["provenance"]),
            )
        except InputError as error:
            raise InputError(f"{path / 'run.json'}: {error}") from None
        except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            raise InputError(
                f"{path}: this run folder is damaged ({type(error).__name__}: {error}). Restore "
                "it, or train again."
            ) from None

    @property
    def weights(self) -> Path:
        """The generator of the best epoch."""
        return self.path / "generator.weights.h5"

    @property
    def checkpoint(self) -> Path:
        """Both networks, their optimisers, the random state and the progress, as last saved."""
        return self.path / "checkpoint.npz"

    @property
    def record(self) -> Path:
        """The past data that the downscaler draws on, if `has_record`."""
        return self.path / "record.npz"

    @property
    def has_record(self) -> bool:
        return bool(self.provenance.get("has_record"))

    @property
    def name(self) -> str:
        recipe = self.recipe
        return (
            f"{self.path.resolve().name} ({recipe.name}, {recipe.size}, trained on "
            f"{self.provenance.get('data')})"
        )

    def write_description(self) -> None:
        run = {
            "format": FORMAT,
            "recipe": self.recipe.used_settings(),
            "provenance": self.provenance,
        }
        write_text(self.path / "scaling.json", json.dumps(self.encoding.to_json()) + "\n")
        write_text(self.path / "run.json", json.dumps(run, indent=2, ensure_ascii=False) + "\n")

    def read_history(self) -> History:
        """A row for each finished epoch."""
        if not (self.path / "history.csv").exists():
            return []
        with (self.path / "history.csv").open(encoding="utf-8-sig", newline="") as file:
            try:
                rows = csv.DictReader(file)
                if absent := _COLUMNS - set(rows.fieldnames or ()):
                    raise ValueError(f"it has no column {min(absent)}")
                return [{key: float(value) for key, value in row.items()} for row in rows]
            except (ValueError, TypeError, csv.Error) as error:
                raise InputError(f"{file.name} is damaged ({error}). Restore it.") from None

    def write_history(self, history: History) -> None:
        text = io.StringIO()
        writer = csv.DictWriter(
            text, list(history[-1]), extrasaction="ignore", restval="nan", lineterminator="\n"
        )
        writer.writeheader()
        writer.writerows({key: f"{value:.8g}" for key, value in row.items()} for row in history)
        write_text(self.path / "history.csv", text.getvalue())

    def require_weights(self) -> None:
        if not self.weights.is_file():
            raise InputError(
                f"{self.path} has no {self.weights.name}: no epoch was saved. Finish it with "
                "`train --resume`."
            )

    def identity(self) -> str:
        """A hash that changes when the recipe or the data change."""
        parts = self.recipe, self.provenance.get("data_fingerprint")
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    def fingerprint(self) -> str:
        """A hash that changes when the run's output or its history changes."""
        self.require_weights()
        parts = [sha256(self.weights), self.encoding.to_json(), self.recipe, self.read_history()]
        if self.has_record:
            parts.append(sha256(self.record))
        return hashlib.sha256(repr(parts).encode()).hexdigest()


def best_epoch(history: History) -> dict[str, float]:
    """The row of the epoch whose generator is kept."""
    return min(history, key=lambda row: row["val_score"])


@contextmanager
def plain_arrays(path: Path, remedy: str) -> Iterator[Mapping[str, np.ndarray]]:
    """Open an .npz file without unpickling. A failure to read or use it becomes an `InputError`."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            yield stored
    except (
        OSError,
        ValueError,
        LookupError,
        TypeError,
        EOFError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        cause = f"is damaged ({error})"
        if isinstance(error, FileNotFoundError):
            cause = "is missing"
        elif "pickle" in str(error).replace(str(path), ""):
            cause = "holds more than plain arrays. That could carry code, so it was not loaded"
        raise InputError(f"{path} {cause}. {remedy}") from None


def save_record(run: RunFolder, record: Mapping[str, np.ndarray]) -> None:
    arrays: dict[str, Any] = {**record, _DATA: run.provenance[_DATA]}
    with appearing_whole(run.record) as draft:
        np.savez_compressed(draft, **arrays)


def with_record(downscaler: Downscaler, run: RunFolder) -> Downscaler:
    """Return the run's downscaler with its record, if it has one."""
    if not run.has_record:
        return downscaler
    remedy = "Restore it, or repeat the `train` command with --resume, which writes an absent one."
    with plain_arrays(run.record, remedy) as stored:
        record = dict(stored)
        if str(record.pop(_DATA)) != run.provenance[_DATA]:
            raise ValueError("it is of other data than this run")
        return run.recipe.with_record(downscaler, record)
