"""A user's classes in a built-in recipe, and the check that a learner obeys its recipe."""

import inspect
from typing import Any

from rainscalegan.recipes.recipe import Recipe
from rainscalegan.utils.errors import InputError, notify

_OF_LEARNER = ("critic_updates", "penalty_weight", "adversarial_weight")
_OF_GENERATOR = ("width", "noise_size", "noise_scale", "dropout")
_OF_OPTIMIZER = ("beta_1", "beta_2")


def make(chosen: type | None, own: type, *arguments: Any, **settings: Any) -> Any:
    """Make a model's own class, or the one that the recipe has `chosen` in its place."""
    if not isinstance(chosen, type | None):
        raise InputError(f"Give the recipe a class in place of {own.__name__}, not {chosen!r}.")
    if chosen is None or issubclass(chosen, own):
        return (chosen or own)(*arguments, **settings)
    # A Keras model's `__new__` takes any arguments, so the class's own signature may hide them.
    named = inspect.signature(chosen.__init__).parameters  # type: ignore[misc]
    if unused := [name for name in settings if name not in named]:
        notify(f"{chosen.__name__} takes no {', '.join(unused)}, so the recipe's is not used.")
    return chosen(*arguments, **{name: settings[name] for name in settings if name in named})


def contradictions(recipe: Recipe, learner: Any) -> dict[str, float]:
    """Warn of the settings that the learner does not train with, and return its own values."""
    critic = getattr(learner, "critic", None)
    for name, part in (("gan", learner), ("generator", learner.generator), ("critic", critic)):
        chosen = getattr(recipe, f"{name}_class")
        if isinstance(chosen, type) and not isinstance(part, chosen):
            notify(f"The {recipe.name} recipe builds its own {name}, so {name}_class is not used.")
    # Float16 wraps the optimiser in another.
    first = learner.optimizers[0]
    holders = {
        _OF_LEARNER: learner,
        _OF_GENERATOR: learner.generator,
        _OF_OPTIMIZER: getattr(first, "inner_optimizer", first),
    }
    found = {name: getattr(one, name, None) for names, one in holders.items() for name in names}
    found["critic_width"] = getattr(critic, "width", None)
    settings = recipe.used_settings()
    own = {
        name: value
        for name, value in found.items()
        if isinstance(value, int | float) and value != settings.get(name, value)
    }
    if own:
        listed = ", ".join(
            f"{name}={value:g} (not {settings[name]:g})" for name, value in own.items()
        )
        notify(
            f"The learner contradicts the {recipe.name} recipe, and trains with {listed}. Pass the "
            "settings on, or set gan_class in place of writing build_learner: see docs/keras.md."
        )
    return own
