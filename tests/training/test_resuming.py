import os
import shutil
import signal

import numpy as np
import pytest

from rainscalegan import InputError, load_model, train
from rainscalegan.runs.folder import RunFolder
from rainscalegan.training import checkpoint, trainer
from rainscalegan.training.checkpoint import Progress
from tests.programs import run_program
from tests.support import command, rain, weather
from tests.trainings import assert_same_run, tiny_training


def signal_after(monkeypatch, step, *numbers):
    add_step = Progress.add_step

    def add_and_signal(self, losses):
        add_step(self, losses)
        for number in numbers * (self.step == step):
            os.kill(os.getpid(), number)

    monkeypatch.setattr(Progress, "add_step", add_and_signal)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("recipe", "step", "number"),
    [
        ("paper", 4, signal.SIGTERM),
        ("conserving", 4, signal.SIGINT),
        ("stochastic", 2, signal.SIGTERM),
        ("spategan", 4, signal.SIGINT),
        ("vdsr", 3, signal.SIGTERM),
        ("vdsd", 1, signal.SIGINT),
        ("copula", 4, signal.SIGTERM),
    ],
)
def test_a_signal_saves_and_the_resumed_run_equals_an_unbroken_one(
    recipe, step, number, tmp_path, monkeypatch, capsys
):
    options, before = tiny_training(recipe), signal.getsignal(number)
    train(output=tmp_path / "whole", **options)
    signal_after(monkeypatch, step, number)
    with pytest.raises(KeyboardInterrupt if number == signal.SIGINT else SystemExit):
        train(output=tmp_path / "parts", **options)
    assert f"Saved at step {step};" in capsys.readouterr().err
    assert signal.getsignal(number) == before
    train(output=tmp_path / "parts", resume=True, **options)
    assert_same_run(tmp_path / "parts", tmp_path / "whole")


@pytest.mark.slow
def test_a_run_continues_in_another_precision_with_its_optimisers(tmp_path):
    options = tiny_training("esrgan") | {"resume": True}
    options["settings"] |= {"decay_share": 0, "steps_per_epoch": 12}
    for epochs, precision in enumerate(["float32", "float16", "float32"], 1):
        options["settings"] |= {"precision": precision, "recompute": epochs == 3}
        train(output=tmp_path / "parts", **options | {"epochs": epochs})
    stretches = RunFolder.open(tmp_path / "parts").provenance["stretches"]
    assert [(one["first_step"], one["precision"][-2:]) for one in stretches] == [
        (0, "32"),
        (12, "16"),
        (24, "32"),
    ]
    with np.load(tmp_path / "parts/checkpoint.npz") as stored:
        counts = [one for one in stored.values() if one.dtype.kind == "i" and not one.ndim]
    assert sum(24 < count <= 36 for count in counts) == 2, "both optimisers kept counting"


def test_a_second_ctrl_c_does_not_wait(tmp_path, monkeypatch):
    signal_after(monkeypatch, 2, signal.SIGINT, signal.SIGINT)
    with pytest.raises(KeyboardInterrupt):
        train(output=tmp_path / "run", **tiny_training("vdsr"))
    assert set(contents(tmp_path / "run")) == {"run.json", "scaling.json"}


def test_a_long_epoch_is_saved_on_the_way(tmp_path, monkeypatch):
    steps = []
    monkeypatch.setattr("rainscalegan.training.fitting.SAVING_SECONDS", 0)
    monkeypatch.setattr(checkpoint, "save", lambda *parts: steps.append(parts[-1].step))
    train(output=tmp_path / "run", **tiny_training("vdsr"))
    assert steps == [1, 2, 3, 4, 5, 6]


def test_a_checkpoint_restores_the_files_that_were_to_follow_it(tmp_path):
    options = tiny_training("vdsr") | {"epochs": 1}
    train(output=tmp_path / "whole", **options)
    lost = shutil.ignore_patterns("history.csv", "*.h5")
    shutil.copytree(tmp_path / "whole", tmp_path / "cut", ignore=lost)
    with pytest.raises(InputError, match="--resume"):
        load_model(tmp_path / "cut")
    train(output=tmp_path / "cut", resume=True, **options)
    assert_same_run(tmp_path / "cut", tmp_path / "whole")


@pytest.mark.slow
def test_twenty_kills_cost_no_checkpoint_and_leave_nothing_half_written(tmp_path):
    report = run_program("killing", tmp_path)
    assert len(report["saved_steps"]) == 20
    assert report["saved_steps"] == sorted(report["saved_steps"])
    assert report["saved_steps"][-1] > 0 and report["kills_while_saving"] > 0
    assert_same_run(tmp_path / "killed", tmp_path / "whole")
    assert set(contents(tmp_path / "killed")) == set(contents(tmp_path / "whole"))
    assert set(report["outputs"]) <= {"old", "new", "aside"}
    assert report["kills_while_writing"] > 0
    assert report["terminated"] == {"status": 143, "scratch": []}


@pytest.mark.slow
def test_a_full_disk_costs_no_checkpoint_and_no_output(tmp_path):
    report = run_program("full_disk", tmp_path, namespaces=["mount"])
    assert len(report) > 10
    for attempt in report:
        assert (attempt["status"], attempt["is_unchanged"]) == (1, True), attempt
        assert attempt["error"].endswith("is full. Free some space, or write elsewhere."), attempt
    assert_same_run(tmp_path / "resumed", tmp_path / "whole")


@pytest.mark.slow
@pytest.mark.parametrize("resume", [[], ["--resume"]])
def test_a_second_trainer_is_refused(resume, conserving_run, fine_file, tmp_path, capsys):
    run = shutil.copytree(conserving_run, tmp_path / "run")
    for folder in (run, tmp_path / "new"):
        with trainer.reserved(folder):
            before = contents(folder)
            assert command("train", fine_file, "-o", folder, *resume) == 2
            assert "another process" in capsys.readouterr().err
            assert contents(folder) == before


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"resume": False}, "Add --resume"),
        ({"seed": 1}, "change to seed"),
        ({"recipe": "paper"}, "change to name"),
        ({"settings": {"width": 32, "depth": 2}}, "change to width, depth"),
        ({"data": rain((60, 16, 24), seed=1)}, "change to the data"),
        ({"static": weather()[["orog"]]}, "change to the static fields"),
    ],
)
def test_a_run_is_neither_overwritten_nor_changed(changes, cause, conserving_run, fine_file):
    before = contents(conserving_run)
    with pytest.raises(InputError, match=cause):
        train(**{"data": fine_file, "output": conserving_run, "resume": True} | changes)
    assert contents(conserving_run) == before


@pytest.mark.slow
def test_other_static_fields_are_refused(tmp_path):
    options = tiny_training("conserving") | {"output": tmp_path, "static": weather()[["orog"]]}
    options["settings"]["critic_updates"] = 0
    train(**options | {"epochs": 1})
    with pytest.raises(InputError, match="change to the static fields"):
        train(**options | {"static": options["static"] ** 2}, resume=True)
    assert len(RunFolder.open(tmp_path).read_history()) == 1


@pytest.mark.parametrize("name", ["run.json", "generator.weights.h5", "notes.txt"])
def test_a_folder_of_other_things_is_left_alone(name, fine_file, tmp_path):
    (folder := tmp_path / "mine").mkdir()
    (folder / name).write_text("mine")
    with pytest.raises(InputError, match="no checkpoint"):
        train(fine_file, folder, resume=True)
    assert contents(folder) == {name: b"mine"}
