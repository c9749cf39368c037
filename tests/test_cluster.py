"""The commands on a `dask.distributed` cluster of two worker processes, on loopback."""

import contextlib
import importlib
import json
import os
import signal
import socket
import sys

import cloudpickle
import distributed
import numpy as np
import pytest
import xarray as xr

from rainscalegan import coarsen, downscale, evaluate, load_model, open_field
from rainscalegan.io.output.writing import write_field
from rainscalegan.nn.backend import uses_onednn
from tests.support import HINDCAST_STARTS, command, forecast, hindcast, observations, rain, saved

pytestmark = pytest.mark.slow


def other_kernels():
    return {"TF_ENABLE_ONEDNN_OPTS": str(int(not uses_onednn()))}


def local_cluster(workers):
    """Left to themselves, its workers would take other kernels than this process has."""
    return distributed.LocalCluster(
        n_workers=workers,
        env=other_kernels(),
        threads_per_worker=2,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        silence_logs=50,
    )


@pytest.fixture(scope="module")
def cluster():
    with local_cluster(2) as cluster:
        yield cluster


@pytest.fixture
def observer(cluster):
    """A client that the commands do not take for theirs."""
    with distributed.Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(2)
        yield client


@pytest.fixture
def coarse(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("rainscalegan.downscaling.blocks.BLOCK_SIDE", 40)
    monkeypatch.setattr("rainscalegan.downscaling.blocks.BLOCK_CELLS", 2**14)
    # Rows from north to south, so that the short block comes first.
    return saved(rain((11, 14, 18))[:, ::-1], "coarse.nc")


# Workers cannot import this module, so what is sent to them must travel as code.
cloudpickle.register_pickle_by_value(sys.modules[__name__])


def tasks_run_by_each(observer):
    return np.array([*observer.run(lambda dask_worker: dask_worker.state.executed_count).values()])


def times_built():
    from rainscalegan.runs.generator import _built

    return _built.cache_info().misses


@pytest.mark.parametrize("output", ["out.nc", "out.zarr"])
def test_downscale_equals_the_local_one_and_builds_once_a_worker(
    output, cluster, observer, coarse, conserving_run
):
    line = ["downscale", coarse, "--model", conserving_run, "--members", 3, "-o"]
    assert command(*line, "local.nc") == 0
    before = tasks_run_by_each(observer)
    assert command(*line, output, "--scheduler", cluster.scheduler_address) == 0
    assert (tasks_run_by_each(observer) > before).all()
    assert max(observer.run(times_built).values()) == 1
    xr.testing.assert_identical(open_field(output), open_field("local.nc"))


def test_a_worker_that_started_with_other_kernels_warns(coarse, conserving_run, monkeypatch, capfd):
    # As after an early import of Keras: the environment names kernels that are not in use.
    monkeypatch.setenv(*other_kernels().popitem())
    line = ["downscale", coarse, "--model", conserving_run, "-o"]
    assert command(*line, "local.nc") == 0
    with local_cluster(1) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        client.submit(lambda: importlib.import_module("keras").__name__).result()
        assert command(*line, "out.nc", "--scheduler", cluster.scheduler_address) == 0
    xr.testing.assert_allclose(open_field("out.nc"), open_field("local.nc"), rtol=1e-3, atol=1e-3)
    assert "other CPU kernels" in capfd.readouterr().err


def test_prepare_and_evaluate_equal_the_local_ones(
    cluster, observer, tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("rainscalegan.io.reader._LOADED_AT_ONCE_VALUES", 0)
    monkeypatch.setattr("rainscalegan.io.conventions.values._BLOCK_VALUES", 2**13)
    monkeypatch.setattr("rainscalegan.utils.arrays.BLOCK_VALUES", 2**11)
    hours = saved(rain((240, 16, 16), units="mm h-1", freq="h"), "hours.nc")
    (tmp_path / "scheduler.json").write_text(json.dumps({"address": cluster.scheduler_address}))
    scores = {}
    for name, where in (("local", []), ("spread", ["--scheduler", "scheduler.json"])):
        lines = (
            f"prepare {hours} --daily --stamp start -o {name}.zarr",
            f"coarsen {name}.zarr --factor 4 -o coarse.nc",
            "downscale coarse.nc --model rainfarm --factor 4 --members 3 -o fine.nc",
            f"evaluate fine.nc --truth {name}.zarr --json --plots {name}",
        )
        for line in lines:
            capsys.readouterr()
            before = tasks_run_by_each(observer).sum()
            assert command(*line.split(), *where) == 0
            assert (tasks_run_by_each(observer).sum() > before) == bool(where)
        scores[name], warnings = capsys.readouterr()
        assert not warnings
    xr.testing.assert_identical(open_field("spread.zarr"), open_field("local.zarr"))
    assert scores["spread"] == scores["local"]
    assert (tmp_path / "spread/quantiles.png").exists()


def test_python_uses_the_default_client_for_forecasts_too(cluster, observer, tmp_path):
    dataset = hindcast()
    model = load_model("quantile-mapping", calibrate=dataset)
    given, truth = forecast(HINDCAST_STARTS[:2]), observations()
    expected = evaluate(downscale(given, model), truth)
    before = tasks_run_by_each(observer).sum()
    with distributed.Client(cluster):
        xr.testing.assert_allclose(evaluate(downscale(given.chunk(), model), truth), expected)
    assert tasks_run_by_each(observer).sum() > before


class KillOnce(distributed.WorkerPlugin):
    """Kills the first worker that starts its `count`th task with this name."""

    def __init__(self, name, count, marker):
        self.task, self.count, self.marker, self.started = name, count, str(marker), 0

    def transition(self, key, start, finish, **_):
        self.started += finish == "executing" and self.task in str(key)
        if self.started >= self.count:
            with contextlib.suppress(FileExistsError):
                os.close(os.open(self.marker, os.O_CREAT | os.O_EXCL))
                os.kill(os.getpid(), signal.SIGKILL)


@pytest.mark.parametrize(
    ("line", "task"),
    [
        ("downscale coarse.nc --model MODEL --members 3 -o OUT.zarr", ("", 40)),
        ("downscale coarse.nc --model MODEL --members 3 -o OUT.nc", ("", 10)),
        ("evaluate ensemble.nc --truth coarse.nc --json", ("of_fields", 3)),
    ],
)
def test_a_killed_worker_changes_nothing(
    line, task, cluster, observer, coarse, conserving_run, tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr("rainscalegan.utils.arrays.BLOCK_VALUES", 1)
    small = coarsen(open_field(coarse), factor=2)
    write_field(downscale(small, "rainfarm", factor=2, members=2), "ensemble.nc")
    line = line.replace("MODEL", str(conserving_run))
    assert command(*line.replace("OUT", "local").split()) == 0
    expected = capsys.readouterr().out
    observer.register_plugin(KillOnce(*task, tmp_path / "killed"), name="kill")
    try:
        words = line.replace("OUT", "spread").split()
        assert command(*words, "--scheduler", cluster.scheduler_address) == 0
    finally:
        observer.wait_for_workers(2)
        observer.unregister_worker_plugin("kill")
    assert (tmp_path / "killed").exists()
    assert capsys.readouterr().out == expected.replace("local", "spread")
    if "-o" in words:
        xr.testing.assert_identical(
            *(open_field(words[-1].replace("spread", name)) for name in ("spread", "local"))
        )


def test_a_workers_refusal_reaches_the_user_and_leaves_no_output(
    cluster, coarse, tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr("rainscalegan.io.reader._LOADED_AT_ONCE_VALUES", 0)
    saved(rain().copy(data=rain().values - 5), "negative.nc")
    assert (
        command(
            "prepare", "negative.nc", "-o", "out.zarr", "--scheduler", cluster.scheduler_address
        )
        == 2
    )
    assert "negative.nc: it holds -5" in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["coarse.nc", "negative.nc"]


@pytest.mark.parametrize(
    ("scheduler", "cause"),
    [
        ("closed", "No Dask scheduler answers"),
        ("coarse.nc", "No Dask"),
        ("4", "neither"),
        ("slurm", "neither"),
    ],
)
def test_an_unusable_scheduler_is_refused(scheduler, cause, coarse, capsys, monkeypatch):
    monkeypatch.setattr("rainscalegan.utils.computing.CONNECTING_SECONDS", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        scheduler = scheduler.replace("closed", f"tcp://127.0.0.1:{closed.getsockname()[1]}")
        assert command("prepare", coarse, "-o", "out.nc", "--scheduler", scheduler) == 2
    assert cause in capsys.readouterr().err
