"""The run folder: what training writes and everything else reads. docs/formats.md describes it.

It holds JSON, CSV and plain arrays only, so opening a stranger's run executes nothing.
"""

import csv
import dataclasses
import hashlib
import io
import json
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from rainscalegan.data.grids import Grid
from rainscalegan.data.regridding import template_from_json, template_to_json
from rainscalegan.data.scaling import Scaling, scaling_from_json
from rainscalegan.data.stacks import Variables
from rainscalegan.data.units import SECONDS
from rainscalegan.errors import InputError
from rainscalegan.files import sha256, write_text
from rainscalegan.training.recipes import Recipe, recipe_from_json

FORMAT = 1

History = list[dict[str, float]]


@dataclasses.dataclass(frozen=True)
class Encoding:
    """What a generator needs to know about its data, besides its weights."""

    coarse: Scaling
    fine: Scaling
    units: str | None
    """The units that the scalings assume; none for a model that is free of units."""
    grid: Grid | None
    """The coarse grid that the model is tied to, if any."""
    valid: np.ndarray | None = None
    """The fine cells that ever held data, on a fixed domain where some never did."""
    static_fields: tuple[str, ...] = ()
    inputs: Variables = dataclasses.field(default_factory=dict)
    """The coarse variables of a model that takes a stack; none for a model of rain alone."""
    outputs: Variables = dataclasses.field(default_factory=dict)
    static: np.ndarray | None = None
    """(field, y, x), for a generator that does not hold its static fields among its weights."""
    step_seconds: int | None = None
    cell_km: float | None = None
    """The coarse step and cell that a model in space and time learned from."""
    target: xr.DataArray | None = None
    """The mean training rain, on a fine grid that does not nest in the coarse one."""

    def to_json(self) -> dict[str, Any]:
        static = None if self.static is None else self.static.astype(float).round(4).tolist()
        of_stacks: dict[str, Any] = {
            "inputs": self.inputs,
            "outputs": self.outputs,
            "static": static,
        }
        if self.target is not None:
            of_stacks["target"] = template_to_json(self.target)
        in_time = {"step_seconds": self.step_seconds, "cell_km": self.cell_km}
        return (
            (of_stacks if self.inputs else {})
            | (in_time if self.step_seconds else {})
            | {
                "coarse": self.coarse.to_json(),
                "fine": self.fine.to_json(),
                "units": self.units,
                "grid": self.grid and dataclasses.asdict(self.grid),
                "valid": None if self.valid is None else self.valid.astype(int).tolist(),
                "static_fields": self.static_fields,
            }
        )

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Encoding":
        grid, valid = stored["grid"], stored["valid"]
        if stored["units"] not in (None, *SECONDS):
            raise ValueError(f"unknown units {stored['units']!r}")
        return cls(
            scaling_from_json(stored["coarse"]),
            scaling_from_json(stored["fine"]),
            stored["units"],
            grid and Grid(**{key: value and tuple(value) for key, value in grid.items()}),
            None if valid is None else np.array(valid, bool),
            tuple(stored["static_fields"]),
            dict(stored.get("inputs", {})),
            dict(stored.get("outputs", {})),
            None if stored.get("static") is None else np.array(stored["static"], np.float32),
            stored.get("step_seconds") and int(stored["step_seconds"]),
            stored.get("cell_km") and float(stored["cell_km"]),
            stored.get("target") and template_from_json(stored["target"]),
        )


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
            raise InputError(f"{path}: {error}") from None
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise InputError(
                f"{path}: this run folder is damaged ({error!r}). Restore it, or train again."
            ) from None

    @property
    def weights(self) -> Path:
        """The generator of the best epoch."""
        return self.path / "generator.weights.h5"

    @property
    def checkpoint(self) -> Path:
        """Both networks, their optimisers and random state after the last epoch."""
        return self.path / "checkpoint.npz"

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
            "recipe": dataclasses.asdict(self.recipe),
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
                return [
                    {key: float(value) for key, value in row.items()}
                    for row in csv.DictReader(file)
                ]
            except (ValueError, TypeError) as error:
                raise InputError(f"{file.name} is damaged ({error}). Restore it.") from None

    def write_history(self, history: History) -> None:
        text = io.StringIO()
        writer = csv.DictWriter(text, list(history[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows({key: f"{value:.8g}" for key, value in row.items()} for row in history)
        write_text(self.path / "history.csv", text.getvalue())

    def require_weights(self) -> None:
        if not self.weights.is_file():
            raise InputError(
                f"{self.path} has no {self.weights.name}: no epoch finished. Train it again."
            )

    def fingerprint(self) -> str:
        """Changes whenever what the run generates, or its history, does."""
        self.require_weights()
        parts = [sha256(self.weights), self.encoding.to_json(), self.recipe, self.read_history()]
        return hashlib.sha256(repr(parts).encode()).hexdigest()


def best_epoch(history: History) -> dict[str, float]:
    """The row of the epoch whose generator is kept."""
    return min(history, key=lambda row: row["val_score"])
