"""What ships with the galleries: generators for each data set, and measurements for each paper.

python -m paper_repro.shipping DATA...   packs the runs on each DATA that the cache holds.
"""

import contextlib
import dataclasses
import functools
import hashlib
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path

import numpy as np
import xarray as xr

from rainscalegan.datasets.dataset import Dataset
from rainscalegan.fields import stacks
from rainscalegan.io.formats.archives import unpacked
from rainscalegan.recipes.recipe import MEMORY_SETTINGS, Recipe
from rainscalegan.runs.folder import RunFolder
from rainscalegan.runs.generator import round_weights
from rainscalegan.utils.files import appearing_whole, cache_folder

Arrays = dict[str, np.ndarray]

FOLDER = Path(__file__).parent / "shipped"

# Weights with float16's mantissa compress to half their size. Daust's are many, and get fewer.
_MANTISSA_BITS, _FEWER_BITS = 10, {"stochastic": 3}
_OUTLINED_STEPS = 32


def find(dataset: Dataset, recipe: Recipe) -> RunFolder | None:
    """Return the shipped run of this recipe on this data, if there is one."""
    archive = _archive_of(dataset.name)
    if archive.exists() and (path := unpacked(archive) / name_of(dataset, recipe)).exists():
        return RunFolder.open(path)
    return None


def pack(data: str) -> Path:
    """Pack the latest finished run of each recipe of size small on `data`, without checkpoints.

    The archive keeps its models of any recipe that the cache lacks, such as another paper's.
    """
    marks = sorted(
        (cache_folder() / "runs").glob("*/*/finished"), key=lambda one: one.stat().st_mtime
    )
    every = {mark.read_text(): RunFolder.open(mark.parent) for mark in marks}
    runs = {
        name: run
        for name, run in every.items()
        if name and (run.provenance["data"], run.recipe.size) == (data, "small")
    }
    if not runs:
        sys.exit(f"The cache holds no run on {data}. Draw its gallery with --retrain first.")
    target, renewed = _archive_of(data), {run.recipe.name for run in runs.values()}
    earlier = sorted(unpacked(target).iterdir()) if target.exists() else []
    kept = [path for path in earlier if RunFolder.open(path).recipe.name not in renewed]
    with (
        appearing_whole(target) as draft,
        zipfile.ZipFile(draft, "w", zipfile.ZIP_LZMA) as archive,
        tempfile.TemporaryDirectory() as scratch,
    ):
        for path in (path for folder in kept for path in sorted(folder.iterdir())):
            archive.write(path, f"{path.parent.name}/{path.name}")
        for name, run in sorted(runs.items()):
            weights = Path(shutil.copy(run.weights, scratch))
            round_weights(weights, _FEWER_BITS.get(run.recipe.name, _MANTISSA_BITS))
            for path in (
                weights,
                *map(run.path.joinpath, ("run.json", "scaling.json", "history.csv")),
            ):
                archive.write(path, f"{name}/{path.name}")
    return target


@functools.cache
def measurements(paper: str) -> dict[str, Arrays]:
    """Return a paper's stored measurements by their keys."""
    found: dict[str, Arrays] = {}
    with contextlib.suppress(FileNotFoundError), np.load(FOLDER / f"{paper}.npz") as stored:
        for entry, values in stored.items():
            key, _, name = entry.partition(" ")
            found.setdefault(key, {})[name] = values
    return found


def store_measurement(paper: str, key: str, arrays: Arrays) -> None:
    every = measurements(paper)
    if key in every and all(
        np.array_equal(every[key].get(name, ()), values, equal_nan=True)
        for name, values in arrays.items()
    ):
        return
    every[key] = arrays
    entries = {f"{key} {name}": one for key in sorted(every) for name, one in every[key].items()}
    with appearing_whole(FOLDER / f"{paper}.npz") as draft:
        np.savez_compressed(draft, allow_pickle=False, **entries)


def chosen_settings(recipe: Recipe) -> tuple:
    """What differs from the defaults, so that a later version's new setting retrains nothing."""
    own = dataclasses.asdict(recipe)
    changed = [one.name for one in dataclasses.fields(recipe) if own[one.name] != one.default]
    # A long run must survive the remedies for too little memory and for a NaN.
    free = (*MEMORY_SETTINGS, *(["precision"] if recipe.size == "full" else []))
    return recipe.name, [(name, own[name]) for name in sorted(changed) if name not in free]


def digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:20]


def name_of(dataset: Dataset, recipe: Recipe) -> str:
    """Return the name of a run in its archive, which depends on its settings and its data."""
    return f"{recipe.name}-{digest((chosen_settings(recipe), _outline(dataset)))[:8]}"


def _outline(dataset: Dataset) -> list:
    """Describe a data set by its shapes and by the rounded size of each variable.

    Its fingerprint will not do: generated data differ in their last bits between processors.
    """
    fields = [dataset.training, dataset.validation, dataset.test, dataset.covariates]
    outline: list = [repr(dataset.rules)]
    for stack in (stacks.stack(field) for field in fields if field is not None):
        some = stack.isel(time=slice(None, None, -(-stack.sizes["time"] // _OUTLINED_STEPS)))
        outline += [stack.shape, _sizes(stacks.unstack(some))]
    return outline if dataset.static is None else [*outline, _sizes(dataset.static)]


def _sizes(fields: xr.Dataset) -> dict[str, str]:
    return {
        str(name): f"{np.nanmean(np.abs(field.values), dtype=np.float64):.3g}"
        for name, field in fields.items()
    }


def _archive_of(data: str) -> Path:
    return FOLDER / f"{data.replace(' ', '-')}.zip"


if __name__ == "__main__":
    print(*map(pack, sys.argv[1:]), sep="\n")
