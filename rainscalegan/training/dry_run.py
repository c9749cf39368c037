"""Estimating a run's time and memory from a few steps. Imports TensorFlow."""

import math
import statistics
import sys
import time
from collections.abc import Callable

import tensorflow as tf
import xarray as xr

from rainscalegan import devices
from rainscalegan.training.fitting import Fitting

_MOST_STEPS = 30
_ENOUGH_SECONDS = 10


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
