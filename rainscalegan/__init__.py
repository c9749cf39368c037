"""Turn coarse rainfall into realistic fine rainfall.

The names in `__all__` are the public interface, with those of `rainscalegan.scores` and
`rainscalegan.plots`. The modules behind them may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from rainscalegan.compatibility import add_old_modules
from rainscalegan.nn.backend import start_tensorflow
from rainscalegan.nn.saved_models import offer_to_keras
from rainscalegan.utils.errors import InputError, InputWarning, TrainingDiverged
from rainscalegan.utils.version import VERSION

if TYPE_CHECKING:
    from rainscalegan.datasets.dataset import load_dataset
    from rainscalegan.datasets.preparing import coarsen, prepare
    from rainscalegan.downscaling.engine import downscale, rainfarm
    from rainscalegan.gan.critic import Critic
    from rainscalegan.gan.generator import Generator
    from rainscalegan.gan.wasserstein import WassersteinGan
    from rainscalegan.io.gauges import open_gauges
    from rainscalegan.io.multivariate import open_fields
    from rainscalegan.io.reader import open_field
    from rainscalegan.nn.learner import Learner
    from rainscalegan.products.summary import summarise
    from rainscalegan.recipes.encoding import Encoding
    from rainscalegan.recipes.recipe import Recipe
    from rainscalegan.recipes.registry import choose_recipe, recipe_names, register_recipe
    from rainscalegan.recipes.scaling import RootScaling
    from rainscalegan.runs.loading import load_model
    from rainscalegan.training.callbacks import SamplePlotter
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
    "SamplePlotter",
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
    "open_gauges",
    "prepare",
    "rainfarm",
    "recipe_names",
    "register_recipe",
    "start_tensorflow",
    "summarise",
    "train",
]

# Each is imported on first use, so that `--help` answers at once.
_KERAS_MODELS = {
    "Critic": "gan.critic",
    "Generator": "gan.generator",
    "Learner": "nn.learner",
    "WassersteinGan": "gan.wasserstein",
}
_NEED_KERAS = _KERAS_MODELS | {"SamplePlotter": "training.callbacks"}
_MODULES = _NEED_KERAS | {
    "Encoding": "recipes.encoding",
    "Recipe": "recipes.recipe",
    "RootScaling": "recipes.scaling",
    "choose_recipe": "recipes.registry",
    "coarsen": "datasets.preparing",
    "downscale": "downscaling.engine",
    "evaluate": "verification.evaluation",
    "load_dataset": "datasets.dataset",
    "load_model": "runs.loading",
    "open_field": "io.reader",
    "open_fields": "io.multivariate",
    "open_gauges": "io.gauges",
    "prepare": "datasets.preparing",
    "rainfarm": "downscaling.engine",
    "recipe_names": "recipes.registry",
    "register_recipe": "recipes.registry",
    "summarise": "products.summary",
    "train": "training.trainer",
}
_SUBMODULES = ("plots", "scores")


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return _find(_MODULES[name], name)


def _find(module: str, name: str) -> Any:
    if module in _NEED_KERAS.values():
        start_tensorflow()
    return getattr(importlib.import_module(f"{__name__}.{module}"), name)


def __dir__() -> list[str]:
    return [*__all__, *_SUBMODULES, "__version__"]


offer_to_keras(list(_KERAS_MODELS), __getattr__)
add_old_modules(_find)
