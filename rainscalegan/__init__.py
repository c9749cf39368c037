"""Turn coarse rainfall into realistic fine rainfall.

The names in `__all__` are the public interface, with those of `rainscalegan.scores` and
`rainscalegan.plots`. The modules behind them may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from rainscalegan.backend import start_tensorflow
from rainscalegan.errors import InputError, InputWarning, TrainingDiverged
from rainscalegan.saved_models import offer_to_keras
from rainscalegan.version import VERSION

if TYPE_CHECKING:
    from rainscalegan.data.coarsening import coarsen
    from rainscalegan.data.datasets import load_dataset
    from rainscalegan.data.preparing import prepare
    from rainscalegan.data.reading.reader import open_field
    from rainscalegan.data.reading.several import open_fields
    from rainscalegan.data.scaling import RootScaling
    from rainscalegan.downscaling.engine import downscale, rainfarm
    from rainscalegan.gan.critic import Critic
    from rainscalegan.gan.encoding import Encoding
    from rainscalegan.gan.learner import Learner
    from rainscalegan.gan.recipe import Recipe
    from rainscalegan.gan.registry import choose_recipe, recipe_names, register_recipe
    from rainscalegan.gan.wasserstein import WassersteinGan
    from rainscalegan.models.paper.networks import Generator
    from rainscalegan.runs.loading import load_model
    from rainscalegan.training.trainer import train
    from rainscalegan.verification.evaluation import evaluate

__version__ = VERSION
__all__ = [
    "Critic",
    "Encoding",
    "Generator",
    "InputError",
    "InputWarning",
    "Learner",
    "Recipe",
    "RootScaling",
    "TrainingDiverged",
    "WassersteinGan",
    "choose_recipe",
    "coarsen",
    "downscale",
    "evaluate",
    "load_dataset",
    "load_model",
    "open_field",
    "open_fields",
    "prepare",
    "rainfarm",
    "recipe_names",
    "register_recipe",
    "start_tensorflow",
    "train",
]

# Each is imported on first use, so that `--help` answers at once.
_KERAS_MODELS = {
    "Critic": "gan.critic",
    "Generator": "models.paper.networks",
    "Learner": "gan.learner",
    "WassersteinGan": "gan.wasserstein",
}
_MODULES = _KERAS_MODELS | {
    "Encoding": "gan.encoding",
    "Recipe": "gan.recipe",
    "RootScaling": "data.scaling",
    "choose_recipe": "gan.registry",
    "coarsen": "data.coarsening",
    "downscale": "downscaling.engine",
    "evaluate": "verification.evaluation",
    "load_dataset": "data.datasets",
    "load_model": "runs.loading",
    "open_field": "data.reading.reader",
    "open_fields": "data.reading.several",
    "prepare": "data.preparing",
    "rainfarm": "downscaling.engine",
    "recipe_names": "gan.registry",
    "register_recipe": "gan.registry",
    "train": "training.trainer",
}
_SUBMODULES = ("plots", "scores")


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if name in _KERAS_MODELS:
        start_tensorflow()
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, *_SUBMODULES, "__version__"]


offer_to_keras(list(_KERAS_MODELS), __getattr__)
