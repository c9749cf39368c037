"""Starting a run from another's generator: what it inherits, and what may differ."""

import dataclasses
import os
from typing import Any

from rainscalegan.datasets.dataset import Dataset
from rainscalegan.fields import grids
from rainscalegan.fields.units import pretty
from rainscalegan.recipes.encoding import Encoding
from rainscalegan.recipes.recipe import Recipe
from rainscalegan.runs.folder import RunFolder
from rainscalegan.runs.loading import BASELINES, find_run
from rainscalegan.utils.errors import InputError, wrong_type
from rainscalegan.utils.files import sha256

MINUTES = 3.0
# Of the parent's learning rate. On CHIRPS's validation days, this did a little better than 0.15.
_RATE_SHARE = 0.5


def open_parent(parent: object, earlier: RunFolder | None) -> RunFolder:
    """`earlier` is the run that is being resumed, if any."""
    if not isinstance(parent, str | os.PathLike):
        raise wrong_type("parent", parent, "a run folder or the name of a shipped model")
    if parent in BASELINES:
        raise InputError(f"{parent} has no weights to fine-tune. Give --from a trained model.")
    run = find_run(parent)
    run.require_weights()
    if earlier and earlier.provenance.get("parent", {}).get("weights") != sha256(run.weights):
        raise InputError(
            f"{earlier.path} was not started from {parent}. Leave out --from to resume it."
        )
    return run


def recipe_from(
    parent: RunFolder, name: str | None, size: str | None, changes: dict[str, Any]
) -> Recipe:
    """The parent's recipe, with a short and gentle schedule."""
    own = parent.recipe
    asked: dict[str, tuple] = {"recipe": (name, own.name), "size": (size, own.size)}
    if own.has_setting("factor"):
        asked["factor"] = changes.get("factor"), own.factor
    for option, (given, kept) in asked.items():
        if given is not None and str(given) != str(kept):
            raise InputError(
                f"{parent.name} has the {option} {kept}, not {given}, and fine-tuning keeps it. "
                f"Leave out --{option}, or train without --from."
            )
    schedule = {"learning_rate": _RATE_SHARE * own.learning_rate, "seed": 0}
    if "parent" in parent.provenance:
        del schedule["learning_rate"]  # It is low already.
    if not {"epochs", "minutes"} & changes.keys():
        schedule["minutes"] = MINUTES
    return own.changed(schedule | own._when_fine_tuning(parent.encoding) | changes)


def encoding_from(parent: RunFolder, fitted: Encoding, dataset: Dataset) -> Encoding:
    """The weights suit only the parent's scalings, so the new data must suit those too."""
    own = parent.encoding
    differences = {
        "is tied to another grid": own.grid != fitted.grid,
        "gives another grid": own.target is not None and not _same_place(own.target, fitted.target),
        "has other variables": (own.inputs, own.outputs) != (fitted.inputs, fitted.outputs),
        "has other static fields": own.static_fields != fitted.static_fields,
        f"learned rain in {pretty(own.units or '')}": own.units != fitted.units,
        "has another time step": own.step_seconds != fitted.step_seconds,
    }
    if found := [what for what, differs in differences.items() if differs]:
        raise InputError(
            f"{parent.name} {found[0]}, so it cannot be fine-tuned on {dataset.name}. Train "
            "without --from, or start from a model that takes any rain, such as the default."
        )
    return dataclasses.replace(fitted, coarse=own.coarse, fine=own.fine, static=own.static)


def _same_place(one: Any, other: Any) -> bool:
    return other is not None and grids.are_the_same(one, other)


def description_of(parent: RunFolder) -> dict[str, Any]:
    """What `run.json` records. Earlier ancestors are nested in it."""
    kept = {
        name: parent.provenance[name] for name in ("credit", "parent") if name in parent.provenance
    }
    return {"name": parent.name, "weights": sha256(parent.weights)} | kept
