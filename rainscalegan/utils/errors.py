"""How the package tells users about their input."""

import importlib
import numbers
import warnings
from collections.abc import Hashable
from types import ModuleType

MAX_SEED = 2**31 - 1

_SHOWN_CHARACTERS = 60


class InputError(ValueError):
    """Raised when a file, field or setting cannot be used.

    The message names the cause and, where there is one, the remedy.

    Example:
        >>> import rainscalegan as rsg
        >>> try:
        ...     rsg.load_model("bicubic", factor=1)
        ... except rsg.InputError as error:
        ...     print(error)
        The factor must be a whole number from 2 to 64, not 1.
    """


class TrainingDiverged(RuntimeError):
    """Raised by `train` when training produces NaN or infinite values.

    If an epoch had finished, the run folder keeps the weights of the best one.

    Example:
        >>> import tempfile
        >>> import rainscalegan as rsg
        >>> tiny = {"steps_per_epoch": 4, "width": 16, "critic_updates": 0, "scored_cells": 2**14}
        >>> unstable = tiny | {"learning_rate": 1e30, "precision": "float32"}
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     try:
        ...         rsg.train("radar-sample", folder, epochs=1, settings=unstable)
        ...     except rsg.TrainingDiverged:
        ...         print("Try a lower learning rate.")
        Try a lower learning rate.
    """


class InputWarning(UserWarning):
    """Warns that input was used, but that something was assumed or left out.

    Example:
        A warnings filter turns these warnings into errors. Here the last day is incomplete.

        >>> import warnings
        >>> import rainscalegan as rsg
        >>> hours = rsg.load_dataset("radar-sample").test.sel(time=slice(None, "2018-05-18 05:00"))
        >>> with warnings.catch_warnings(action="error", category=rsg.InputWarning):
        ...     rsg.prepare(hours, daily=True)  # doctest: +ELLIPSIS
        Traceback (most recent call last):
        rainscalegan.utils.errors.InputWarning: ...incomplete...
    """


def notify(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=2)


def require_whole_number(name: str, value: object, lowest: int, highest: int) -> None:
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (is_whole and lowest <= value <= highest):  # type: ignore[operator]
        raise InputError(
            f"{name} must be a whole number from {lowest} to {highest}, not {value!r}."
        )


def wrong_type(name: str, value: object, wanted: str, remedy: str = "") -> InputError:
    """The error for an argument of the wrong type, which shows the value if that is short."""
    is_plain = value is None or isinstance(value, str | numbers.Number | list | tuple)
    shown = repr(value) if is_plain else ""
    if not shown or len(shown) > _SHOWN_CHARACTERS or "\n" in shown:
        shown = f"a value of type {type(value).__name__}"
    return InputError(f"{name} must be {wanted}, not {shown}. {remedy}".rstrip())


def require_text(**values: object) -> None:
    """Each keyword is an argument that is a string, or was left out."""
    for name, value in values.items():
        if not isinstance(value, str | None):
            raise wrong_type(name, value, "a string")


def require_flags(**values: object) -> None:
    for name, value in values.items():
        if not (isinstance(value, Hashable) and value in (True, False, None)):
            raise wrong_type(name, value, "True or False")


def require_seed(seed: object) -> None:
    require_whole_number("The seed", seed, 0, MAX_SEED)


def import_extra(module: str, extra: str, purpose: str, *, package: str = "") -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        name = package or module
        raise InputError(
            f"{purpose} needs the {name} package, from the '{extra}' extra: pip install {name}"
        ) from None
