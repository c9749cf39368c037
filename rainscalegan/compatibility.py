"""What earlier releases offered and the package no longer uses: import paths, and `descend`."""

import importlib
import sys
import types
from collections.abc import Callable
from importlib.machinery import ModuleSpec
from typing import Any

_MOVED = {
    "backend": {"start_tensorflow": "nn.backend"},
    "errors": dict.fromkeys(("InputError", "InputWarning", "TrainingDiverged"), "utils.errors"),
    "gan.descent": {"descend": "compatibility", "scaled": "compatibility"},
    "gan.encoding": {"Encoding": "recipes.encoding"},
    "gan.learner": {"Learner": "nn.learner"},
    "gan.recipe": dict.fromkeys(("FIXED", "Limits", "Recipe"), "recipes.recipe"),
    "gan.recomputing": {"recomputable": "nn.memory"},
    "gan.registry": dict.fromkeys(
        ("choose_recipe", "recipe_names", "register_recipe"), "recipes.registry"
    ),
    "gan.replicas": {"batch_mean": "nn.replicas"},
    "noise": {"Noise": "utils.noise"},
    "protocol": {"Downscaler": "baselines.downscaler"},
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


def scaled(optimizer: Any, loss: Any) -> Any:
    """Prepare a loss for `descend`, inside the tape."""
    from rainscalegan.nn import learner, memory

    return learner.scaled(optimizer, loss, memory.current_batch().share)


def descend(optimizer: Any, network: Any, tape: Any, loss: Any) -> None:
    """`Learner.update`, for a step that loops over `Learner.micro_batches` itself."""
    from rainscalegan.nn import learner, memory

    parts = memory.current_batch()
    gradients = parts.add(optimizer, tape.gradient(loss, network.trainable_variables))
    if parts.is_last:
        learner.apply_gradients(optimizer, network, gradients)
