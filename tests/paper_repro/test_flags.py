"""The flags of `python -m paper_repro` that choose the models and their members."""

import json
import shutil

import numpy as np
import pytest

from paper_repro import reference
from paper_repro.gallery import write_gallery
from paper_repro.iotti2025.experiment import GAN, RAINFARM, Experiment
from paper_repro.options import Options, build_parser
from paper_repro.running import run, scripts_of
from rainscalegan import InputError


def options_of(*words):
    return Options.from_arguments(build_parser("").parse_args(list(map(str, words))))


@pytest.fixture
def trainings(paper_run, monkeypatch):
    """The settings of each training that is asked for. A copy of a finished run stands in."""
    asked = []

    def train(_, path, *, size, settings, **__):
        asked.append(settings | {"size": size})
        shutil.copytree(paper_run, path)

    monkeypatch.setattr("rainscalegan.train", train)
    return asked


@pytest.mark.slow
def test_seed_and_set_reach_the_training_and_only_retrain_repeats_it(fine_file, trainings):
    line = "--data", fine_file, "--seed", 7, "--set", "epochs=3", "--size", "small"
    first, again, anew = (
        Experiment(options_of(*line, *more)).run.path for more in ((), (), ("--retrain",))
    )
    assert first == again != anew
    assert [(one["seed"], one["epochs"], one["size"]) for one in trainings] == [(7, 3, "small")] * 2


def test_size_chooses_the_recipe_and_must_be_the_runs(fine_file, trainings):
    with pytest.raises(InputError, match="has size small"):
        Experiment(options_of("--data", fine_file, "--size", "full"))
    assert (trainings[0]["size"], trainings[0]["width"]) == ("full", 512)


def test_trainings_is_the_number_of_seeds(fine_file, trainings):
    experiment = Experiment(options_of("--data", fine_file, "--trainings", 2))
    for repeat in range(experiment.options.seed_count):
        experiment.run_of(GAN, repeat)
    assert [one["seed"] for one in trainings] == [0, 1]


def test_noise_seed_draws_other_members_and_trains_nothing(fine_file, trainings):
    first, same, other = (
        Experiment(options_of("--data", fine_file, "--noise-seed", seed)).ensemble(RAINFARM)
        for seed in (0, 0, 1)
    )
    assert np.array_equal(first, same) and not np.allclose(first, other)
    assert len(trainings) == 1


def test_write_reference_writes_numbers_and_no_figure(tmp_path, monkeypatch):
    written = {}
    monkeypatch.setattr(reference, "write", written.__setitem__)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "-1")
    (script,) = (one for one in scripts_of("iotti2025") if one.path.stem.startswith("fig04"))
    assert run([script], options_of("--write-reference", "--out", tmp_path / "figures")) == 0
    ((place, record),) = written.items()
    assert not reference.differences(reference.find(place, record), json.loads(json.dumps(record)))
    assert not (tmp_path / "figures").exists()
    with pytest.raises(InputError, match="default models and seeds"):
        options_of("--write-reference", "--seed", 1)


@pytest.mark.slow
def test_folder_names_the_page_and_its_commands_still_name_the_data(tmp_path, capsys):
    (script,) = (one for one in scripts_of("iotti2025") if one.path.stem.startswith("figE2"))
    flags = "--data", "radar-sample", "--folder", "mine", "--out", tmp_path, "--recompute"
    assert run([script], options_of(*flags)) == 0
    assert "agrees: 1." in capsys.readouterr().err
    write_gallery(tmp_path)
    page = (tmp_path / "iotti2025/mine/README.md").read_text()
    assert "figE2_critic.py --data radar-sample --folder mine` (" in page
    with pytest.raises(InputError, match="plain name"):
        options_of("--folder", "../up")
