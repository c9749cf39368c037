"""Recipes: every setting of one training, in the sizes `full` and `small`."""

from collections.abc import Mapping
from typing import Any

from rainscalegan.errors import InputError
from rainscalegan.settings import with_changes
from rainscalegan.training.recipes import conserving, paper, spategan, stochastic, very_deep
from rainscalegan.training.recipes.common import Recipe
from rainscalegan.training.recipes.conserving import ConservingRecipe
from rainscalegan.training.recipes.paper import PaperRecipe
from rainscalegan.training.recipes.spategan import SpateRecipe
from rainscalegan.training.recipes.stochastic import StochasticRecipe
from rainscalegan.training.recipes.very_deep import VeryDeepRecipe

__all__ = [
    "ConservingRecipe",
    "PaperRecipe",
    "Recipe",
    "SpateRecipe",
    "StochasticRecipe",
    "VeryDeepRecipe",
]

SIZES = ("small", "full")
DEFAULT_RECIPE = "conserving"
RECIPES = {
    "paper": paper.SIZES,
    "conserving": conserving.SIZES,
    "stochastic": stochastic.SIZES,
    "spategan": spategan.SIZES,
    "vdsr": very_deep.VDSR,
    "vdsd": very_deep.VDSD,
}


def choose_recipe(name: str, size: str, changes: Mapping[str, Any]) -> Recipe:
    if name not in RECIPES:
        raise InputError(f"There is no recipe {name!r}. Choose from: {', '.join(RECIPES)}.")
    if size not in SIZES:
        raise InputError(f"There is no size {size!r}. Choose from: {', '.join(SIZES)}.")
    recipe = changed_recipe(RECIPES[name][size], changes)
    if isinstance(recipe, StochasticRecipe) and size == "small":
        return changed_recipe(recipe, stochastic.small_without_crps(recipe) | dict(changes))
    return recipe


def changed_recipe(recipe: Recipe, changes: Mapping[str, Any]) -> Recipe:
    """`recipe` with `changes`, where a number of epochs replaces a budget of minutes."""
    return with_changes(recipe, ({"minutes": None} if "epochs" in changes else {}) | dict(changes))


def recipe_from_json(stored: Mapping[str, Any]) -> Recipe:
    settings = dict(stored)
    return choose_recipe(settings.pop("name"), settings.pop("size"), settings)
