"""How the package tells users about their input."""

import importlib
import numbers
import warnings
from types import ModuleType

MAX_SEED = 2**31 - 1


class InputError(ValueError):
    """A file, field or setting cannot be used. The message names the cause and the remedy."""


class TrainingDiverged(RuntimeError):
    """Training met a number that is not finite. The run folder keeps the last good weights."""


class InputWarning(UserWarning):
    """Input was used, but something was assumed or left out."""


def notify(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


def require_whole_number(name: str, value: object, lowest: int, highest: int) -> None:
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (is_whole and lowest <= value <= highest):  # type: ignore[operator]
        raise InputError(
            f"{name} must be a whole number from {lowest} to {highest}, not {value!r}."
        )


def require_seed(seed: object) -> None:
    require_whole_number("The seed", seed, 0, MAX_SEED)


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs the {module} package, from the '{extra}' extra: pip install {module}"
        ) from None
