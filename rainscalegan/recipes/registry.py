"""The recipes that `train` and run folders can name: built in, registered, or installed."""

import dataclasses
import difflib
import functools
import importlib.metadata
import inspect
import pkgutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from rainscalegan.recipes.recipe import SIZES, Recipe
from rainscalegan.utils.errors import InputError, notify, require_text, wrong_type
from rainscalegan.utils.settings import as_changes

DEFAULT_RECIPE = "conserving"
DEFAULT_WITH_COVARIATES = "copula"
DEFAULT_MODEL = "radar-conserving"
RECIPE_FOR = {
    "any grid": "conserving",
    "static fields": "conserving",
    "any variables": "stochastic",
    "forecasts": "vdsd",
}
"""What a message recommends when another recipe cannot take the data."""
ENTRY_POINTS = "rainscalegan.recipes"
SHIPPED = Path(__file__).parents[1] / "shipped"

Kind = TypeVar("Kind", bound=type[Recipe])

_BUILT_IN = "rainscalegan.models"
_registered: dict[str, type[Recipe]] = {}


def register_recipe(kind: Kind) -> Kind:
    """Make a recipe known to `train` and `load_model` by its name. Use it as a decorator.

    For the command line, let a package declare the class as an entry point of the same name, in
    the group `rainscalegan.recipes`.

    Args:
        kind: a frozen dataclass that derives from `Recipe`, and has a default `name`.

    Returns:
        The same class.

    Raises:
        InputError: if it is no such class, or its name is that of a built-in model.

    Example:
        >>> import dataclasses
        >>> import rainscalegan as rsg
        >>> @rsg.register_recipe
        ... @dataclasses.dataclass(frozen=True)
        ... class Wide(type(rsg.choose_recipe("paper"))):
        ...     name: str = "wide"
        ...     noise_size: int = 256
        >>> rsg.choose_recipe("wide").noise_size
        256
    """
    is_recipe = isinstance(kind, type) and issubclass(kind, Recipe)
    if not (is_recipe and "__dataclass_fields__" in vars(kind) and kind.name):
        raise InputError(
            f"{kind!r} cannot be registered. Derive a class from Recipe, give it a default `name`, "
            "and put @dataclasses.dataclass(frozen=True) above it."
        )
    settings = {field.name for field in dataclasses.fields(kind)}
    if ignored := settings & vars(kind).keys() - inspect.get_annotations(kind).keys():
        name = min(ignored)
        raise InputError(
            f"{kind.__name__} sets {name} without a type, so the dataclass ignores it. Write "
            f"`{name}: {type(vars(kind)[name]).__name__} = …`."
        )
    if not _is_built_in(kind):
        _check_new_names(kind, settings)
        _load_built_in()
        if _is_built_in(_registered.get(kind.name, kind)):
            raise InputError(f"{kind.name!r} is a built-in recipe. Give yours another name.")
    _registered[kind.name] = kind
    return kind


def _check_new_names(kind: type, settings: set[str]) -> None:
    """A misspelt name would be a new attribute or setting, which nothing reads."""
    swappable = [name for name in vars(Recipe) if name.endswith("_class")]
    if typed := [name for name in swappable if name in settings]:
        raise InputError(
            f"{typed[0]} is not a setting. In {kind.__name__}, write it without a type."
        )
    known = [name for parent in kind.__mro__[1:] for name in vars(parent) if name[0] != "_"]
    for name in [name for name in vars(kind) if name not in known and name[0] != "_"]:
        is_class = isinstance(getattr(kind, name), type) and name.endswith(("_class", "_cls"))
        close = difflib.get_close_matches(name, known, 1, 0.9) if name in settings else []
        if meant := swappable if is_class else close:
            notify(f"{kind.__name__} has a new name, {name}. Did you mean {' or '.join(meant)}?")


def recipe_names() -> list[str]:
    """The names that `train` takes as its recipe.

    Returns:
        The built-in, registered and installed recipes, in alphabetical order.

    Example:
        >>> import rainscalegan as rsg
        >>> "paper" in rsg.recipe_names()
        True
    """
    _load_built_in()
    return sorted({*_registered, *importlib.metadata.entry_points(group=ENTRY_POINTS).names})


def choose_recipe(
    name: str, size: str = "small", settings: Mapping[str, Any] | None = None
) -> Recipe:
    """The settings that `train` would use for a recipe.

    Args:
        name: one of `recipe_names()`.
        size: `"small"`, for two CPU cores, or `"full"`, as published.
        settings: changes to any of its fields, as values or as text.

    Returns:
        A frozen `Recipe`.

    Raises:
        InputError: if there is no such recipe, size or setting, or a value is out of range.

    Example:
        >>> import rainscalegan as rsg
        >>> rsg.choose_recipe("paper", "full", {"epochs": 10}).epochs
        10
    """
    if not isinstance(name, str | type):
        raise wrong_type("name", name, "one of recipe_names()")
    kind = recipe_class(name)
    require_text(size=size)
    if size not in SIZES:
        raise InputError(f"There is no size {size!r}. Choose from: {', '.join(SIZES)}.")
    return kind.at_size(size, as_changes(settings))


def recipe_class(name: str) -> type[Recipe]:
    """Find a recipe's class by its name.

    Only installed entry points are loaded, so a run folder cannot cause any other import.
    """
    if isinstance(name, type):
        raise InputError(f"Register {name.__name__} with register_recipe, and give its `name`.")
    _load_built_in()
    if name not in _registered:
        for entry in importlib.metadata.entry_points(group=ENTRY_POINTS, name=name):
            try:
                own = register_recipe(entry.load()).name
            except (ImportError, AttributeError) as error:
                raise InputError(
                    f"The recipe {name!r} is installed as {entry.value}, which cannot be loaded "
                    f"({error}). Install its package again."
                ) from None
            if own != name:
                raise InputError(
                    f"The entry point {name!r} is the recipe {own!r}. Name both alike."
                )
    if name not in _registered:
        raise InputError(
            f"There is no recipe {name!r}. Choose from: {', '.join(sorted(_registered))}; or "
            "install or register one whose `name` is that."
        )
    return _registered[name]


def recipe_from_json(stored: Mapping[str, Any]) -> Recipe:
    settings = dict(stored)
    name, size = settings.pop("name"), settings.pop("size")
    kind = recipe_class(name)
    defaults = {one: getattr(kind, one) for one in kind.when_new}
    # An older run records settings that its model never used.
    used = {key: value for key, value in settings.items() if kind.has_setting(key)}
    return choose_recipe(name, size, defaults | used)


def shipped_names() -> list[str]:
    return sorted(path.name for path in SHIPPED.iterdir())


def _is_built_in(kind: type) -> bool:
    return kind.__module__.startswith(f"{_BUILT_IN}.")


@functools.cache
def _load_built_in() -> None:
    for folder in pkgutil.iter_modules(importlib.import_module(_BUILT_IN).__path__):
        importlib.import_module(f"{_BUILT_IN}.{folder.name}.settings")
