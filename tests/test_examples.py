"""The examples run, on public names only. gan/test_registry.py trains the flow-matching one."""

import ast
import re
import runpy
from pathlib import Path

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
        runpy.run_path(EXAMPLES / name, run_name="__main__")
        return list(map(float, re.findall(r"\d+\.\d+", capsys.readouterr().out.splitlines()[-1])))

    return run


@pytest.mark.slow
def test_the_papers_gan_learns(run, tmp_path, monkeypatch):
    """With a rate of zero, only batch normalisation's statistics move."""
    (trained,) = run("paper_gan.py", 12)
    assert (tmp_path / "gan.keras").exists()
    monkeypatch.setattr("rainscalegan.nn.learner.LEARNING_RATE", 0.0)
    (untrained,) = run("paper_gan.py", 12)
    assert trained < untrained - 0.05


@pytest.mark.slow
def test_another_loss(run):
    before, after = run("other_loss.py", 10)
    assert after < before
