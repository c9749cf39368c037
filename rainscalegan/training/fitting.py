"""Running Keras's `fit` for a run folder."""

import sys

import numpy as np
import tensorflow as tf

from rainscalegan.data.datasets import Dataset
from rainscalegan.training.assembly import as_network, as_stream, build_gan
from rainscalegan.training.batches import BatchSource
from rainscalegan.training.callbacks import FreezeStatistics, Recorder, Schedule
from rainscalegan.training.checkpoint import restore_checkpoint
from rainscalegan.training.epoch_scores import scores_for
from rainscalegan.training.recipes import PaperRecipe
from rainscalegan.training.run_folder import History, RunFolder


def fit(
    run: RunFolder,
    dataset: Dataset,
    batches: BatchSource,
    *,
    resume: bool,
    started: float,
) -> History:
    recipe = run.recipe
    gan = build_gan(recipe, run.encoding, batches.shape)
    history: History = []
    if resume:
        history = run.read_history()[: restore_checkpoint(gan, run.checkpoint)]
    elif dataset.static is not None and run.encoding.static is None:
        gan.generator.domain.static.assign(np.moveaxis(dataset.static.to_dataarray().values, 0, -1))
    schedule = Schedule(recipe, batches.steps_per_epoch, history, started)
    if history and schedule.share_done >= 1:
        return history
    run.provenance["versions"]["tensorflow"] = tf.__version__
    run.provenance["precision"] = gan.generator.compute_dtype
    run.write_description()

    scores = scores_for(dataset, recipe, as_network(run, gan.generator))
    callbacks = [schedule, Recorder(run, scores, schedule, history)]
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
