"""The check of the training itself: a few seeded steps of each of a paper's recipes.

Shipped weights would agree with the reference even if a loss had since been broken.
"""

import importlib
from pathlib import Path
from typing import Any

import numpy as np

import rainscalegan
from paper_repro import checking, outputs, reference
from paper_repro.options import Options

STEPS = 2

_TINY = {"batch_size": 2, "width": 16, "precision": "float32"}
# Adam would amplify the rounding of small gradients, so the steps are of plain gradient descent.
_RATE = 0.01
_DIRECTIONS = 8


def check(paper: str, options: Options) -> int:
    """Write the reference, or compare with it and return 1 if a recipe's steps differ."""
    cases = getattr(importlib.import_module(f"paper_repro.{paper}"), "TRAINING_STEPS", {})
    if not cases:
        return 0
    numbers = outputs.as_plain({name: steps_of(*case) for name, case in cases.items()})
    place = Path(paper, "training_steps.json")
    if options.write_reference:
        print(reference.write(place, {"numbers": numbers}))
        return 0
    stored = (reference.read(reference.FOLDER / place) or {}).get("numbers", {})
    found = list(checking.differences(stored, numbers))
    outcome = "DIFFER" if found else "agree"
    print("\n  ".join([f"{STEPS} training steps of {', '.join(cases)}: {outcome}", *found]))
    return int(bool(found))


def steps_of(name: str, data: str, settings: dict[str, Any]) -> dict[str, Any]:
    """Return the losses, and each network's change of weights along some fixed directions."""
    rainscalegan.start_tensorflow()
    import keras
    import tensorflow as tf

    from rainscalegan.recipes.building import build_learner

    recipe = rainscalegan.choose_recipe(name, "small", _TINY | settings)
    dataset = recipe.paired(rainscalegan.load_dataset(data), None)
    encoding = recipe.fit_encoding(dataset)
    batches = recipe.batches(dataset, encoding)
    learner = build_learner(recipe, encoding, batches.shape)
    learner.compile(*(keras.optimizers.SGD(_RATE) for _ in learner.networks))

    def weights() -> list[np.ndarray]:
        each = (network.trainable_variables for network in learner.networks)
        return [np.concatenate([one.numpy().ravel() for one in own]) for own in each]

    before, take_step = weights(), tf.function(learner.train_step, autograph=False)
    for step in range(STEPS):
        losses = take_step(batches(step))
    numbers: dict[str, Any] = {"losses": [float(loss) for _, loss in sorted(losses.items())]}
    for role, old, new in zip(("generator", "critic"), before, weights(), strict=False):
        directions = np.random.default_rng(0).standard_normal((_DIRECTIONS, old.size))
        numbers[role] = directions @ (new - old)
    return numbers
