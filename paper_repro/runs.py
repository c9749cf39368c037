"""The run that a paper's figures are drawn from: the one named, a shipped one, or a new one."""

from pathlib import Path

from paper_repro import cache
from paper_repro.options import Options
from rainscalegan.data.datasets import Dataset
from rainscalegan.errors import InputError
from rainscalegan.files import sha256
from rainscalegan.gan.registry import choose_recipe
from rainscalegan.runs.folder import RunFolder
from rainscalegan.runs.loading import find_run


def run_for(
    options: Options, dataset: Dataset, recipe: str, *, given: Path | None, factor: int
) -> RunFolder:
    size = options.size or "small"
    if given is not None:
        run = find_run(given)
        if run.recipe.name != recipe:
            raise InputError(
                f"{given} is a run of the {run.recipe.name} recipe, and one of {recipe} is needed."
            )
        run.require_weights()
        return run
    changes = {"seed": options.seed} | dict(options.settings)
    shipped = find_run(f"radar-{recipe}")
    if options.data in (None, shipped.provenance["data"]) and size == "small":
        if not (options.retrain or options.settings):
            return shipped
        chosen = shipped.recipe.changed(changes)
    else:
        chosen = choose_recipe(recipe, size, {"factor": factor} | changes)
    return cache.trained_run(dataset, chosen, options)


def require_size(options: Options, run: RunFolder) -> None:
    if options.size not in (None, run.recipe.size):
        raise InputError(f"{options.run} has size {run.recipe.size}. Leave out --size.")


def record_of(
    options: Options, dataset: Dataset, runs: dict[str, RunFolder], *, is_published: bool
) -> dict[str, object]:
    """Where a result came from. The first run is the paper's main model."""
    models = [
        f"{name}: size {run.recipe.size}, trained on {run.provenance['data']} for "
        f"{len(run.read_history())} epochs."
        for name, run in runs.items()
    ]
    size = next(iter(runs.values())).recipe.size
    record = stamped(options, dataset, size, " ".join(models), is_published=is_published)
    return record | {"weights": {name: sha256(run.weights) for name, run in runs.items()}}


def stamped(
    options: Options, dataset: Dataset, size: str, models: str, *, is_published: bool
) -> dict[str, object]:
    credit = f" ({dataset.test.credit})" if "credit" in dataset.test.attrs else ""
    caveat = "" if is_published else " Not the paper's experiment."
    return {
        "data": dataset.name,
        "size": size,
        "seed": options.seed,
        "stamp": f"Data: {dataset.name}{credit}. {models} Seed {options.seed}.{caveat}",
    }
