"""Starting a run from another's weights."""

import hashlib
import json

import numpy as np
import pandas as pd
import pytest

import rainscalegan as rsg
from tests.support import command, rain, saved
from tests.trainings import assert_same_run

OTHER = 5 * rain((30, 16, 24), seed=3)
OTHER.attrs["units"] = "mm day-1"
QUICK = {"steps_per_epoch": 3, "decay_share": 0}


def members(run):
    return rsg.downscale(rsg.coarsen(OTHER[:2], factor=4), run, members=2).values


@pytest.mark.slow
def test_the_parent_is_kept_if_training_does_harm(conserving_run, tmp_path, capsys):
    run, data = tmp_path / "run", saved(OTHER, tmp_path / "other.nc")
    harm = "--set=learning_rate=0.5", "--set=steps_per_epoch=3", "--set=decay_share=0"
    assert command("train", data, "-o", run, "--from", conserving_run, "--epochs=1", *harm) == 0
    assert "kept epoch 0 of 1" in capsys.readouterr().out
    np.testing.assert_array_equal(members(run), members(conserving_run))
    history = pd.read_csv(run / "history.csv")
    assert history.epoch.tolist() == [0, 1] and history.steps.tolist() == [0, 3]
    assert history.generator_loss.isna().tolist() == [True, False]
    parent = json.loads((run / "run.json").read_text())["provenance"]["parent"]
    weights = (conserving_run / "generator.weights.h5").read_bytes()
    assert parent["weights"] == hashlib.sha256(weights).hexdigest()


@pytest.mark.slow
def test_it_keeps_the_scaling_and_resumes(paper_run, tmp_path):
    options = {"parent": paper_run, "settings": QUICK}
    rsg.train(OTHER, tmp_path / "whole", epochs=2, **options)
    rsg.train(OTHER, tmp_path / "run", epochs=1, **options)
    history = rsg.train(OTHER, tmp_path / "run", epochs=2, resume=True, **options)
    assert history.epoch.values.tolist() == [0, 1, 2]
    assert_same_run(tmp_path / "run", tmp_path / "whole")
    ours, theirs = (rsg.load_model(run).scaling for run in (tmp_path / "run", paper_run))
    np.testing.assert_array_equal(ours.fine.width, theirs.fine.width)
    with pytest.raises(rsg.InputError, match="was not started from"):
        rsg.train(OTHER, tmp_path / "run", parent="radar-conserving", resume=True)


@pytest.mark.slow
def test_the_default_model_stays_portable_on_a_long_record(tmp_path):
    settings = QUICK | {"critic_updates": 0, "batch_size": 2}
    rsg.train(rain((500, 16, 16)), tmp_path, parent="radar-conserving", epochs=1, settings=settings)
    assert rsg.downscale(rain((1, 3, 5)), tmp_path).shape == (1, 1, 24, 40)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"parent": "radar-conserving", "factor": 4}, "has the factor 8, not 4"),
        ({"parent": "radar-conserving", "recipe": "paper"}, "has the recipe conserving"),
        ({"parent": "radar-paper"}, "tied to another grid"),
        ({"parent": "rainfarm"}, "no weights"),
        ({"parent": "absent"}, "no such run folder"),
        ({"parent": "radar-conserving", "settings": {"width": 16}}, "do not fit"),
    ],
)
def test_a_parent_that_does_not_suit(options, cause, tmp_path):
    with pytest.raises(rsg.InputError, match=cause):
        rsg.train(OTHER, tmp_path / "run", **options)
    assert not (tmp_path / "run/run.json").exists()
