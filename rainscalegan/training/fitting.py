"""The training loop, its progress bar, and the dry run that times it. Imports TensorFlow."""

import itertools
import math
import statistics
import sys
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from typing import Any

import numpy as np
import tensorflow as tf
import xarray as xr
from tqdm import tqdm

from rainscalegan.datasets.dataset import Dataset
from rainscalegan.nn import devices
from rainscalegan.nn.memory import traced_bytes
from rainscalegan.nn.precision import resolve
from rainscalegan.recipes.building import TracedGenerator, build_learner
from rainscalegan.recipes.encoding import Batch, BatchSource
from rainscalegan.recipes.swapping import contradictions
from rainscalegan.runs import folder
from rainscalegan.runs.folder import History, RunFolder, best_epoch
from rainscalegan.runs.generator import load_weights, read_weights
from rainscalegan.training import checkpoint
from rainscalegan.training.callbacks import callback_list
from rainscalegan.training.checkpoint import Progress
from rainscalegan.training.workers import Workers
from rainscalegan.utils import computing, signals
from rainscalegan.utils.errors import InputError, TrainingDiverged, notify

# Long epochs are saved at this interval, which limits what a killed process loses.
SAVING_SECONDS = 600

_RESUMING = "`train` then continues with --resume."

_MOST_STEPS = 30
_ENOUGH_SECONDS = 10


class ProgressBar:
    """A bar that starts after the first step, whose slow tracing would distort the estimate."""

    def __init__(self, is_shown: bool) -> None:
        self.is_shown, self.epochs = is_shown, 0
        self.bar: tqdm | None = None

    def show(self, share_done: float, history: History) -> None:
        if not self.is_shown:
            return
        if self.bar is None:
            self.bar = tqdm(
                total=1.0,
                initial=share_done,
                desc="Training",
                bar_format="{desc} {percentage:3.0f}%|{bar}| {elapsed}, {remaining} left{postfix}",
                smoothing=0,
                mininterval=computing.progress_interval(),
            )
        if len(history) > self.epochs:
            self.epochs, last = len(history), history[-1]
            self.bar.set_postfix_str(
                f"epoch {last['epoch']:.0f}: CRPS {last['val_crps']:.3g}, "
                f"LSD {last['val_lsd']:.2f} dB; best {best_epoch(history)['epoch']:.0f}",
                refresh=False,
            )
        self.bar.update(share_done - self.bar.n)

    def close(self) -> None:
        if self.bar is not None:
            self.bar.close()


class Fitting:
    """One training run. All workers execute it in step, but only the chief writes files."""

    def __init__(
        self, run: RunFolder, dataset: Dataset, batches: BatchSource, team: Workers, *, resume: bool
    ) -> None:
        self.run, self.recipe, self.batches, self.team = run, run.recipe, batches, team
        self.is_chief = team.placement.is_chief
        recipe, device = run.recipe, devices.device_name(team.placement.replicas)
        self.computed_on = {"device": device, "precision": resolve(recipe.precision)}
        self.traced_bytes, self.record = 0, {}
        if self.is_chief:
            if not resume or (run.has_record and not run.record.exists()):
                self.record = recipe.fit_record(dataset)
            print(
                "Training on {device}, in {precision}.".format_map(self.computed_on),
                file=sys.stderr,
            )
        with team.strategy.scope(), devices.explaining_failures():
            self.learner = build_learner(recipe, run.encoding, batches.shape)
            self.progress = checkpoint.restore(run, self.learner) if resume else Progress()
            if not resume:
                recipe.start_training(self.learner, dataset)
        self._require_one_run()
        self.own_settings = contradictions(recipe, self.learner)
        # Epochs are scored with the same code that `downscale` uses.
        generate = TracedGenerator(self.learner.generator, recipe, run.encoding)
        self.downscaler = recipe.downscaler(run.name, run.encoding, generate)
        self.scores = recipe.epoch_scores(dataset, self.downscaler)
        self.take_step = team.stepper(self.learner, self._check_memory)

    def start_from(self, parent: RunFolder) -> None:
        """Take a parent's generator, and score it as epoch 0. Any critic starts afresh."""
        try:
            load_weights(self.learner.generator, read_weights(parent.weights))
        except InputError:
            raise
        except (ValueError, KeyError):
            raise InputError(
                f"The weights of {parent.name} do not fit these settings. Leave its generator's "
                "width and layers as they are."
            ) from None
        self.progress.history.append({"epoch": 0, "steps": 0, "seconds": 0} | self.scores())

    def finish(self, started: float, callbacks: Sequence[Any] = ()) -> History:
        """Train until the budget is used up. The time since `started` counts towards it."""
        progress = self.progress
        self.callbacks = callback_list(
            callbacks if self.is_chief else (),
            self.learner,
            self.downscaler,
            epochs=None if self.recipe.minutes else self.recipe.epochs,
            steps=self.batches.steps_per_epoch,
        )
        self.origin, self.saved_at = started - progress.seconds, time.monotonic()
        is_finished = progress.step and not progress.steps_into_epoch and self._share_done >= 1
        if not is_finished:
            self.callbacks.on_train_begin()
        if self.is_chief:
            if not is_finished:
                self._describe()
            if len(self.run.read_history()) < len(progress.history):
                # A parent's epoch 0 is not in a checkpoint yet.
                write = checkpoint.publish if progress.step else checkpoint.save
                write(self.run, self.learner, progress)
            if self.record:
                folder.save_record(self.run, self.record)
            elif not progress.step:
                self.run.record.unlink(missing_ok=True)  # Left by a run that saved nothing.
        if not is_finished:
            with signals.deferred() as received, closing(ProgressBar(self.is_chief)) as bar:
                signal = self._train(received, bar)
            self.callbacks.on_train_end(_logs(progress.history[-1]) if progress.history else None)
            # No worker may leave while the chief still writes.
            self.team.gather(0)
            if signal:
                print(f"Saved at step {progress.step}; --resume continues.", file=sys.stderr)
                signals.stop_for(signal)
        return progress.history

    @contextmanager
    def stepping(self) -> Iterator[Callable[[], None]]:
        """Give a function that takes the next step."""
        if self.is_chief and (self.recipe.size == "full" or self.recipe.micro_batch_size):
            print("Tracing the first step, which can take minutes.", file=sys.stderr)
        with closing(_one_ahead(self.batches, self.progress.step)) as stream:
            yield lambda: self._step(next(stream))

    def _describe(self) -> None:
        provenance, step = self.run.provenance, self.progress.step
        provenance["versions"]["tensorflow"] = tf.__version__
        stretches = [one for one in provenance.get("stretches", []) if one["first_step"] < step]
        if not (stretches and self.computed_on.items() <= stretches[-1].items()):
            stretches.append({"first_step": step, **self.computed_on})
        provenance.update(self.computed_on, stretches=stretches)
        if self.record:
            provenance["has_record"] = True
        if self.own_settings:
            provenance["learner_settings"] = self.own_settings
        self.run.write_description()

    def _train(self, received: list[int], bar: ProgressBar) -> int:
        """Run the steps. Return the number of the signal that stopped them, or 0 if none did."""
        progress, callbacks, learner = self.progress, self.callbacks, self.learner
        callbacks.on_epoch_begin(progress.epochs)
        with self.stepping() as step:
            while True:
                callbacks.on_train_batch_begin(number := progress.steps_into_epoch)
                step()
                callbacks.on_train_batch_end(number, progress.mean_losses())
                own = self._seconds, max(received, default=0), learner.stop_training
                shared = self.team.gather(*own)
                progress.seconds, signal = float(shared[0, 0]), int(shared[:, 1].max())
                is_last = self._share_done >= 1 or bool(shared[0, 2])
                ends_epoch = is_last or progress.steps_into_epoch >= self.batches.steps_per_epoch
                if ends_epoch:
                    self._end_epoch()
                bar.show(self._share_done, progress.history)
                if ends_epoch or signal or time.monotonic() - self.saved_at > SAVING_SECONDS:
                    self._save()
                if ends_epoch:
                    # The epoch is saved by now, so a callback that fails loses nothing.
                    callbacks.on_epoch_end(progress.epochs - 1, _logs(progress.history[-1]))
                    is_last = bool(self.team.gather(learner.stop_training)[0, 0]) or is_last
                if is_last or signal:
                    return 0 if is_last else signal
                if ends_epoch:
                    callbacks.on_epoch_begin(progress.epochs)

    @property
    def _seconds(self) -> float:
        return time.monotonic() - self.origin

    @property
    def _share_done(self) -> float:
        return self.progress.share_done(self.recipe, self.batches.steps_per_epoch)

    def _step(self, batch: Batch) -> None:
        recipe = self.recipe
        if recipe.before_step(self.learner, self.progress.step):
            self.take_step = self.team.stepper(self.learner, self._check_memory)
        scale = self.progress.rate_scale(recipe, self.batches.steps_per_epoch)
        rates = recipe.learning_rate, recipe.critic_learning_rate
        for optimizer, rate in zip(self.learner.optimizers, rates, strict=False):
            optimizer.learning_rate = scale * rate
        with devices.explaining_failures(self._remedy_for_memory):
            losses = self.take_step(batch)
        self.progress.add_step(losses)
        if not all(map(math.isfinite, losses.values())):
            raise self._diverged("A loss")

    def _check_memory(self, graph: tf.Graph) -> None:
        self.traced_bytes, available = traced_bytes(graph), devices.memory_bytes()
        # A GPU raises an error when it runs out, but the system kills a process without a word.
        if available and self.traced_bytes > available and not devices.gpus():
            notify(
                f"A step needs about {self.traced_bytes / 2**30:.1f} GiB, and there are "
                f"{available / 2**30:.1f}, so the system may kill it. {self._remedy_for_memory}"
            )

    @property
    def _remedy_for_memory(self) -> str:
        share = self.recipe.batch_size // self.team.placement.replicas
        at_once = min(share, self.recipe.micro_batch_size or share)
        options = [f"--set micro_batch_size={at_once // 2}"] if at_once > 1 else []
        if self.recipe.has_setting("recompute") and not self.recipe.recompute:
            options.append("--set recompute=true")
        if not options:
            return "Stop other programs that share it, or start a run with a smaller width."
        return f"Add {' or '.join(options)}, which keeps the batch. {_RESUMING}"

    def _end_epoch(self) -> None:
        self._require_finite_weights()
        scores = self.scores()
        if not math.isfinite(scores["val_score"]):
            raise self._diverged("The validation score")
        self.progress.end_epoch(scores)

    def _save(self) -> None:
        self._require_finite_weights()
        if self.is_chief:
            checkpoint.save(self.run, self.learner, self.progress)
        self.saved_at = time.monotonic()

    def _require_finite_weights(self) -> None:
        if not all(np.isfinite(weight.numpy()).all() for weight in self.learner.weights):
            raise self._diverged("A weight")

    def _require_one_run(self) -> None:
        shared = self.team.gather(self.progress.step, int(self.run.identity()[:12], 16))
        if (shared != shared[0]).any():
            raise InputError(
                f"The workers differ in their data, their settings or what they see of "
                f"{self.run.path}. Give all the same command, on a shared file system."
            )

    def _diverged(self, what: str) -> TrainingDiverged:
        kept = "No epoch had finished, so there are no weights."
        if history := self.progress.history:
            kept = f"{self.run.path} keeps the weights of epoch {best_epoch(history)['epoch']:.0f}."
        if self.computed_on["precision"] != "float32":
            kept += f" Try --set precision=float32. {_RESUMING}"
        return TrainingDiverged(
            f"{what} turned NaN or infinite at step {self.progress.step}, and training stopped. "
            f"{kept} A new run can have a lower learning_rate."
        )


def _logs(row: dict[str, float]) -> dict[str, float]:
    """An epoch's row as Keras's callbacks expect it. They count the epochs themselves."""
    scores = {
        name: value for name, value in row.items() if name not in ("epoch", "steps", "seconds")
    }
    return scores | {"val_loss": row["val_score"]}


def _one_ahead(batches: BatchSource, first_step: int) -> Generator[Batch, None, None]:
    """Prepare each batch while the network trains on the previous one."""
    with ThreadPoolExecutor(1) as pool:
        ready = pool.submit(batches, first_step)
        for step in itertools.count(first_step + 1):
            batch, ready = ready.result(), pool.submit(batches, step)
            yield batch


def estimate(fitting: Fitting) -> xr.Dataset:
    """Train and score in memory alone, and scale up to what is left of the run."""
    recipe, progress, per_epoch = fitting.recipe, fitting.progress, fitting.batches.steps_per_epoch
    steps, spent = max(0, recipe.epochs * per_epoch - progress.step), progress.seconds
    with fitting.stepping() as step:
        step_seconds = _typical_seconds(step, _MOST_STEPS, fitting)
    if fitting.is_chief:
        print(f"A step takes {step_seconds:.3g} s. Scoring one epoch.", file=sys.stderr)
    scoring_seconds = _typical_seconds(fitting.scores, 1, fitting, may_skip_repeat=True)
    if recipe.minutes is not None:
        left = max(0, 60 * recipe.minutes - spent)
        steps = math.ceil(left / (step_seconds + scoring_seconds / per_epoch))
    epochs = math.ceil(steps / per_epoch)
    values = {
        "step_seconds": step_seconds,
        "scoring_seconds": scoring_seconds,
        "steps": steps,
        "epochs": epochs,
        "seconds": steps * step_seconds + epochs * scoring_seconds,
        "traced_bytes": fitting.traced_bytes,
    }
    return xr.Dataset(values | _peaks(), attrs=fitting.computed_on)


def _typical_seconds(
    action: Callable[[], object], most: int, fitting: Fitting, *, may_skip_repeat: bool = False
) -> float:
    """The median time, without the first call, which includes tracing."""

    def timed() -> float:
        started = time.monotonic()
        action()
        # All workers take the chief's time, so that they stop together.
        return float(fitting.team.gather(time.monotonic() - started)[0, 0])

    first = timed()
    if may_skip_repeat and first > 6 * _ENOUGH_SECONDS:
        return first
    seconds = [timed()]
    while len(seconds) < most and sum(seconds) < _ENOUGH_SECONDS:
        seconds.append(timed())
    return statistics.median(seconds)


def _peaks() -> dict[str, int]:
    peaks = {}
    if devices.gpus():
        peaks["gpu_bytes"] = tf.config.experimental.get_memory_info("GPU:0")["peak"]
    if sys.platform != "win32":
        import resource

        unit = 1 if sys.platform == "darwin" else 1024
        peaks["process_bytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return peaks
