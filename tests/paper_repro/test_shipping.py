"""The galleries' shipped generators, and the check of each recipe's training steps."""

import importlib
import pkgutil
import shutil

import numpy as np
import pytest

import rainscalegan as rsg
from paper_repro import cache, shipping, training_steps
from paper_repro.__main__ import main
from paper_repro.options import Options
from rainscalegan.datasets import fetching
from rainscalegan.datasets.manifest import load_manifest
from tests.support import TINY, rain, real_file, saved


@pytest.mark.slow
def test_a_packed_run_serves_its_own_data_and_settings_alone(tmp_path, monkeypatch):
    monkeypatch.setattr(shipping, "FOLDER", tmp_path / "shipped")
    dataset = rsg.load_dataset(saved(rain((30, 16, 16)), tmp_path / "own.nc"))
    recipe = rsg.choose_recipe("conserving", "small", TINY | {"epochs": 1, "depth": 0})
    trained = cache.trained_run(dataset, recipe, Options())
    shipping.pack("own.nc")
    packed = cache.trained_run(dataset, recipe, Options(check=True))
    assert cache.holds(trained) and not cache.holds(packed)
    exact, rounded = (
        np.concatenate([one.ravel() for one in rsg.load_model(run.path).generator.get_weights()])
        for run in (trained, packed)
    )
    np.testing.assert_allclose(rounded, exact, rtol=2**-11)
    assert (rounded != exact).any()
    other = rsg.load_dataset(saved(rain((30, 16, 16), seed=1), tmp_path / "own.nc"))
    assert not shipping.find(other, recipe)
    assert not shipping.find(dataset, recipe.changed({"seed": 1}))


@pytest.mark.slow
def test_the_verdicts_on_racmo_are_checked_without_training(capsys):
    folder = fetching.folder_of(load_manifest("racmo-iberia"))
    folder.mkdir(parents=True)
    shutil.copy(real_file("upstream/CORDEX_Iberia_pr.rda"), folder)
    assert main(["iotti2025", "--data", "racmo-iberia", "--check"]) == 0
    assert "21 result(s). agrees: 21." in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize(
    ("paper", "case", "owner", "loss"),
    [
        ("iotti2025", "paper", "gan.wasserstein:WassersteinGan", "critic_loss"),
        ("iotti2025", "paper", "gan.wasserstein:WassersteinGan", "adversarial_loss"),
        ("iotti2025", "conserving", "models.conserving.model:EnsembleLoss", "__call__"),
        ("daust2024", "F-full-MAE", "models.stochastic.model:StochasticLoss", "__call__"),
        ("glawion2025", "spategan with l1", "models.spategan.model:SpaceTimeLoss", "__call__"),
        ("jin2023", "vdsd", "recipes.forecasts.model:Regression", "_loss"),
        ("jin2023", "esrgan", "models.esrgan.model", "_relativistic_loss"),
    ],
)
def test_a_negated_loss_fails_the_check(paper, case, owner, loss, monkeypatch, capsys):
    rsg.start_tensorflow()
    holder = pkgutil.resolve_name(f"rainscalegan.{owner}")
    right = getattr(holder, loss)
    monkeypatch.setattr(holder, loss, lambda *given, **named: -right(*given, **named))
    module = importlib.import_module(f"paper_repro.{paper}")
    monkeypatch.setattr(module, "TRAINING_STEPS", {case: module.TRAINING_STEPS[case]})
    assert training_steps.check(paper, Options(check=True)) == 1
    assert f"/{case}/" in capsys.readouterr().out
