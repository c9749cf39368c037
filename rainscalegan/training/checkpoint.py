"""The state that a run resumes from: networks, optimisers, random state and progress."""

import dataclasses
import json
from typing import Any

import keras
import numpy as np

from rainscalegan.recipes.recipe import Recipe
from rainscalegan.runs.folder import History, RunFolder, best_epoch, plain_arrays
from rainscalegan.runs.generator import save_weights
from rainscalegan.utils.errors import InputError
from rainscalegan.utils.files import appearing_whole

_WARM_UP_STEPS = 50

_LOSS_SCALING_VARIABLES = 4


@dataclasses.dataclass
class Progress:
    """The training state that a checkpoint stores besides the networks.

    Batches are not stored, because the step number determines them.
    """

    history: History = dataclasses.field(default_factory=list)
    step: int = 0
    seconds: float = 0.0
    loss_sums: dict[str, float] = dataclasses.field(default_factory=dict)
    """Over the steps of the unfinished epoch."""

    @property
    def epochs(self) -> int:
        """The finished epochs. A fine-tuned run's history also has an epoch 0."""
        return int(self.history[-1]["epoch"]) if self.history else 0

    @property
    def steps_into_epoch(self) -> int:
        return self.step - (int(self.history[-1]["steps"]) if self.history else 0)

    def add_step(self, losses: dict[str, float]) -> None:
        self.step += 1
        self.loss_sums = {name: self.loss_sums.get(name, 0) + losses[name] for name in losses}

    def mean_losses(self) -> dict[str, float]:
        """Over the steps of the unfinished epoch."""
        return {
            name: self.loss_sums[name] / self.steps_into_epoch for name in sorted(self.loss_sums)
        }

    def end_epoch(self, scores: dict[str, float]) -> None:
        row = {
            "epoch": self.epochs + 1,
            "steps": self.step,
            "seconds": round(self.seconds, 1),
        }
        self.history.append(row | self.mean_losses() | scores)
        self.loss_sums = {}

    def share_done(self, recipe: Recipe, steps_per_epoch: int) -> float:
        """Return the fraction of the budget, in minutes or epochs, that has been used."""
        if recipe.minutes is not None:
            return min(1.0, self.seconds / (60 * recipe.minutes))
        return min(1.0, self.step / (recipe.epochs * steps_per_epoch))

    def rate_scale(self, recipe: Recipe, steps_per_epoch: int) -> float:
        """Return the factor that multiplies the recipe's learning rates in the next step."""
        if not recipe.decay_share:
            return 1.0
        left = 1 - self.share_done(recipe, steps_per_epoch)
        return min((self.step + 1) / _WARM_UP_STEPS, 1.0, left / recipe.decay_share)


def learner_state(learner: keras.Model) -> list[keras.Variable]:
    of_optimizers = (value for optimizer in learner.optimizers for value in optimizer.variables)
    return [*learner.variables, *of_optimizers]


def save(run: RunFolder, learner: keras.Model, progress: Progress) -> None:
    """Save the checkpoint first, since the history and best weights can be rebuilt from it."""
    with appearing_whole(run.checkpoint) as draft:
        np.savez(
            draft,
            *(variable.numpy() for variable in learner_state(learner)),
            epoch=len(progress.history),
            progress=json.dumps(dataclasses.asdict(progress)),
        )
    publish(run, learner, progress)


def publish(run: RunFolder, learner: keras.Model, progress: Progress) -> None:
    """Write the history, and the generator if it has just finished the best epoch so far."""
    if not progress.history:
        return
    if not progress.steps_into_epoch and best_epoch(progress.history) is progress.history[-1]:
        save_weights(learner.generator, run.weights)
    run.write_history(progress.history)


def _places_for(learner: keras.Model, count: int) -> list[keras.Variable | None]:
    """The variable for each of `count` stored arrays, which may be from another precision.

    In float16 a few variables of loss scaling precede each optimiser's own. When the precision
    changes, they are dropped or start afresh.
    """
    if len(state := learner_state(learner)) == count:
        return list(state)
    plain = [getattr(one, "inner_optimizer", one).variables for one in learner.optimizers]
    for gap in ([], [None] * _LOSS_SCALING_VARIABLES):
        places = [*learner.variables, *(one for own in plain for one in (*gap, *own))]
        if len(places) == count:
            return places
    raise ValueError("it is of other networks")


def _widened(values: np.ndarray, variable: keras.Variable, learner: keras.Model) -> np.ndarray:
    """Format 1's `Critic` saw no further inputs. Zeros for their channels keep its scores."""
    critic: Any = getattr(learner, "critic", None)
    if not getattr(critic, "condition_keys", None) or values.ndim != 4:
        return values
    if variable.shape != critic.stack[0].kernel.shape:
        return values
    return np.pad(values, [(0, 0), (0, 0), (0, variable.shape[2] - values.shape[2]), (0, 0)])


def restore(run: RunFolder, learner: keras.Model) -> Progress:
    with plain_arrays(run.checkpoint, "Restore it, or train into a new folder.") as stored:
        count = sum(name.startswith("arr_") for name in stored)
        for index, variable in enumerate(_places_for(learner, count)):
            if variable is not None:
                variable.assign(_widened(stored[f"arr_{index}"], variable, learner))
        if "progress" in stored:
            return Progress(**json.loads(str(stored["progress"])))
        epoch = int(stored["epoch"])
    # A checkpoint without `progress` was saved at the end of an epoch, so the history gives it.
    history = run.read_history()[:epoch]
    if not 0 < epoch == len(history):
        raise InputError(f"{run.path} is damaged: its history.csv lacks epochs. Restore it.")
    return Progress(history, int(history[-1]["steps"]), history[-1]["seconds"])
