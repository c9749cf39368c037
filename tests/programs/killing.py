"""`kill -9` a training and a downscaling twenty times each, and look at what is left."""

import json
import multiprocessing
import random
import sys
import time
from pathlib import Path

import numpy as np
import xarray as xr

from rainscalegan import open_field, train
from rainscalegan.runs.folder import RunFolder
from rainscalegan.runs.generator import read_weights
from tests.support import command, rain, saved
from tests.trainings import tiny_training

KILLS = 20
# An epoch a step, so that much of the time goes to saving.
EPOCHS = 400


def in_process(function, *arguments, **options):
    """Forked, so that the libraries are imported once. They must not have computed yet."""
    process = multiprocessing.get_context("fork").Process(None, function, None, arguments, options)
    process.start()
    return process


def wait_for_scratch(folder, process, name):
    """Until `process` starts to write a file of this name."""
    earlier = set(folder.glob(f".partial-*/{name}"))
    while process.is_alive():
        if set(folder.glob(f".partial-*/{name}")) - earlier:
            return
        time.sleep(0.0005)  # Polling without a pause would take a core from the other tests.
    raise AssertionError("it ended before it could be killed")


def saved_step(folder):
    """Raises if any file under its final name is not whole."""
    run = RunFolder.open(folder)
    if run.weights.exists():
        read_weights(run.weights)
    epochs = len(run.read_history())
    if not run.checkpoint.exists():
        return 0
    with np.load(run.checkpoint) as stored:
        step = json.loads(str(dict(stored)["progress"]))["step"]
    assert step >= epochs
    return step


def kill_trainings(folder, chance):
    import keras  # noqa: F401

    options = tiny_training("vdsr") | {"epochs": EPOCHS, "resume": True}
    options["settings"] |= {"steps_per_epoch": 1, "scored_cells": 100, "decay_share": 0}
    run, steps, while_saving = folder / "killed", [], 0
    for _ in range(KILLS):
        process = in_process(train, output=run, **options)
        wait_for_scratch(run, process, "checkpoint.npz")
        time.sleep(chance.choice([0, 0.02, 0.2]) * chance.random())
        process.kill()
        process.join()
        while_saving += any(run.glob(".partial-*"))
        steps.append(saved_step(run))
    for output in (run, folder / "whole"):
        train(output=output, **options | {"epochs": steps[-1] + 2})
    return {"saved_steps": steps, "kills_while_saving": while_saving}


def kill_downscalings(folder, chance):
    coarse, found, while_writing = saved(rain((40, 16, 16)), folder / "coarse.nc"), [], 0
    new = open_field(coarse).values.repeat(8, 1).repeat(8, 2)[None]
    for number in range(KILLS + 1):
        output = folder / str(number) / ("out.nc", "out.zarr")[number % 2]
        line = "downscale", coarse, "--model", "nearest", "-o", output
        in_process(command, *line, "--factor", 2).join()
        process = in_process(command, *line)
        wait_for_scratch(output.parent, process, f"*/{output.name}")
        if number == KILLS:
            process.terminate()
            process.join()
            in_process(command, *line, "--resume").join()
            scratch = [path.name for path in output.parent.glob(".partial-*")]
            terminated = {"status": process.exitcode, "scratch": scratch}
            break
        time.sleep(0.08 * chance.random())
        process.kill()
        process.join()
        while_writing += any(output.parent.glob(".partial-*"))
        found.append((output, new))
    return found, {"kills_while_writing": while_writing, "terminated": terminated}


def state_of(output, new):
    if not output.exists():
        return "aside" if any(output.parent.glob(".partial-*/*/replaced-*")) else "lost"
    values = open_field(output).values
    versions = {"new": new, "old": new[..., ::4, ::4]}
    return next((name for name in versions if np.array_equal(values, versions[name])), "broken")


if __name__ == "__main__":
    # Where numbagg is installed, xarray's means start OpenMP, after which a fork is fatal.
    xr.set_options(use_numbagg=False)
    folder, chance = Path(sys.argv[1]), random.Random(0)
    outputs, report = kill_downscalings(folder, chance)
    report |= kill_trainings(folder, chance)
    print(json.dumps(report | {"outputs": [state_of(*output) for output in outputs]}))
