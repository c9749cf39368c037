"""What users are told about their devices. The GPU is a mock; TensorFlow's report is real."""

import json
import os
import subprocess
import warnings

import pytest
import tensorflow as tf
import xarray as xr

from rainscalegan import InputWarning, load_model, train
from rainscalegan.nn import devices
from rainscalegan.nn.learner import Learner
from rainscalegan.runs import generator
from tests.loopback import TOKEN
from tests.support import command
from tests.trainings import tiny_training

pytestmark = pytest.mark.skipif(bool(devices.gpus()), reason="these need a machine without a GPU")


@pytest.fixture
def card(monkeypatch, tmp_path):
    """An `nvidia-smi` that lists a card, on a machine without its driver."""
    (program := tmp_path / "nvidia-smi").write_text("#!/bin/sh\necho 'GPU 0: Mock A1 (UUID: x)'\n")
    program.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    devices.nvidia_cards.cache_clear()
    yield
    devices.nvidia_cards.cache_clear()


def failing_step(monkeypatch, error):
    def fail(*_):
        raise error

    monkeypatch.setattr(Learner, "train_step", fail)


@pytest.mark.slow
@pytest.mark.skipif(not tf.test.is_built_with_cuda(), reason="TensorFlow is built without CUDA")
def test_an_unusable_gpu_is_reported_with_tensorflows_cause(card, tmp_path, monkeypatch, capsys):
    with pytest.warns(InputWarning, match=r"(?s)Mock A1, but TensorFlow cannot.*libcuda\.so\.1"):
        train(output=tmp_path / "run", **tiny_training("vdsr"))
    assert command("doctor") == 1
    assert "libcuda.so.1" in capsys.readouterr().err
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "-1")
    assert command("doctor") == 0


def test_a_card_without_a_driver_is_found_on_the_bus(monkeypatch, tmp_path):
    for name, kind in (("card", "0x030200"), ("its-sound", "0x040300")):
        (tmp_path / name).mkdir()
        (tmp_path / name / "vendor").write_text("0x10de\n")
        (tmp_path / name / "class").write_text(kind)
    monkeypatch.setattr(devices, "_PCI", tmp_path)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert len(devices.nvidia_cards.__wrapped__()) == 1


@pytest.mark.parametrize("options", [{"size": "full"}, {"devices": 2}])
def test_options_for_gpus_warn_before_the_data_are_read(options, tmp_path):
    cause = pytest.raises(InputWarning, match=f"--{min(options)} .* is meant for GPUs")
    with warnings.catch_warnings(action="error", category=InputWarning), cause:
        train(tmp_path / "absent.nc", tmp_path / "run", **options)


def test_the_device_and_precision_are_printed_and_recorded(conserving_run, tmp_path, capsys):
    provenance = json.loads((conserving_run / "run.json").read_text())["provenance"]
    assert (provenance["device"][:5], provenance["precision"]) == ("CPU (", "float32")
    coarse, fine = tmp_path / "coarse.nc", tmp_path / "fine.nc"
    assert command("coarsen", conserving_run.parent / "fine.nc", "--factor=4", "-o", coarse) == 0
    assert command("downscale", coarse, "--model", conserving_run, "-o", fine) == 0
    assert f"Downscaling on {provenance['device']}, in float32." in capsys.readouterr().err
    assert xr.load_dataset(fine).pr.attrs["device"] == provenance["device"]
    assert os.environ["TF_FORCE_GPU_ALLOW_GROWTH"] == "true"


def test_doctor_says_that_a_token_is_set_and_never_shows_it(cds, capsys, monkeypatch):
    assert command("doctor") == 0
    said = "".join(capsys.readouterr())
    assert "set in CDSAPI_KEY" in said and TOKEN not in said
    assert all(part in said for part in (tf.__version__, "era5", os.environ["RAINSCALEGAN_CACHE"]))
    monkeypatch.setenv("CDSAPI_KEY", f"123:{TOKEN}")
    monkeypatch.setenv("RAINSCALEGAN_CACHE", f"{__file__}/cache")
    assert command("doctor") == 1
    said = "".join(capsys.readouterr())
    assert "old UID:key" in said and "cannot be written" in said and TOKEN not in said


def test_running_out_of_memory_names_the_remedy(tmp_path, monkeypatch, capsys):
    failing_step(monkeypatch, tf.errors.ResourceExhaustedError(None, None, "OOM when allocating"))
    assert command("train", "synthetic-hindcast", "--recipe=vdsr", "-o", tmp_path / "run") == 1
    error = capsys.readouterr().err.splitlines()[-1]
    assert "ran out of memory" in error and "--set micro_batch_size=8," in error


def test_a_step_too_large_for_the_machine_warns_before_it_runs(tmp_path, monkeypatch):
    monkeypatch.setattr(devices, "memory_bytes", lambda: 1000)
    cause = pytest.raises(InputWarning, match=r"may kill it.*micro_batch_size=2")
    with warnings.catch_warnings(action="error", category=InputWarning), cause:
        train(output=tmp_path / "run", **tiny_training("vdsr"))


def test_a_broken_cudnn_is_one_message(monkeypatch):
    monkeypatch.setattr(devices, "gpus", lambda: ["Mock A1"])
    log = "E0 cuda_dnn.cc:1] Loaded runtime CuDNN library: 8 but mismatch\nI0 other.cc:2] fine"
    trial = subprocess.CompletedProcess([], 1, "", log)
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: trial)
    monkeypatch.setattr(devices, "gpu_complaints", devices.gpu_complaints.__wrapped__)
    cause = pytest.raises(OSError, match=r"failed: DNN library.*\n  Loaded runtime CuDNN.*\n`rain")
    with cause, devices.explaining_failures(""):
        raise tf.errors.FailedPreconditionError(None, None, "At node\nDNN library failed")


@pytest.fixture
def capability(monkeypatch):
    """Sets a mock card's compute capability. Its trial step fails, and the timeouts are kept."""

    def fail(*_, timeout, **__):
        timeouts.append(timeout)
        return subprocess.CompletedProcess([], 1, "", "E0 cuda_dnn.cc:1] cuDNN launch failed")

    def set_to(*number):
        details = [{"device_name": "Mock A1", "compute_capability": number}]
        monkeypatch.setattr(devices, "_details", lambda: details)
        return timeouts

    timeouts = []
    monkeypatch.setattr(subprocess, "run", fail)
    monkeypatch.setattr(devices, "nvidia_cards", lambda: ["Mock A1"])
    monkeypatch.setattr("platform.platform", lambda: "Linux")
    for name in ("gpu_complaints", "warn_of_compiling"):
        monkeypatch.setattr(devices, name, getattr(devices, name).__wrapped__)
    return set_to


@pytest.mark.parametrize(("number", "is_old"), [((6, 0), True), ((7, 0), True), ((7, 5), False)])
def test_an_old_card_that_fails_is_told_which_cudnn_serves_it(capability, capsys, number, is_old):
    capability(*number)
    assert command("doctor") == 1
    said = capsys.readouterr().err
    assert "cuDNN launch failed" in said and ("nvidia-cudnn-cu12==9.10" in said) == is_old
    assert "30 minutes" not in said


def test_a_new_card_is_warned_of_compiling_and_given_the_time(capability, capsys):
    timeouts = capability(12, 0)
    command("doctor")
    assert "30 minutes or more" in capsys.readouterr().err and min(timeouts) > 30 * 60
    generator._built.cache_clear()
    with pytest.warns(InputWarning, match="30 minutes or more"):
        load_model("radar-conserving")


@pytest.mark.slow
def test_the_trial_notices_a_device_without_pooling(monkeypatch):
    broken = "import tensorflow as tf\ntf.nn.avg_pool2d = lambda *_: exit('pooling failed')\n"
    monkeypatch.setattr(devices, "_TRIAL", broken + devices._TRIAL)
    assert "pooling failed" in devices.gpu_complaints.__wrapped__("CPU", width=16)


@pytest.mark.slow
def test_the_trial_step_passes_on_a_device_that_works():
    assert devices.gpu_complaints("CPU", width=16) == ""


def test_a_gpu_that_fails_while_the_networks_are_built_is_explained(tmp_path, monkeypatch):
    def fail(*_):
        raise tf.errors.UnknownError(None, None, "JIT compilation failed.")

    monkeypatch.setattr(devices, "gpus", lambda: ["Mock A1"])
    monkeypatch.setattr(devices, "gpu_complaints", lambda: "libdevice not found")
    monkeypatch.setattr("rainscalegan.nn.convolutions._stock", fail)
    with pytest.raises(OSError, match="libdevice not found"):
        train(output=tmp_path / "run", **tiny_training("vdsr"))
    generator._built.cache_clear()
    with pytest.raises(OSError, match="libdevice not found"):
        load_model("radar-conserving")


@pytest.mark.slow
def test_a_dry_run_estimates_what_is_left_and_writes_nothing(tmp_path, capsys):
    options = tiny_training("vdsr") | {"output": tmp_path / "run", "resume": True}
    new = train(**options, dry_run=True)
    assert not list(tmp_path.iterdir())
    assert (new.steps, new.epochs, new.precision) == (6, 2, "float32")
    assert new.seconds == 6 * new.step_seconds + 2 * new.scoring_seconds
    assert 0 < new.traced_bytes < new.process_bytes
    train(**options)
    before = {path: path.read_bytes() for path in tmp_path.glob("run/*")}
    assert train(**options | {"epochs": 7}, dry_run=True).steps == 15
    assert before == {path: path.read_bytes() for path in tmp_path.glob("run/*")}
    line = "train", "synthetic-hindcast", "--recipe=vdsr", "--minutes=600", "--dry-run"
    assert command(*line, "-o", tmp_path / "other") == 0
    assert "10.0 hours" in capsys.readouterr().out
