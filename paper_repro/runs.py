"""The runs that a paper's figures are drawn from, and the record of which those were."""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from paper_repro import cache
from paper_repro.options import Options
from rainscalegan.datasets.dataset import Dataset, load_dataset
from rainscalegan.datasets.manifest import builtin_names
from rainscalegan.recipes.recipe import COMPUTING_SETTINGS, Recipe
from rainscalegan.recipes.registry import choose_recipe
from rainscalegan.runs.folder import RunFolder
from rainscalegan.runs.loading import find_run
from rainscalegan.utils.errors import InputError
from rainscalegan.utils.files import sha256

Used = Mapping[str, Sequence[RunFolder]]
"""Each model's runs, one for each seed or held-out year."""


class Usage:
    """The runs that have been asked for since the last result, which its record names."""

    def __init__(self) -> None:
        self._runs: dict[str, dict[object, RunFolder]] = {}

    def note(self, model: str, repeat: object, run: RunFolder) -> RunFolder:
        self._runs.setdefault(model, {})[repeat] = run
        return run

    def take(self) -> Used:
        """In an order that does not depend on how they were asked for."""
        taken, self._runs = self._runs, {}
        return {
            model: [own[repeat] for repeat in sorted(own, key=repr)]
            for model, own in sorted(taken.items())
        }


def run_for(
    options: Options,
    dataset: Dataset,
    shipped: str,
    *,
    given: Path | None,
    changes: Mapping[str, Any],
    repeat: int = 0,
) -> RunFolder:
    """The run that was named, the shipped one, or a new one of its recipe with `changes`.

    Further repeats are trained like the first, from the seeds that follow its own.
    """
    size, run = options.size or "small", find_run(shipped)
    if given is not None:
        name, run = run.recipe.name, find_run(given)
        if run.recipe.name != name:
            raise InputError(
                f"{given} is a run of the {run.recipe.name} recipe, and one of {name} is needed."
            )
        run.require_weights()
    elif options.data not in (None, run.provenance["data"]) or size != "small":
        chosen = choose_recipe(run.recipe.name, size, {**changes} | options.changes(repeat))
        return cache.trained_run(dataset, chosen, options)
    elif options.retrain or options.settings:
        return cache.trained_run(dataset, run.recipe.changed(options.changes(repeat)), options)
    if not repeat:
        return run
    if (source := run.provenance["data"]) != dataset.name:
        if source not in builtin_names():
            raise InputError(
                f"{run.name} cannot be trained again from {dataset.name}. Leave out --trainings."
            )
        dataset = load_dataset(source)
    chosen = run.recipe.changed({"seed": run.recipe.seed + repeat})
    return cache.trained_run(dataset, chosen, options)


def require_size(options: Options, run: RunFolder) -> None:
    if options.size not in (None, run.recipe.size):
        raise InputError(f"{options.run} has size {run.recipe.size}. Leave out --size.")


def is_as_published(recipe: Recipe) -> bool:
    """Whether it is the size `full`, apart from its seed and from how it is computed."""
    free = {
        name: getattr(recipe, name)
        for name in ("seed", *COMPUTING_SETTINGS)
        if recipe.has_setting(name)
    }
    return recipe == choose_recipe(recipe.name, "full", free)


def record_of(
    options: Options, dataset: Dataset, used: Used, *, is_published: bool
) -> dict[str, Any]:
    """Where a result came from. The first model is the paper's main one."""
    models = [
        f"{name}: size {runs[0].recipe.size}, trained on {runs[0].provenance['data']} for "
        f"{steps_of(runs)}" + (f", {len(runs)} seeds." if len(runs) > 1 else ".")
        for name, runs in used.items()
    ]
    size = next(iter(used.values()))[0].recipe.size
    record = stamped(options, [dataset], size, " ".join(models), is_published=is_published)
    return record | weights_of(used)


def steps_of(runs: Sequence[RunFolder]) -> str:
    counts = sorted({int(run.read_history()[-1]["steps"]) for run in runs})
    return f"{' or '.join(map(str, counts))} steps"


def weights_of(used: Used) -> dict[str, Any]:
    """Each model's checksum, and whether any was trained here and so differs between machines."""

    def checksum(runs: Sequence[RunFolder]) -> str:
        sums = [sha256(run.weights) for run in runs]
        return sums[0] if len(sums) == 1 else hashlib.sha256("".join(sums).encode()).hexdigest()

    return {
        "weights": {name: checksum(runs) for name, runs in used.items()},
        "trained": any(cache.holds(run) for runs in used.values() for run in runs),
    }


def stamped(
    options: Options, datasets: Sequence[Dataset], size: str, models: str, *, is_published: bool
) -> dict[str, Any]:
    sources = "; ".join(
        one.name + (f" ({one.test.credit})" if "credit" in one.test.attrs else "")
        for one in datasets
    )
    noise = {} if options.noise() == options.seed else {"noise_seed": options.noise()}
    parts = [
        f"Data: {sources or 'none'}.",
        models,
        f"Seed {options.seed}" + (f", noise seed {options.noise()}." if noise else "."),
        "" if is_published else "Not the paper's experiment.",
    ]
    return {
        "data": ", ".join(one.name for one in datasets) or "none",
        "size": size,
        "seed": options.seed,
        **noise,
        "stamp": " ".join(filter(None, parts)),
    }
