"""Turn coarse rainfall into realistic fine rainfall.

The names in `__all__` are the public interface. The modules behind them may change.
"""

import importlib
from typing import TYPE_CHECKING, Any

from rainscalegan.errors import InputError, InputWarning, TrainingDiverged
from rainscalegan.version import VERSION

if TYPE_CHECKING:
    from rainscalegan.data.coarsening import coarsen
    from rainscalegan.data.reading.reader import open_field
    from rainscalegan.data.reading.several import open_fields
    from rainscalegan.downscaling.engine import downscale
    from rainscalegan.downscaling.loading import load_model
    from rainscalegan.training.trainer import train
    from rainscalegan.verification.evaluation import evaluate

__version__ = VERSION
__all__ = [
    "InputError",
    "InputWarning",
    "TrainingDiverged",
    "coarsen",
    "downscale",
    "evaluate",
    "load_model",
    "open_field",
    "open_fields",
    "train",
]

# Imported on first use, so that `--help` answers at once.
_MODULES = {
    "coarsen": "data.coarsening",
    "downscale": "downscaling.engine",
    "evaluate": "verification.evaluation",
    "load_model": "downscaling.loading",
    "open_field": "data.reading.reader",
    "open_fields": "data.reading.several",
    "train": "training.trainer",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
