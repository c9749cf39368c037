"""Keras's callbacks in `train`, and one that draws samples. Imports TensorFlow."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import keras
import xarray as xr

from rainscalegan import plots
from rainscalegan.baselines.downscaler import Downscaler
from rainscalegan.datasets.preparing import coarsen
from rainscalegan.downscaling.engine import downscale
from rainscalegan.fields.units import pretty
from rainscalegan.io.reader import as_field
from rainscalegan.nn.learner import Learner, LossLogger
from rainscalegan.runs.loading import load_model
from rainscalegan.utils.errors import InputError, require_whole_number, wrong_type
from rainscalegan.utils.files import PathLike

_MOST_ROWS = 8
_SET_RATES = keras.callbacks.LearningRateScheduler, keras.callbacks.ReduceLROnPlateau


def callback_list(
    callbacks: Sequence[Any], learner: Learner, downscaler: Downscaler, **params: Any
) -> keras.callbacks.CallbackList:
    """Set up callbacks as `fit` does. They find the run's method in `params["downscaler"]`."""
    for one in callbacks:
        if not isinstance(one, keras.callbacks.Callback):
            raise wrong_type("Each of callbacks", one, "a Keras callback")
        if isinstance(one, _SET_RATES):
            raise InputError(
                f"The recipe sets the learning rates at every step, so {type(one).__name__} would "
                "do nothing. Use the settings learning_rate and decay_share."
            )
    learner.stop_training = False
    return keras.callbacks.CallbackList(
        [LossLogger(), *callbacks], model=learner, downscaler=downscaler, verbose=0, **params
    )


class SamplePlotter(keras.callbacks.Callback):
    """Draws a few members beside the truth after each epoch, as `epoch_0001.png` and so on.

    It serves both `fit` and `train`. Every picture has the same noise, so it changes only with
    the weights, and training draws the same random numbers as without it.

    Args:
        truth: one to eight fine fields of rain, (time, y, x). They are coarsened for the input.
        folder: where the pictures go. It is made if need be.
        scaling: for `fit`, as for `load_model`. A recipe knows its own.
        static: likewise.
        members: how many members to draw for each field.
        every: the epochs between two pictures.

    Raises:
        InputError: if there are too many fields, or when training starts if the model cannot
            downscale them.

    Example:
        >>> import rainscalegan as rsg
        >>> truth = rsg.load_dataset("radar-sample").samples("validation")[:2]
        >>> plotter = rsg.SamplePlotter(truth, "samples", every=5)
        >>> plotter.path(epoch=5).as_posix()
        'samples/epoch_0005.png'
    """

    def __init__(
        self,
        truth: xr.DataArray,
        folder: PathLike,
        *,
        scaling: Any = None,
        static: Any = None,
        members: int = 3,
        every: int = 1,
    ) -> None:
        super().__init__()
        if not isinstance(truth, xr.DataArray):
            raise wrong_type("truth", truth, "fine rain as an xarray.DataArray, not yet scaled")
        if not isinstance(folder, str | os.PathLike):
            raise wrong_type("folder", folder, "a path")
        require_whole_number("members", members, 1, _MOST_ROWS)
        require_whole_number("every", every, 1, 10**6)
        self.truth = as_field(truth)
        if self.truth.ndim != 3 or len(self.truth) > _MOST_ROWS:
            raise InputError(f"Select at most {_MOST_ROWS} fields to draw, as in truth[:2].")
        self.folder, self.members, self.every = Path(folder), members, every
        self._options = {"scaling": scaling, "static": static}

    def path(self, epoch: int) -> Path:
        """The picture of an epoch, counted from 1."""
        return self.folder / f"epoch_{epoch:04d}.png"

    def on_train_begin(self, logs: Any = None) -> None:
        method: Any = self.params.get("downscaler") or load_model(self.model, **self._options)
        self._method = method
        if method.inputs or method.target is not None or method.time_factor > 1:
            raise InputError(f"SamplePlotter draws models of rain alone, and not {method.name}.")
        self._coarse = coarsen(self.truth, factor=method.factor)
        # A mistake should show now, and not after the first epoch.
        downscale(self._coarse[:1], method).load()

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        if (epoch + 1) % self.every:
            return
        fine = downscale(self._coarse, self._method, members=self.members).load()
        rows = [
            {"Coarse": self._coarse[step], "Truth": self.truth[step]}
            | {f"Member {number + 1}": member[step] for number, member in enumerate(fine)}
            for step in range(len(self.truth))
        ]
        labels = [f"Field {step + 1}" for step in range(len(rows))]
        figure = plots.rain_rows(rows, labels, pretty(self.truth.units))
        weights = self._method.generator.count_params()
        stamp = f"Model: {self._method.name}, with {weights:,} weights, after epoch {epoch + 1}."
        if source := self.truth.attrs.get("title") or self.truth.encoding.get("source"):
            stamp = f"Data: {Path(source).name}. {stamp}"
        plots.save(figure, self.path(epoch + 1), stamp)
