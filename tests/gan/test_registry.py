"""Recipes from outside the package."""

import dataclasses
import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import rainscalegan as rsg
from rainscalegan.nn.backend import uses_onednn
from rainscalegan.recipes import registry
from tests.support import TINY, rain, saved
from tests.trainings import assert_same_run

ROOT = Path(__file__).parents[2]
SETTINGS = {"steps_per_epoch": 2, "batch_size": 2, "width": 16, "depth": 1, "flow_steps": 2}
SETTINGS |= {"decay_share": 0, "precision": "float32"}


@pytest.fixture(autouse=True)
def own_registry(monkeypatch):
    rsg.recipe_names()
    monkeypatch.setattr(registry, "_registered", dict(registry._registered))


@pytest.mark.slow
def test_an_outside_recipe_trains_resumes_and_downscales(tmp_path):
    from examples.flow_matching import FlowRecipe

    rsg.register_recipe(FlowRecipe)
    fine, run, whole = rain((20, 16, 24)), tmp_path / "run", tmp_path / "whole"
    options = {"recipe": "flow", "factor": 4, "settings": SETTINGS}
    rsg.train(fine, whole, epochs=2, **options)
    rsg.train(fine, run, epochs=1, **options)

    # The command line finds it as an installed package's entry point, and resumes it there.
    (about := tmp_path / "flow-1.dist-info").mkdir()
    (about / "METADATA").write_text("Name: flow\nVersion: 1\n")
    entry = "[rainscalegan.recipes]\nflow = examples.flow_matching:FlowRecipe\n"
    (about / "entry_points.txt").write_text(entry)
    line = ["train", saved(fine, tmp_path / "fine.nc"), "-o", run, "--recipe=flow", "--epochs=2"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tmp_path), str(ROOT)])}
    # Another test module may have imported TensorFlow first, with kernels that round differently.
    environment["TF_ENABLE_ONEDNN_OPTS"] = str(int(uses_onednn()))
    subprocess.run(
        [sys.executable, "-m", "rainscalegan", *line, "--resume"], env=environment, check=True
    )
    assert_same_run(run, whole)

    members = rsg.downscale(rsg.coarsen(rain((3, 12, 20)), factor=4), run, members=2)
    assert members.shape == (2, 3, 12, 20) and np.isfinite(members).all()
    assert (members[0] != members[1]).any()


@pytest.mark.parametrize("name", ["this", "examples.flow_matching:FlowRecipe"])
def test_a_run_folder_cannot_name_a_module(name, tmp_path):
    stored = ROOT / "tests/format1/conserving"
    run = json.loads((stored / "run.json").read_text())
    run["recipe"]["name"] = name
    (tmp_path / "run.json").write_text(json.dumps(run))
    (tmp_path / "scaling.json").write_bytes((stored / "scaling.json").read_bytes())
    with pytest.raises(rsg.InputError, match="There is no recipe"):
        rsg.load_model(tmp_path)
    assert "this" not in sys.modules


def test_what_cannot_be_registered():
    class Undecorated(rsg.Recipe):
        name: str = "mine"

    with pytest.raises(rsg.InputError, match="dataclass"):
        rsg.register_recipe(Undecorated)
    taken = dataclasses.make_dataclass(
        "Mine", [("name", str, "paper")], bases=(rsg.Recipe,), frozen=True
    )
    with pytest.raises(rsg.InputError, match="built-in"):
        rsg.register_recipe(taken)


@pytest.mark.parametrize(("given", "expected"), [(None, 4), (2, 2)])
@pytest.mark.slow
def test_an_outside_recipe_keeps_its_own_factor(given, expected, tmp_path):
    @rsg.register_recipe
    @dataclasses.dataclass(frozen=True)
    class Four(type(rsg.choose_recipe("conserving"))):
        name: str = "four"
        factor: int = 4

    options = {"factor": given, "epochs": 1, "settings": TINY | {"depth": 0, "critic_updates": 0}}
    rsg.train(rain((20, 16, 24)), tmp_path / "run", recipe="four", **options)
    assert rsg.load_model(tmp_path / "run").factor == expected


@pytest.mark.parametrize("name", ["vdsr", "vdsd", "rcan", "esrgan", "copula", "spategan"])
def test_a_setting_that_a_model_does_not_use_is_ignored_with_a_warning(name):
    with pytest.warns(rsg.InputWarning, match=f"{name} recipe does not use critic_updates"):
        recipe = rsg.choose_recipe(name, "small", {"critic_updates": 3})
    assert recipe == rsg.choose_recipe(name)
    assert "critic_updates" not in recipe.used_settings()
    with pytest.raises(rsg.InputError) as caught:
        rsg.choose_recipe(name, "small", {"absent": 1})
    assert "critic_updates" not in str(caught.value)


@pytest.mark.filterwarnings("error::rainscalegan.InputWarning")
def test_stored_runs_and_outside_subclasses_may_have_such_a_setting():
    stored = json.loads((ROOT / "tests/format1/vdsd/run.json").read_text())["recipe"]
    assert "critic_updates" in stored and registry.recipe_from_json(stored).name == "vdsd"

    @rsg.register_recipe
    @dataclasses.dataclass(frozen=True)
    class WithCritic(type(rsg.choose_recipe("vdsr"))):
        name: str = "with-critic"

    recipe = rsg.choose_recipe("with-critic", "small", {"critic_updates": 3})
    assert recipe.used_settings()["critic_updates"] == 3
