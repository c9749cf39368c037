"""Results and trained runs in the user's cache, keyed by all that they were computed from."""

import functools
import json
import sys
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import rainscalegan
from paper_repro import shipping
from paper_repro.options import Options
from paper_repro.shipping import Arrays, chosen_settings, digest
from rainscalegan.datasets.dataset import Dataset
from rainscalegan.recipes.recipe import Recipe
from rainscalegan.runs.folder import RunFolder
from rainscalegan.utils.files import appearing_whole, cache_folder, sha256


class NeedsTraining(Exception):
    """A result needs a model that would have to be trained, and nobody asked for that."""


def cached(key: tuple, compute: Callable[[], Arrays], *, refresh: bool) -> Arrays:
    """`compute()`, kept for as long as the key and the source code stay the same."""
    path = cache_folder() / "experiments" / f"{digest((key, _code_digest()))}.npz"
    if not refresh:
        try:
            with np.load(path, allow_pickle=False) as stored:
                return dict(stored)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            pass  # Absent or damaged, so it is made again.
    arrays = compute()
    with appearing_whole(path) as draft:
        np.savez(draft, allow_pickle=False, **arrays)
    return arrays


class Results:
    """An experiment's results, each computed once for its data, seed, runs and `more`."""

    def __init__(self, options: Options, dataset: Dataset | None, *more: object) -> None:
        self.options = options
        self.key = functools.cache(
            lambda: (dataset and dataset.fingerprint(), options.noise(), more)
        )
        self.refresh = any(
            (options.check, options.retrain, options.write_reference, options.recompute)
        )
        self.held: dict[str, Arrays] = {}
        self.read_stored = False
        """Whether `measurements` gave a stored result since this was last reset."""

    def arrays(self, name: str, compute: Callable[[], Arrays], *runs: RunFolder | None) -> Arrays:
        if name not in self.held:
            key = name, self.key(), [run and run.fingerprint() for run in runs]
            self.held[name] = cached(key, compute, refresh=self.refresh)
        return self.held[name]

    def measurements(
        self, paper: str, name: str, compute: Callable[[], Arrays], *runs: RunFolder | None
    ) -> Arrays:
        """`arrays` that take long, and so ship with the paper's default gallery."""
        if self.options.data or self.options.as_flags():
            return self.arrays(name, compute, *runs)
        key = digest((name, [sha256(run.weights) for run in runs if run]))
        if not self.refresh and (stored := shipping.measurements(paper).get(key)):
            self.read_stored = True
            return stored
        arrays = self.arrays(name, compute, *runs)
        if self.options.write_reference:
            shipping.store_measurement(paper, key, arrays)
        return arrays

    def plain(self, name: str, compute: Callable[[], Any], run: RunFolder | None) -> Any:
        """A result that JSON can hold."""
        stored = self.arrays(name, lambda: {"json": np.array(json.dumps(compute()))}, run)
        return json.loads(str(stored["json"]))


def trained_run(dataset: Dataset, recipe: Recipe, options: Options) -> RunFolder:
    """The shipped run of this recipe on this data, or else the latest in the cache.

    That is trained or finished if need be. None is ever deleted.
    """
    if not options.retrain and (run := shipping.find(dataset, recipe)):
        return run
    folder = cache_folder() / "runs" / digest((dataset.fingerprint(), chosen_settings(recipe)))
    finished = len(list(folder.glob("*/finished")))
    if (options.check or options.write_reference) and not (finished or options.retrain):
        raise NeedsTraining
    attempt = finished + 1 if options.retrain or not finished else finished
    path = folder / f"{recipe.name}-{attempt}"
    if attempt > finished:
        budget = f"{recipe.minutes:g} minutes" if recipe.minutes else f"{recipe.epochs} epochs"
        print(
            f"Training the {recipe.name} recipe at size {recipe.size} on {dataset.name} for "
            f"{budget}, from seed {recipe.seed}, in {path}. "
            "If it is stopped, the same command continues it.",
            file=sys.stderr,
        )
        unused = ("name", "size", "epochs" if recipe.minutes else "minutes")
        settings = {
            name: value for name, value in recipe.used_settings().items() if name not in unused
        }
        model: dict[str, Any] = {"recipe": recipe.name, "size": recipe.size, "settings": settings}
        rainscalegan.train(dataset, path, **model, resume=True, devices=options.devices)
        (path / "finished").write_text(shipping.name_of(dataset, recipe))
    return RunFolder.open(path)


def holds(run: RunFolder) -> bool:
    return run.path.is_relative_to(cache_folder() / "runs")


@functools.cache
def _code_digest() -> str:
    packages = Path(rainscalegan.__file__).parent, Path(__file__).parent
    return digest(
        [path.read_bytes() for package in packages for path in sorted(package.rglob("*.py"))]
    )
