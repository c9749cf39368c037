"""The `train` function, which checks its input and any run to resume, and then trains a recipe."""

import contextlib
import dataclasses
import importlib.metadata
import math
import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from rainscalegan.datasets.dataset import Dataset, as_data, load_dataset
from rainscalegan.datasets.factor import choose_factor
from rainscalegan.datasets.sources import variables_from
from rainscalegan.fields import grids, templates, times
from rainscalegan.fields.coarsening import on_coarse_grid
from rainscalegan.fields.history import REGRIDDED
from rainscalegan.fields.map_projections import with_degrees
from rainscalegan.io.arguments import Files, as_optional_source
from rainscalegan.io.remote import require_local
from rainscalegan.nn.backend import starting_tensorflow
from rainscalegan.nn.devices import warn_without_gpu
from rainscalegan.recipes.encoding import Encoding
from rainscalegan.recipes.recipe import COMPUTING_SETTINGS, Recipe
from rainscalegan.recipes.registry import (
    DEFAULT_RECIPE,
    DEFAULT_WITH_COVARIATES,
    choose_recipe,
    recipe_class,
)
from rainscalegan.runs.folder import RunFolder
from rainscalegan.training import fine_tuning
from rainscalegan.training.placement import Placement
from rainscalegan.utils import signals
from rainscalegan.utils.errors import InputError, require_flags, require_text, wrong_type
from rainscalegan.utils.files import LOCK, PARTIAL, PathLike, locked
from rainscalegan.utils.settings import as_changes
from rainscalegan.utils.version import VERSION

if TYPE_CHECKING:
    from rainscalegan.training.fitting import Fitting
    from rainscalegan.training.workers import Workers


BUDGET = ("epochs", "minutes")

_MAY_CHANGE = (*BUDGET, *COMPUTING_SETTINGS)


def train(
    data: Files | xr.DataArray | xr.Dataset | Dataset,
    output: PathLike,
    *,
    recipe: str | None = None,
    size: str | None = None,
    factor: int | None = None,
    epochs: int | None = None,
    minutes: float | None = None,
    seed: int | None = None,
    static: PathLike | xr.Dataset | None = None,
    covariates: Files | xr.Dataset | None = None,
    settings: dict[str, Any] | None = None,
    resume: bool = False,
    devices: int = 1,
    dry_run: bool = False,
    callbacks: Sequence[Any] | None = None,
    parent: PathLike | None = None,
) -> xr.Dataset:
    """Train a model on fine fields, and write its run folder for `load_model` and `downscale`.

    Args:
        data: anything that `load_dataset` takes, or its result. Unless a manifest gives the
            splits, the last tenth of the steps is held out for testing, and the tenth before it
            is used to choose the best epoch.
        output: the run folder. It must be new or empty, unless `resume` is set.
        recipe: the model, as one of `recipe_names()`. docs/models.md says what each is for.
        size: `"small"` (the default) or `"full"`.
        factor: the downscaling factor. By default it is the recipe's or the data set's, usually 8.
        epochs: how many epochs to train, in place of the recipe's number.
        minutes: a time budget, in place of `epochs`. Such a run cannot be repeated exactly.
        seed: the seed of the initial weights, the batches and the noise. It is 0 by default.
        static: a file or Dataset of maps on the fine grid, such as orography.
        covariates: files or a Dataset of coarse inputs, used in place of the coarsened fine
            fields, such as a reanalysis on any grid. The default recipe then models their error
            too. For a model of forecasts, these are the past forecasts of `data`.
        settings: new values for any other fields of the recipe.
        resume: whether to continue the run in `output`. Only the budget, `devices` and the
            settings `precision`, `micro_batch_size` and `recompute` may change.
        devices: how many GPUs share each batch. With `TF_CONFIG`, this is the number per worker.
        dry_run: take a few steps and score one epoch, without writing anything.
        callbacks: Keras callbacks, such as `EarlyStopping`, `TensorBoard` or a `SamplePlotter`.
            An epoch's logs are its row of the history, with `val_score` also as `val_loss`. A
            dry run does not call them.
        parent: a run folder or a shipped model to fine-tune, which is `--from` on the command
            line. The run takes its recipe, scaling and weights, and a lower learning rate. Those
            weights are scored as epoch 0, and are kept unless an epoch beats them.

    Returns:
        A Dataset of the losses and metrics, with an `epoch` dimension. A dry run's holds the
        `steps`, `epochs` and `seconds` that the run still needs, `step_seconds`,
        `scoring_seconds`, and the memory as `traced_bytes`, `process_bytes` and any `gpu_bytes`.

    Raises:
        InputError: if the data or settings cannot be used. Nothing is written then.
        TrainingDiverged: if a loss is no longer finite. The best weights so far are kept.
        MemoryError: if the device runs out of memory. The message names settings that save some.
        KeyboardInterrupt: on Ctrl-C, once the run has been saved.
        SystemExit: on SIGTERM, once the run has been saved.

    Example:
        >>> import tempfile
        >>> import rainscalegan as rsg
        >>> tiny = {"steps_per_epoch": 2, "width": 16, "critic_updates": 0, "scored_cells": 2**14}
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     history = rsg.train("radar-sample", folder, epochs=1, settings=tiny)
        ...     model = rsg.load_model(folder)
        >>> history.sizes["epoch"], model.factor
        (1, 8)
    """
    data, changes = as_data("data", data), as_changes(settings)
    covariates, static = as_optional_source("covariates", covariates), _as_static(static)
    if not isinstance(output, str | os.PathLike):
        raise wrong_type("output", output, "the path of a run folder")
    _require_recipe_name(recipe)
    require_text(size=size)
    require_flags(resume=resume, dry_run=dry_run)
    if not isinstance(callbacks, list | tuple | None):
        raise wrong_type("callbacks", callbacks, "a list of Keras callbacks")
    require_local(output)
    started, path = time.monotonic(), Path(output)
    given = {"factor": factor, "epochs": epochs, "minutes": minutes, "seed": seed}
    changes |= {name: value for name, value in given.items() if value is not None}
    if all(name in changes for name in BUDGET):
        raise InputError("Give a number of epochs or of minutes, not both.")
    placement = Placement.from_environment(devices)
    with reserved(path) if placement.is_chief else nullcontext():
        earlier = earlier_run(path, resume)
        origin = None if parent is None else fine_tuning.open_parent(parent, earlier)
        is_full = (earlier.recipe.size if earlier else size) == "full"
        on_several = f"--devices {devices}" if devices > 1 else ""
        warn_without_gpu("--size full" if is_full else on_several)
        dataset = load_dataset(data)
        if earlier:
            chosen = continued_recipe(earlier, recipe, size, changes)
        elif origin:
            chosen = fine_tuning.recipe_from(origin, recipe, size, changes)
        else:
            chosen = _new_recipe(recipe, size or "small", changes, dataset, covariates)
        placement.require_even_shares(chosen.batch_size)
        dataset = chosen.paired(dataset, covariates)
        if static is not None:
            dataset = dataset.with_static(static)
        if earlier:
            require_same_data(earlier, dataset)
            run = dataclasses.replace(earlier, recipe=chosen)
        elif origin:
            encoding = fine_tuning.encoding_from(origin, _encoding(chosen, dataset), dataset)
            provenance = _provenance(dataset) | {"parent": fine_tuning.description_of(origin)}
            run = RunFolder(path, chosen, encoding, provenance)
        else:
            run = RunFolder(path, chosen, _encoding(chosen, dataset), _provenance(dataset))
        fitting = _fitting(run, dataset, placement, resume=earlier is not None)
        if origin and not earlier:
            fitting.start_from(origin)
        if dry_run:
            from rainscalegan.training.fitting import estimate

            return estimate(fitting)
        history = fitting.finish(started, callbacks or ())
    columns = {
        name: ("epoch", [row.get(name, math.nan) for row in history])
        for name in history[-1]
        if name != "epoch"
    }
    return xr.Dataset(
        columns, {"epoch": [int(row["epoch"]) for row in history]}, {"model": run.name}
    )


def _as_static(static: object) -> Any:
    if isinstance(static, xr.DataArray):
        raise wrong_type("static", static, "a file or an xarray.Dataset", "Use its to_dataset().")
    return as_optional_source("static", static, takes_dict=False)


def _require_recipe_name(recipe: object) -> None:
    # `recipe_class` says how to register a class.
    if not isinstance(recipe, str | type | None):
        raise wrong_type("recipe", recipe, "one of recipe_names()", "Give changes in `settings`.")


def _new_recipe(
    name: str | None, size: str, changes: dict[str, Any], dataset: Dataset, covariates: Any
) -> Recipe:
    has_inputs = covariates is not None or dataset.covariates is not None
    default = DEFAULT_WITH_COVARIATES if has_inputs and dataset.is_rain_alone else DEFAULT_RECIPE
    kind = recipe_class(name or default)
    if kind.has_setting("factor"):
        given, pair = changes.get("factor"), None
        if kind.regrids_inputs and covariates is not None and given is None:
            pair = next(iter(variables_from(covariates).values())), dataset.training
        own, suggested = kind.declared_factor(size), dataset.rules.factor
        changes = changes | {
            "factor": choose_factor(given, own=own, grids=pair, data_set=suggested)
        }
    return choose_recipe(kind.name, size, changes)


def _encoding(recipe: Recipe, dataset: Dataset) -> Encoding:
    """A model of one place, or of regridded inputs, remembers where its coarse cells lie."""
    encoding, inputs = recipe.fit_encoding(dataset), dataset.covariates
    if encoding.cells is not None or encoding.target is not None or dataset.is_tiled:
        return encoding
    is_regridded = inputs is not None and REGRIDDED in inputs.attrs and recipe.time_factor == 1
    is_tied = encoding.grid or is_regridded
    if not (is_tied and grids.latitude_and_longitude(with_degrees(dataset.training))):
        return encoding
    cells = on_coarse_grid(templates.frame_of(dataset.training), recipe.factor)
    return dataclasses.replace(encoding, cells=cells)


def _fitting(run: RunFolder, dataset: Dataset, placement: Placement, *, resume: bool) -> "Fitting":
    batches = run.recipe.batches(dataset, run.encoding)
    if placement.workers > 1:
        print(f"Waiting for all {placement.workers} workers of TF_CONFIG.", file=sys.stderr)
    # TensorFlow waits for the workers in native code, where a Python signal handler cannot run.
    with signals.handling(None) if placement.workers > 1 else nullcontext():
        team = workers_for(placement)
        from rainscalegan.training.fitting import Fitting

        return Fitting(run, dataset, batches, team, resume=resume)


def workers_for(placement: Placement) -> "Workers":
    with starting_tensorflow():
        from rainscalegan.training.workers import Workers

        return Workers(placement)


def _provenance(dataset: Dataset) -> dict[str, Any]:
    periods = {
        split: [times.label(stamp) for stamp in getattr(dataset, split).time.values[[0, -1]]]
        for split in ("training", "validation")
    }
    libraries = {name: importlib.metadata.version(name) for name in ("keras", "numpy")}
    return {
        "data": dataset.name,
        "credit": dataset.training.attrs.get("credit"),
        "data_fingerprint": dataset.fingerprint(),
        **({} if dataset.static is None else {"static_fingerprint": dataset.static_fingerprint()}),
        "units": dataset.training.units,
        **periods,
        "versions": {"rainscalegan": VERSION, **libraries},
    }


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
