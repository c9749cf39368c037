"""A tiny training of each recipe, and comparing two of them."""

import h5py
import numpy as np
import pandas as pd

from rainscalegan import coarsen
from tests.climates import modelled, observed
from tests.support import TINY, TINY_STOCHASTIC, hindcast, minutes_in_parts, rain, weather


def tiny_training(recipe):
    """The arguments of `train` for two epochs of three steps, with all its randomness in play."""
    options = {"recipe": recipe, "epochs": 2}
    if recipe in ("vdsr", "vdsd", "rcan", "esrgan"):
        settings = {"steps_per_epoch": 3, "batch_size": 4, "precision": "float32", "depth": 1}
        return options | {"data": hindcast(), "settings": settings | {"held_out_year": 2002}}
    if recipe == "spategan":
        fine, parts = minutes_in_parts()
        settings = TINY | {"batch_size": 2, "fine_width": 4, "scored_cells": 1}
        return options | {"data": fine, "covariates": parts, "settings": settings}
    options["factor"] = 4
    if recipe == "copula":
        inputs = {"data": observed(130), "covariates": modelled(130)}
        return options | inputs | {"settings": TINY | {"networks": 2}}
    if recipe == "stochastic":
        fields = weather()
        fine, coarse = fields[["u10", "pr"]], coarsen(fields[["t2m", "u10"]], factor=4)
        inputs = {"data": fine, "covariates": coarse, "static": fields[["orog"]]}
        return options | inputs | {"settings": TINY_STOCHASTIC}
    own = {"depth": 0, "accumulations": "1,2"}
    if recipe == "paper":
        own = {"critic_updates": 1, "dropout": 0.2, "freeze_statistics_after": 5}
    return options | {"data": rain((60, 16, 24)), "settings": TINY | own}


def assert_same_run(one, other):
    """The same history, kept weights and last state, to the bit."""
    histories = (pd.read_csv(run / "history.csv").drop(columns="seconds") for run in (one, other))
    pd.testing.assert_frame_equal(*histories, check_exact=True)
    with (
        h5py.File(one / "generator.weights.h5") as first,
        h5py.File(other / "generator.weights.h5") as second,
    ):
        assert first.attrs["rainscalegan_sha256"] == second.attrs["rainscalegan_sha256"]
    with np.load(one / "checkpoint.npz") as first, np.load(other / "checkpoint.npz") as second:
        for name in set(first) - {"progress"}:
            np.testing.assert_array_equal(first[name], second[name])
