"""The galleries' trained generators, shipped as one archive for each data set.

python -m paper_repro.shipping DATA   packs the runs on DATA that the cache holds.
"""

import dataclasses
import hashlib
import shutil
import sys
import tempfile
import zipfile
from pathlib import Path

from rainscalegan.datasets.dataset import Dataset
from rainscalegan.io.formats.archives import unpacked
from rainscalegan.recipes.recipe import MEMORY_SETTINGS, Recipe
from rainscalegan.runs.folder import RunFolder
from rainscalegan.runs.generator import round_weights
from rainscalegan.utils.files import appearing_whole, cache_folder

FOLDER = Path(__file__).parent / "shipped"

# Weights with float16's mantissa compress to half their size.
_MANTISSA_BITS = 10


def find(dataset: Dataset, recipe: Recipe) -> RunFolder | None:
    """Return the shipped run of this recipe on this data, if there is one."""
    archive = FOLDER / f"{dataset.name}.zip"
    if not archive.exists() or not (path := unpacked(archive) / _name_of(recipe)).exists():
        return None
    run = RunFolder.open(path)
    # A generated set differs in its last bits from one processor to another.
    is_generated = dataset.name.startswith("synthetic-")
    return (
        run if is_generated or run.provenance["data_fingerprint"] == dataset.fingerprint() else None
    )


def pack(data: str) -> Path:
    """Pack the latest finished run of each recipe of size small on `data`, without checkpoints."""
    marks = sorted(
        (cache_folder() / "runs").glob("*/*/finished"), key=lambda one: one.stat().st_mtime
    )
    every = (RunFolder.open(mark.parent) for mark in marks)
    runs = {
        _name_of(run.recipe): run
        for run in every
        if (run.provenance["data"], run.recipe.size) == (data, "small")
    }
    if not runs:
        sys.exit(f"The cache holds no run on {data}. Draw its gallery with --retrain first.")
    with (
        appearing_whole(target := FOLDER / f"{data}.zip") as draft,
        zipfile.ZipFile(draft, "w", zipfile.ZIP_LZMA) as archive,
        tempfile.TemporaryDirectory() as scratch,
    ):
        for name, run in sorted(runs.items()):
            weights = Path(shutil.copy(run.weights, scratch))
            round_weights(weights, _MANTISSA_BITS)
            for path in (
                weights,
                *map(run.path.joinpath, ("run.json", "scaling.json", "history.csv")),
            ):
                archive.write(path, f"{name}/{path.name}")
    return target


def chosen_settings(recipe: Recipe) -> tuple:
    """What differs from the defaults, so that a later version's new setting retrains nothing."""
    own = dataclasses.asdict(recipe)
    changed = [one.name for one in dataclasses.fields(recipe) if own[one.name] != one.default]
    # A long run must survive the remedies for too little memory and for a NaN.
    free = (*MEMORY_SETTINGS, *(["precision"] if recipe.size == "full" else []))
    return recipe.name, [(name, own[name]) for name in sorted(changed) if name not in free]


def digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:20]


def _name_of(recipe: Recipe) -> str:
    return f"{recipe.name}-{digest(chosen_settings(recipe))[:8]}"


if __name__ == "__main__":
    print(pack(*sys.argv[1:]))
