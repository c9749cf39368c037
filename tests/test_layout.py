"""A model's code lives in its folder."""

import ast
import functools
import re
from pathlib import Path

import pytest

import rainscalegan

PACKAGE = Path(rainscalegan.__file__).parent
MODELS = sorted(path.parent.name for path in PACKAGE.glob("models/*/settings.py"))
# The registry, and the list of public names.
MAY_NAME_ANY = ("recipes/registry.py", "compatibility.py", "__init__.py")
# `--time-method stochastic` has only its name in common with Daust's model.
OF_TIME_METHODS = ("baselines/timing.py", "downscaling/time_steps.py", "cli/parser.py")


@functools.cache
def words_of_code(path):
    """Those of its names and strings. Docstrings may cite a model."""
    tree = ast.parse(path.read_text(encoding="utf-8"))
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
            node.value.value = ""
    return re.sub(r"(?<=[a-z])(?=[A-Z])", " ", ast.unparse(tree)).lower()


@pytest.mark.parametrize("model", MODELS)
def test_no_code_outside_a_models_folder_names_it(model):
    # "Paper" is an ordinary word too, so that model is known by its uses as a name.
    names = {
        "paper": r"'paper'|paper recipe|\.paper\b",
        "vdsd": "vds[dr]|very deep",
        "spategan": "spate",
    }
    naming = [
        str(path.relative_to(PACKAGE))
        for path in PACKAGE.rglob("*.py")
        if path.parent.name != model and re.search(names.get(model, model), words_of_code(path))
    ]
    assert set(naming) <= {*MAY_NAME_ANY, *(OF_TIME_METHODS if model == "stochastic" else ())}
