"""Running Keras's `fit` for a run folder."""

import sys

import numpy as np
import tensorflow as tf
import xarray as xr

from rainscalegan.data.datasets import Dataset
from rainscalegan.training.assembly import as_stream, build_gan
from rainscalegan.training.batches import Batches
from rainscalegan.training.callbacks import FreezeStatistics, Recorder, Schedule
from rainscalegan.training.checkpoint import restore_checkpoint
from rainscalegan.training.network import Network
from rainscalegan.training.recipes import PaperRecipe
from rainscalegan.training.run_folder import History, RunFolder


def fit(
    run: RunFolder,
    dataset: Dataset,
    batches: Batches,
    static: xr.Dataset | None,
    *,
    resume: bool,
    started: float,
) -> History:
    recipe = run.recipe
    gan = build_gan(recipe, run.encoding, batches.shape)
    history: History = []
    if resume:
        history = run.read_history()[: restore_checkpoint(gan, run.checkpoint)]
    elif static is not None:
        gan.generator.domain.static.assign(
            np.stack([field.values for field in static.values()], axis=-1)
        )
    schedule = Schedule(recipe, batches.steps_per_epoch, history, started)
    if history and schedule.share_done >= 1:
        return history
    run.provenance["versions"]["tensorflow"] = tf.__version__
    run.provenance["precision"] = gan.generator.compute_dtype
    run.write_description()

    network = Network.of(run.name, recipe.factor, gan.generator, run.encoding)
    callbacks = [schedule, Recorder(run, dataset, network, schedule, history)]
    if isinstance(recipe, PaperRecipe) and recipe.freeze_statistics_after is not None:
        callbacks.append(FreezeStatistics(schedule, recipe.freeze_statistics_after))
    try:
        gan.fit(
            as_stream(batches, schedule.step),
            initial_epoch=len(history),
            epochs=sys.maxsize,  # The schedule ends the run.
            steps_per_epoch=batches.steps_per_epoch,
            callbacks=callbacks,
            shuffle=False,
            verbose=0,
        )
    finally:
        schedule.close()
    return history
