"""The examples run, on public names only. gan/test_registry.py trains the flow-matching one."""

import ast
import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import rainscalegan
from rainscalegan.datasets.dataset import Dataset

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.py")), ids=lambda path: path.name)
def test_only_public_names(path):
    source = path.read_text(encoding="utf-8")
    imports = [
        ast.unparse(node) for node in ast.walk(ast.parse(source)) if "Import" in type(node).__name__
    ]
    assert [line for line in imports if "rainscalegan" in line] == ["import rainscalegan as rsg"]
    assert set(re.findall(r"\brsg\.(\w+)", source)) <= set(dir(rainscalegan))


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs an example for one epoch on a few tiles, and returns the numbers of its last line."""
    samples = Dataset.samples
    monkeypatch.setattr(Dataset, "samples", lambda *arguments: samples(*arguments)[:32])
    monkeypatch.chdir(tmp_path)

    def run(name, epochs):
        monkeypatch.setattr("sys.argv", [name, str(epochs)])
        runpy.run_path(str(EXAMPLES / name), run_name="__main__")
        return list(map(float, re.findall(r"\d+\.\d+", capsys.readouterr().out.splitlines()[-1])))

    return run


@pytest.mark.slow
def test_the_papers_gan_trains_and_reports_the_saved_models_crps(run, tmp_path):
    (crps,) = run("paper_gan.py", 1)
    import keras

    gan = keras.saving.load_model(tmp_path / "gan.keras")
    # The 32 tiles are one batch.
    assert [int(one.iterations.numpy()) for one in gan.optimizers] == [1, 5]
    radar = rainscalegan.load_dataset("radar-sample")
    training, truth = radar.samples("training"), radar.samples("validation")
    coarse, given = (rainscalegan.coarsen(one).values for one in (training, truth))

    def root_range(fields):
        return np.sqrt(fields.min()), np.sqrt(fields.max())

    scaled = np.interp(np.sqrt(given), root_range(coarse), (-1, 1))[..., None]
    members = [gan.predict(scaled, verbose=0)[..., 0] for _ in range(2)]
    one, other = np.interp(members, (-1, 1), root_range(training.values)) ** 2
    expected = np.mean(abs(one - truth.values)) - np.mean(abs(one - other)) / 2
    assert crps == pytest.approx(expected, rel=0.02)


@pytest.mark.slow
def test_another_loss(run):
    before, after = run("other_loss.py", 10)
    assert after < before
