"""Import paths of earlier releases, whose names now live elsewhere."""

import importlib
import sys
import types
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from typing import Any

_MOVED = {
    "backend": {"start_tensorflow": "nn.backend"},
    "gan.descent": {"descend": "nn.learner", "scaled": "nn.learner"},
    "gan.learner": {"Learner": "nn.learner"},
    "gan.recipe": {"Recipe": "recipes.recipe"},
    "gan.recomputing": {"recomputable": "nn.memory"},
    "gan.replicas": {"batch_mean": "nn.replicas"},
    "training.recipes": {
        "ConservingRecipe": "models.conserving.settings",
        "PaperRecipe": "models.paper.settings",
        "Recipe": "recipes.recipe",
        "SpateRecipe": "models.spategan.settings",
        "StochasticRecipe": "models.stochastic.settings",
        "VeryDeepRecipe": "models.vdsd.settings",
    },
    "training.wgan": {"WassersteinGan": "gan.wasserstein"},
}


def add_old_modules(find: Callable[[str, str], Any]) -> None:
    """Make each old path importable. `find(module, name)` fetches a name when it is first used."""
    for path, homes in _MOVED.items():
        module = _old_module(f"{__package__}.{path}", homes, find)
        parent, _, own = module.__name__.rpartition(".")
        sys.modules[module.__name__] = module
        setattr(importlib.import_module(parent), own, module)


def _old_module(
    path: str, homes: dict[str, str], find: Callable[[str, str], Any]
) -> types.ModuleType:
    def fetch(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {path!r} has no attribute {name!r}")
        return find(homes[name], name)

    module = types.ModuleType(path)
    vars(module).update(__getattr__=fetch, __all__=list(homes), __spec__=ModuleSpec(path, None))
    return module
