"""Train on two replicas: `devices` of one process, or `workers` of a loopback cluster."""

import fcntl
import hashlib
import json
import os
import signal
import socket
import struct
import subprocess
import sys
import time
from pathlib import Path

from rainscalegan import train
from rainscalegan.training.checkpoint import Progress
from rainscalegan.training.placement import Placement
from rainscalegan.training.trainer import workers_for
from tests.trainings import tiny_training

_SET_FLAGS, _UP = 0x8914, 0x1


def with_sgd():
    """It draws no noise, and unlike Adam's, its steps grow with the loss."""
    options = tiny_training("vdsr")
    options["settings"] |= {"optimizer": "sgd", "learning_rate": 0.05, "decay_share": 0}
    return options


def watch_learners():
    from rainscalegan.training import fitting

    learners, build = [], fitting.build_learner
    fitting.build_learner = lambda *parts: learners.append(build(*parts)) or learners[-1]
    return learners


def digests(learner, team):
    """Of all that each local replica holds."""
    from rainscalegan.training.checkpoint import learner_state

    copies = [team.strategy.experimental_local_results(v.value) for v in learner_state(learner)]
    return [
        hashlib.sha256(b"".join(copy.numpy().tobytes() for copy in own)).hexdigest()
        for own in zip(*copies, strict=True)
    ]


def join_team(devices):
    return workers_for(Placement.from_environment(devices))


def on_devices(folder):
    team, learners, report = join_team(2), watch_learners(), {"digests": {}}
    for recipe in ("paper", "conserving", "stochastic", "spategan"):
        options = tiny_training(recipe) | {"epochs": 1}
        if recipe == "stochastic":
            options["settings"] = options["settings"] | {
                "batch_size": 4,
                "micro_batch_size": 1,
                "recompute": True,
            }
        train(output=folder / recipe, devices=2, **options)
        report["digests"][recipe] = digests(learners[-1], team)
    train(output=folder / "sgd", devices=2, **with_sgd())
    return report | {"draws": draws(team), "overflow": overflow(folder, team, learners)}


def draws(team):
    import keras

    from rainscalegan.nn.layers import Dropout

    with team.strategy.scope():
        dropout = Dropout(0.5)
    kept = team.strategy.run(lambda: dropout(keras.ops.ones(64), training=True))
    return [own.numpy().tolist() for own in kept.values]


def overflow(folder, team, learners):
    """The loss scale and the weights around a step whose second half alone overflows."""
    import numpy as np

    options = with_sgd() | {"epochs": 1}
    options["settings"] |= {"precision": "float16", "loss": "l1"}
    train(output=folder / "float16", devices=2, **options)
    learner = learners[-1]
    optimizer = learner.generator_optimizer
    inputs, ones = np.ones((4, 1, 5, 6, 1), "float32"), np.ones((4, 5, 6, 1), "float32")
    inputs[2:] = 6e4
    before = float(optimizer.dynamic_scale.numpy()), [one.tolist() for one in learner.get_weights()]
    team.stepper(learner)(({"inputs": inputs, "valid": ones}, ones))
    return {
        "scale_ratio": float(optimizer.dynamic_scale.numpy()) / before[0],
        "is_skipped": [one.tolist() for one in learner.get_weights()] == before[1],
        "digests": digests(learner, team),
    }


def as_worker(folder, index):
    team, learners, written = join_team(1), watch_learners(), set()
    sys.addaudithook(
        lambda event, parts: event in ("os.mkdir", "os.rename") and written.add(str(parts[0]))
    )
    add_step = Progress.add_step

    def add_and_signal(self, losses):
        add_step(self, losses)
        if (index, self.step) == (1, 4):
            os.kill(os.getpid(), signal.SIGTERM)

    Progress.add_step, status = add_and_signal, None
    try:
        train(output=folder / "sgd", **with_sgd())
    except SystemExit as stop:
        status = stop.code
    Progress.add_step = add_step
    train(output=folder / "sgd", resume=True, **with_sgd())
    train(output=folder / "paper", **tiny_training("paper") | {"epochs": 1})
    report = {"status": status, "digests": digests(learners[-1], team)}
    try:
        train(output=folder / "mixed", seed=index, **with_sgd())
    except ValueError as error:
        report["refusal"] = str(error)
    return report | {"writes": sum(path.startswith(str(folder)) for path in written)}


def start_worker(index, *arguments):
    """TensorFlow listens on every interface, so this runs in a network that has only loopback."""
    assert [name for _, name in socket.if_nameindex()] == ["lo"]
    with socket.socket() as any_socket:
        fcntl.ioctl(any_socket, _SET_FLAGS, struct.pack("16sH22x", b"lo", _UP))
    cluster = {"worker": ["127.0.0.1:23456", "127.0.0.1:23457"]}
    direct = {key: value for key, value in os.environ.items() if "proxy" not in key.lower()}
    config = json.dumps({"cluster": cluster, "task": {"type": "worker", "index": index}})
    line = [sys.executable, "-m", *map(str, arguments)]
    return subprocess.Popen(line, env=direct | {"TF_CONFIG": config}, stdout=subprocess.PIPE)


def left_waiting(folder):
    """The exit code on Ctrl-C of a chief whose other worker never comes."""
    chief = start_worker(0, "rainscalegan", "train", "radar-sample", "-o", folder / "run")
    try:
        while chief.poll() is None and not is_listening(23456):
            time.sleep(0.2)
        chief.send_signal(signal.SIGINT)
        return chief.wait(30)
    finally:
        chief.kill()


def is_listening(port):
    with socket.socket() as probe:
        return not probe.connect_ex(("127.0.0.1", port))


def on_workers(folder):
    workers = [start_worker(index, __spec__.name, index, folder) for index in range(2)]
    try:
        return [json.loads(worker.communicate(timeout=200)[0]) for worker in workers]
    finally:
        for worker in workers:
            worker.kill()


if __name__ == "__main__":
    role, folder = sys.argv[1], Path(sys.argv[2])
    roles = {"devices": on_devices, "workers": on_workers, "waiting": left_waiting}
    print(json.dumps(roles[role](folder) if role in roles else as_worker(folder, int(role))))
