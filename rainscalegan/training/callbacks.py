"""What happens around the training step: the schedule, each epoch's scores, and saving."""

import math
import sys
import time
from collections.abc import Callable
from typing import Any

import keras
import numpy as np
from tqdm import tqdm

from rainscalegan.errors import TrainingDiverged
from rainscalegan.files import appearing_whole
from rainscalegan.training.checkpoint import save_checkpoint
from rainscalegan.training.recipes import Recipe
from rainscalegan.training.run_folder import History, RunFolder, best_epoch

_WARM_UP_STEPS = 50
_LOG_SECONDS = 30


class Schedule(keras.callbacks.Callback):
    """Follows the run's budget, of epochs or of minutes: learning rates, progress and the end."""

    def __init__(
        self, recipe: Recipe, steps_per_epoch: int, history: History, started: float
    ) -> None:
        super().__init__()
        self.recipe, self.steps_per_epoch = recipe, steps_per_epoch
        self.step = int(history[-1]["steps"]) if history else 0
        self.started = started - (history[-1]["seconds"] if history else 0)
        self.bar: tqdm | None = None

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.started

    @property
    def share_done(self) -> float:
        if self.recipe.minutes is not None:
            return min(1.0, self.seconds / (60 * self.recipe.minutes))
        return min(1.0, self.step / (self.recipe.epochs * self.steps_per_epoch))

    def on_train_batch_begin(self, batch: int, logs: Any = None) -> None:
        recipe = self.recipe
        scale = 1.0
        if recipe.decay_share:
            scale = min(
                (self.step + 1) / _WARM_UP_STEPS, 1.0, (1 - self.share_done) / recipe.decay_share
            )
        rates = recipe.learning_rate, recipe.critic_learning_rate
        for optimizer, rate in zip(self.model.optimizers, rates, strict=False):
            optimizer.learning_rate = scale * rate

    def on_train_batch_end(self, batch: int, logs: Any = None) -> None:
        self.step += 1
        if self.bar is None:
            # Started after the first step, whose tracing would spoil the estimate.
            layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left{postfix}"
            self.bar = tqdm(
                total=1.0,
                initial=self.share_done,
                desc="Training",
                bar_format=layout,
                smoothing=0,
                mininterval=1 if sys.stderr.isatty() else _LOG_SECONDS,
            )
        self.bar.update(self.share_done - self.bar.n)
        if self.share_done >= 1:
            self.model.stop_training = True

    def report(self, text: str) -> None:
        if self.bar is not None:
            self.bar.set_postfix_str(text, refresh=False)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()


class FreezeStatistics(keras.callbacks.Callback):
    """Freezes the generator's batch statistics once the run has reached `step`."""

    def __init__(self, schedule: Schedule, step: int) -> None:
        super().__init__()
        self.schedule, self.step, self.is_frozen = schedule, step, False

    def on_train_batch_begin(self, batch: int, logs: Any = None) -> None:
        if self.schedule.step >= self.step and not self.is_frozen:
            self.model.generator.freeze_statistics()
            self.model.make_train_function(force=True)
            self.is_frozen = True


class Recorder(keras.callbacks.Callback):
    """Scores each epoch, keeps the best generator, and stops at the first NaN."""

    def __init__(
        self,
        run: RunFolder,
        score: Callable[[], dict[str, float]],
        schedule: Schedule,
        history: History,
    ) -> None:
        super().__init__()
        self.run, self.score, self.schedule, self.history = run, score, schedule, history

    def on_train_batch_end(self, batch: int, logs: Any = None) -> None:
        if not all(math.isfinite(value) for value in logs.values()):
            self._stop("A loss")

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        if not all(np.isfinite(weight.numpy()).all() for weight in self.model.weights):
            self._stop("A weight")
        scores = self.score()
        if not math.isfinite(scores["val_score"]):
            self._stop("The validation score")
        losses = {name: float(value) for name, value in logs.items()}
        row = {
            "epoch": epoch + 1,
            "steps": self.schedule.step,
            "seconds": round(self.schedule.seconds, 1),
        }
        self.history.append(row | losses | scores)
        best = best_epoch(self.history)
        # In this order, a crash between two writes only makes a resumed run repeat the epoch.
        if best is self.history[-1]:
            with appearing_whole(self.run.weights) as draft:
                self.model.generator.save_weights(draft)
        self.run.write_history(self.history)
        save_checkpoint(self.model, epoch + 1, self.run.checkpoint)
        self.schedule.report(
            f"epoch {epoch + 1}: CRPS {scores['val_crps']:.3g}, LSD {scores['val_lsd']:.2f} dB; "
            f"best {best['epoch']:.0f}"
        )

    def _stop(self, what: str) -> None:
        kept = "No epoch had finished, so there are no weights."
        if self.history:
            kept = (
                f"{self.run.path} keeps the weights of epoch "
                f"{best_epoch(self.history)['epoch']:.0f}."
            )
        raise TrainingDiverged(
            f"{what} turned NaN or infinite at step {self.schedule.step}, and training stopped. "
            f"{kept} "
            "Try --set precision=float32 or a lower learning_rate."
        )
