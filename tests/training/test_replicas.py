"""Training under tf.distribute, on two virtual devices and on two loopback workers."""

import json
import signal

import numpy as np
import pandas as pd
import pytest

from rainscalegan import InputError, coarsen, downscale, train
from rainscalegan.training.placement import Placement
from tests.programs import run_program
from tests.programs.replicas import with_sgd
from tests.support import rain
from tests.trainings import tiny_training


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    run = tmp_path_factory.mktemp("alone")
    train(output=run, **with_sgd())
    return run


@pytest.fixture(scope="module")
def devices(tmp_path_factory):
    folder = tmp_path_factory.mktemp("devices")
    return folder, run_program("replicas", "devices", folder)


@pytest.fixture(scope="module")
def workers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("workers")
    return folder, run_program("replicas", "workers", folder, namespaces=["net"])


@pytest.mark.slow
@pytest.mark.parametrize("team", ["devices", "workers"])
def test_two_halves_of_a_batch_take_the_step_of_the_whole(team, alone, request):
    run = request.getfixturevalue(team)[0] / "sgd"
    shared, whole = (
        pd.read_csv(one / "history.csv").drop(columns="seconds") for one in (run, alone)
    )
    pd.testing.assert_frame_equal(shared, whole, rtol=1e-4)
    with np.load(run / "checkpoint.npz") as ours, np.load(alone / "checkpoint.npz") as expected:
        for name in set(expected) - {"progress"}:
            np.testing.assert_allclose(ours[name], expected[name], rtol=1e-3, atol=1e-7)


@pytest.mark.slow
def test_devices_keep_equal_weights_and_draw_their_own_noise(devices):
    folder, report = devices
    assert len(report["digests"]) == 4
    assert all(first == second for first, second in report["digests"].values())
    assert 0.2 < np.equal(*report["draws"]).mean() < 0.8
    assert downscale(coarsen(rain((2, 16, 24)), factor=4), folder / "paper").notnull().all()


@pytest.mark.slow
def test_an_overflow_on_one_device_skips_the_step_on_both(devices):
    overflow = devices[1]["overflow"]
    assert (overflow["scale_ratio"], overflow["is_skipped"]) == (0.5, True)
    assert len(set(overflow["digests"])) == 1


@pytest.mark.slow
def test_workers_stop_together_keep_equal_weights_and_only_the_chief_writes(workers):
    chief, other = workers[1]
    assert chief["digests"] == other["digests"]
    assert chief["status"] == other["status"] == 143
    assert chief["writes"] > other["writes"] == 0
    assert "workers differ" in chief["refusal"] == other["refusal"]


@pytest.mark.slow
def test_ctrl_c_ends_a_worker_that_waits_for_the_others(tmp_path):
    assert run_program("replicas", "waiting", tmp_path, namespaces=["net"]) == -signal.SIGINT


def config(cluster, kind="worker", index=0):
    return json.dumps({"cluster": cluster, "task": {"type": kind, "index": index}})


PAIR = ["127.0.0.1:1", "127.0.0.1:2"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (" ", Placement(2)),
        (config({"worker": PAIR}), Placement(2, 2, True)),
        (config({"worker": PAIR}, index=1), Placement(2, 2, False)),
        (config({"worker": PAIR, "chief": PAIR[:1]}), Placement(2, 3, False)),
        (config({"worker": PAIR, "chief": PAIR[:1]}, "chief"), Placement(2, 3, True)),
    ],
)
def test_the_chief_is_the_one_that_tensorflow_takes(text, expected, monkeypatch):
    monkeypatch.setenv("TF_CONFIG", text)
    assert Placement.from_environment(2) == expected


@pytest.mark.parametrize(
    ("text", "devices", "cause"),
    [
        ("{'cluster': 1}", 1, "TF_CONFIG cannot be used"),
        ('{"cluster": {}}', 1, "lacks 'task'"),
        (config({"worker": PAIR}, index=2), 1, "no worker 2"),
        (config({"worker": PAIR, "ps": PAIR}), 1, "not ps"),
        (config({"worker": ["node"]}), 1, "HOST:PORT"),
        ("", 0, "devices must be"),
        ("", 3, "batch of 4 cannot be shared evenly by 3 devices. Use --set batch_size=6"),
        ("", 2, "already started|GPU"),
    ],
)
def test_refusals(text, devices, cause, alone, tmp_path, monkeypatch):
    monkeypatch.setenv("TF_CONFIG", text)
    with pytest.raises(InputError, match=cause):
        train(output=tmp_path / "run", devices=devices, **tiny_training("vdsr"))
    assert not (tmp_path / "run").exists()
