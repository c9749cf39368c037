"""The galleries' shipped generators, and the check of each recipe's training steps."""

import importlib
import itertools
import pkgutil
import shutil

import numpy as np
import pytest

import rainscalegan as rsg
from paper_repro import cache, shipping, training_steps
from paper_repro.__main__ import main
from paper_repro.options import Options
from paper_repro.running import run, scripts_of
from rainscalegan.datasets import fetching
from rainscalegan.datasets.manifest import load_manifest
from rainscalegan.runs.folder import RunFolder
from rainscalegan.runs.generator import round_weights
from tests.support import TINY, rain, real_file, saved, weather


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


def test_a_shipped_run_is_told_by_its_variables_but_not_by_their_last_bits():
    fields = weather((20, 16, 16))
    recipe = rsg.choose_recipe("stochastic", "small")

    def name(fields, targets=None):
        return shipping.name_of(rsg.load_dataset(fields).with_targets(targets), recipe)

    fields = fields.drop_vars("orog")
    nudged, warmer = (
        fields.assign(t2m=fields.t2m.copy(data=fields.t2m.values * one)) for one in (1 + 2e-7, 1.1)
    )
    assert name(nudged) == name(fields)
    assert len({name(fields), name(warmer), name(fields, ["t2m"]), name(fields, ["u10"])}) == 4


@pytest.fixture
def measure(paper_run, tmp_path, monkeypatch):
    """Returns the count of computations behind a measurement, and whether it was a stored one."""
    monkeypatch.setattr(shipping, "FOLDER", tmp_path / "shipped")
    counts = itertools.count(1)

    def measured(run=paper_run, **options):
        shipping.measurements.cache_clear()
        results = cache.Results(Options(**options), None)
        arrays = results.measurements(
            "paper", "name", lambda: {"count": np.array(next(counts))}, RunFolder.open(run)
        )
        return int(arrays["count"]), results.read_stored

    assert measured(write_reference=True) == (1, False)
    yield measured
    shipping.measurements.cache_clear()


@pytest.mark.parametrize(
    "options", [{"recompute": True}, {"check": True}, {"noise_seed": 1}, {"retrain": True}]
)
def test_stored_measurements_serve_the_default_drawing_alone(measure, options):
    assert measure(**options) == (2, False)
    assert measure() == (1, True)


def test_stored_measurements_do_not_serve_other_weights(measure, paper_run, tmp_path):
    altered = RunFolder.open(shutil.copytree(paper_run, tmp_path / "altered"))
    round_weights(altered.weights, 4)
    assert measure(altered.path) == (2, False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("paper", "stem"),
    [("daust2024", "tableC1"), ("jin2023", "tableC1"), ("glawion2025", "tableE1")],
)
def test_stored_measurements_give_the_references_numbers_and_say_so(paper, stem, tmp_path, capsys):
    (script,) = (one for one in scripts_of(paper) if one.path.stem.startswith(stem))
    assert run([script], Options(out=tmp_path)) == 0
    assert "agrees: 1." in capsys.readouterr().err
    (table,) = tmp_path.rglob("*.md")
    assert "From stored measurements" in table.read_text()


@pytest.mark.slow
@pytest.mark.parametrize(("paper", "stem"), [("daust2024", "fig2_06"), ("jin2023", "fig01")])
def test_altered_weights_fail_the_check(paper, stem, monkeypatch, capsys):
    def altered(*given, find=shipping.find):
        found = find(*given)
        round_weights(found.weights, 2)
        return found

    monkeypatch.setattr(shipping, "find", altered)
    (script,) = (one for one in scripts_of(paper) if one.path.stem.startswith(stem))
    assert run([script], Options(check=True)) == 1
    assert "have another checksum" in capsys.readouterr().out


@pytest.mark.slow
def test_the_verdicts_on_racmo_are_checked_without_training(capsys):
    folder = fetching.folder_of(load_manifest("racmo-iberia"))
    folder.mkdir(parents=True)
    shutil.copy(real_file("upstream/CORDEX_Iberia_pr.rda"), folder)
    assert main(["iotti2025", "--data", "racmo-iberia", "--check"]) == 0
    assert "22 result(s). agrees: 22." in capsys.readouterr().out
    (script,) = (one for one in scripts_of("iotti2025") if one.path.stem.startswith("tableC1"))
    assert run([script], Options("racmo-iberia", check=True, noise_seed=1)) == 0
    assert "agrees (against the spread over seeds)" in capsys.readouterr().out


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
