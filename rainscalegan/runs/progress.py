"""The progress of a training run, which sets its learning rates and decides when it ends."""

import dataclasses

from rainscalegan.gan.recipe import Recipe
from rainscalegan.runs.folder import History

_WARM_UP_STEPS = 50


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
    def steps_into_epoch(self) -> int:
        return self.step - (int(self.history[-1]["steps"]) if self.history else 0)

    def add_step(self, losses: dict[str, float]) -> None:
        self.step += 1
        self.loss_sums = {name: self.loss_sums.get(name, 0) + losses[name] for name in losses}

    def end_epoch(self, scores: dict[str, float]) -> None:
        row = {
            "epoch": len(self.history) + 1,
            "steps": self.step,
            "seconds": round(self.seconds, 1),
        }
        means = {name: total / self.steps_into_epoch for name, total in self.loss_sums.items()}
        self.history.append(row | dict(sorted(means.items())) | scores)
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
