"""Locking a run folder, and checking that a run can be resumed."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rainscalegan.datasets.dataset import Dataset
from rainscalegan.fields import times
from rainscalegan.recipes.recipe import COMPUTING_SETTINGS, Recipe
from rainscalegan.runs.folder import RunFolder
from rainscalegan.utils.errors import InputError
from rainscalegan.utils.files import LOCK, PARTIAL, locked

BUDGET = ("epochs", "minutes")

_MAY_CHANGE = (*BUDGET, *COMPUTING_SETTINGS)


@contextlib.contextmanager
def reserved(path: Path) -> Iterator[None]:
    """Lock the run folder against other trainers. The lock is freed if the process is killed."""
    if path.exists() and not (path / "run.json").exists():
        earlier_run(path, resume=False)  # A folder of other things is refused untouched.
    refusal = (
        f"{path} is being trained by another process. Stop that one, or choose another folder."
    )
    with locked(path, refusal):
        yield


def earlier_run(path: Path, resume: bool) -> RunFolder | None:
    """The run to continue, if there is one. Refuses to overwrite anything."""
    if resume and (path / "checkpoint.npz").exists():
        return RunFolder.open(path)
    if not path.exists() or (path.is_dir() and _holds_no_work(path)):
        return None
    remedy = "It has no checkpoint to resume from"
    if (path / "checkpoint.npz").exists():
        remedy = "Add --resume to continue its run"
    raise InputError(f"{path} already exists and is not empty. {remedy}; or choose another folder.")


def _holds_no_work(path: Path) -> bool:
    """Whether the run stopped before its first checkpoint, so that it can safely be replaced."""
    names = {entry.name for entry in path.iterdir() if not entry.name.startswith(PARTIAL)}
    if "run.json" not in names:
        return names <= {LOCK, "scaling.json"}
    try:
        run = RunFolder.open(path)
        return names <= {LOCK, "run.json", "scaling.json", run.record.name}
    except InputError:
        return False


def continued_recipe(
    run: RunFolder, name: str | None, size: str | None, changes: dict[str, Any]
) -> Recipe:
    stored = run.recipe
    wanted = stored.changed(changes)
    asked = vars(wanted) | {"name": name or stored.name, "size": size or stored.size}
    differing = [
        key for key, value in asked.items() if value != vars(stored)[key] and key not in _MAY_CHANGE
    ]
    if differing:
        raise _changed(run, differing)
    return wanted


def require_same_data(run: RunFolder, dataset: Dataset) -> None:
    # An older run's fingerprint may use time stamps at the end of each step, so try both.
    shifts = 0, int(dataset.training.time.attrs.get(times.STEP, 0))
    stored = run.provenance.get("data_fingerprint")
    if all(stored != dataset.fingerprint(stamps_later_by=shift) for shift in shifts):
        raise _changed(run, ["the data"])
    if dataset.static is not None:
        own = run.provenance.get("static_fingerprint")
        if not run.encoding.static_fields or own not in (None, dataset.static_fingerprint()):
            raise _changed(run, ["the static fields"])


def _changed(run: RunFolder, what: list[str]) -> InputError:
    return InputError(
        f"{run.path} cannot be resumed with a change to {', '.join(what)}. Repeat the first "
        "command, or train into another folder."
    )
