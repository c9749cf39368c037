"""Checked changes to frozen dataclasses of settings, from Python values or from typed text."""

import dataclasses
import math
import types
import typing
from collections.abc import Mapping, Sequence
from typing import Any, Literal, TypeVar

from rainscalegan.utils.errors import InputError, wrong_type

Settings = TypeVar("Settings")

_BOOLEANS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "0"), False
)


def as_changes(settings: object) -> dict[str, Any]:
    """Check the `settings` argument of a public function."""
    if not isinstance(settings, Mapping | None):
        raise wrong_type("settings", settings, "a dictionary of names and values")
    return dict(settings or {})


def with_changes(
    settings: Settings, changes: Mapping[str, Any], *, without: Sequence[str] = ()
) -> Settings:
    """A copy of `settings` with `changes`, each converted to the type that its field declares.

    The fields named in `without` cannot be changed.
    """
    hints = typing.get_type_hints(type(settings))
    fields = dataclasses.fields(settings)  # type: ignore[arg-type]
    known = [field.name for field in fields if field.metadata.get("settable", True)]
    known = [name for name in known if name not in without]
    converted = {}
    for name, value in changes.items():
        if name not in known:
            raise InputError(f"There is no setting {name!r}. Choose from: {', '.join(known)}.")
        try:
            converted[name] = _convert(value, hints[name])
        except (TypeError, ValueError, KeyError):
            raise InputError(f"{name} must be {_describe(hints[name])}, not {value!r}.") from None
    return dataclasses.replace(settings, **converted)  # type: ignore[type-var]


def _convert(value: Any, hint: Any) -> Any:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    text = str(value).strip()
    if origin in (typing.Union, types.UnionType):
        return None if text.lower() == "none" else _convert(value, arguments[0])
    if origin is Literal:
        return arguments[arguments.index(text)]
    if origin is tuple:
        items = text.split(",") if isinstance(value, str | int | float) else value
        return tuple(_convert(item, arguments[0]) for item in items)
    if hint is bool:
        return _BOOLEANS[text.lower()]
    converted = hint(text)
    if hint is float and not math.isfinite(converted):
        raise ValueError(text)
    return converted


def _describe(hint: Any) -> str:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin is Literal:
        return "one of " + ", ".join(arguments)
    if origin is tuple:
        return f"a comma-separated list, each {_describe(arguments[0])}"
    if arguments:
        return f"{_describe(arguments[0])} or none"
    return {bool: "true or false", int: "a whole number", float: "a number"}.get(hint, "text")
