"""The traced memory of each `full` recipe's step in float16, and its check against a real step."""

import argparse
import re
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from benchmarks.synthetic import daily_rain
from rainscalegan import choose_recipe, coarsen, load_dataset, recipe_names
from rainscalegan.datasets.dataset import Dataset
from rainscalegan.nn.backend import start_tensorflow
from rainscalegan.utils import tables

GIB = 2**30
WHOLE_BATCH = {"micro_batch_size": None, "recompute": False}
FORECAST_GRID = (316, 376)
# A real step must fit this machine, and float16 is very slow on a CPU.
CHECKED = {
    "stochastic": {"precision": "float32", "batch_size": 4, "critic_updates": 1},
    "spategan": {"precision": "float32", "batch_size": 2, "window_steps": 8, "patch_cells": 16},
}


def data_for(name: str) -> tuple[Dataset, xr.Dataset | None]:
    """Synthetic data with the shape of the paper's, and any covariates."""
    steps, minutes, side = {
        "paper": (30, 1440, 64),
        "spategan": (120, 10, 168),
        "copula": (130, 1440, 256),
    }.get(name, (30, 1440, 128))
    stamps = np.datetime64("2000-01-01T00:00") + np.arange(steps) * minutes
    degrees = np.arange(side) / 50
    rain = daily_rain(stamps, 45 + degrees, degrees)
    if name == "copula":
        return load_dataset(rain), coarsen(rain).to_dataset()
    if name == "stochastic":
        orography = rain[0].drop_vars("time").assign_attrs(units="m").to_dataset(name="orog")
        return load_dataset(rain).with_static(orography), None
    is_of_forecasts = hasattr(choose_recipe(name), "leads")
    return load_dataset("synthetic-hindcast" if is_of_forecasts else rain), None


def traced(name: str, settings: dict[str, Any]) -> tuple[Any, Any, Any]:
    """A recipe's traced step at size `full`, a batch, and the learner that owns the weights."""
    import tensorflow as tf

    from rainscalegan.recipes.building import build_learner

    recipe = choose_recipe(name, "full", settings)
    dataset = recipe.paired(*data_for(name))
    encoding = recipe.fit_encoding(dataset)
    batches = recipe.batches(dataset, encoding)
    batch = batches(0)
    if hasattr(recipe, "leads"):
        batch = tf.nest.map_structure(
            lambda part: np.resize(part, (*part.shape[:-3], *FORECAST_GRID, part.shape[-1])), batch
        )
    learner = build_learner(recipe, encoding, batches.shape)
    batch = tf.nest.map_structure(tf.constant, batch)
    step = tf.function(learner.train_step, autograph=False).get_concrete_function(batch)
    return step, batch, learner


def gibibytes(step: Any) -> float:
    from rainscalegan.nn.memory import traced_bytes

    return traced_bytes(step.graph) / GIB


def resident(kind: str) -> float:
    status = Path("/proc/self/status").read_text()
    return int(re.findall(rf"{kind}:\s*(\d+)", status)[0]) * 1024 / GIB


def check(name: str) -> list[list[tables.Cell]]:
    step, batch, _learner = traced(name, CHECKED[name])
    before = resident("VmRSS")
    step(batch)
    expected, rise = gibibytes(step), resident("VmHWM") - before
    header: list[tables.Cell] = ["Recipe", "Traced GiB", "Rise of resident GiB", "Ratio"]
    return [header, [name, expected, rise, rise / expected]]


def each_recipe() -> list[list[tables.Cell]]:
    rows: list[list[tables.Cell]] = [["Recipe", "Batch", "GiB", "With neither saving", "Ratio"]]
    for name in recipe_names():
        recipe = choose_recipe(name, "full")
        half = {"precision": "float16"} if recipe.precision == "auto" else {}
        own = plain = gibibytes(traced(name, half)[0])
        if recipe != recipe.changed(WHOLE_BATCH):
            plain = gibibytes(traced(name, half | WHOLE_BATCH)[0])
        rows.append([name, recipe.batch_size, own, plain, plain / own])
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", choices=CHECKED, help="take a real step, on Linux")
    chosen = parser.parse_args().check
    start_tensorflow()
    print(tables.as_markdown(check(chosen) if chosen else each_recipe()))
