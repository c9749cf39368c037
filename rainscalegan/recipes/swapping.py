"""A user's classes in a built-in recipe, and the check that a learner obeys its recipe."""

import inspect
from typing import Any

from rainscalegan.gan.wasserstein import WassersteinGan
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
    is_swapped = type(learner) is recipe.gan_class
    if is_swapped and type(learner).train_step is not WassersteinGan.train_step:
        notify(
            f"{type(learner).__name__} has its own train_step. The run records settings "
            "that are true only if it reads self.critic_updates and self.penalty_weight."
        )
    # Float16 wraps the optimiser in another.
    first = getattr(learner.optimizers[0], "inner_optimizer", learner.optimizers[0])
    holders = {
        _OF_LEARNER: learner,
        _OF_GENERATOR: learner.generator,
        _OF_OPTIMIZER: first,
    }
    found = {name: getattr(one, name, None) for names, one in holders.items() for name in names}
    found["critic_width"] = getattr(critic, "width", None)
    if isinstance(learner, WassersteinGan):
        # An optimiser without Adam's averages has, in effect, none that decay.
        found |= {name: 0 for name in _OF_OPTIMIZER if not hasattr(first, name)}
        found |= {} if learner.content_loss else {"crps_weight": 0}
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
            f"The learner contradicts the {recipe.name} recipe, and trains with {listed}. Make the "
            "two agree, as docs/keras.md shows."
        )
    return own
