import random
import signal

import pytest
import xarray as xr

import rainscalegan
from tests.loopback import TOKEN, Cds, cds_handler, serving
from tests.support import TINY, TINY_STOCHASTIC, command, rain, saved, weather


def pytest_collection_modifyitems(items):
    """The slowest files go first, so that neither process is left with one at the end."""
    slow = ("tests/training/", "tests/test_cluster", "tests/models/", "tests/gan/")
    items.sort(key=lambda item: not item.nodeid.startswith(slow))


@pytest.fixture(scope="session", autouse=True)
def heeding_ctrl_c():
    """A shell starts background jobs with it ignored, and their children inherit that."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session", autouse=True)
def without_numbagg():
    """Only xclim brings it, so users lack it. It compiles xarray's means, and adds threads."""
    xr.set_options(use_numbagg=False)


@pytest.fixture(autouse=True)
def seeded():
    """Keras takes the seeds of unseeded layers from Python's generator."""
    random.seed(0)


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("RAINSCALEGAN_CACHE", str(tmp_path / "cache"))


@pytest.fixture(scope="session")
def fine_file(tmp_path_factory):
    return saved(rain((60, 16, 24)), tmp_path_factory.mktemp("data") / "fine.nc")


@pytest.fixture(scope="session")
def paper_run(fine_file):
    run = fine_file.parent / "paper"
    settings = TINY | {"critic_updates": 1, "freeze_statistics_after": None, "dropout": 0.2}
    rainscalegan.train(fine_file, run, recipe="paper", factor=4, epochs=2, settings=settings)
    return run


@pytest.fixture(scope="session")
def conserving_run(fine_file):
    run = fine_file.parent / "conserving"
    rainscalegan.train(fine_file, run, factor=4, epochs=2, settings=TINY | {"depth": 1})
    return run


@pytest.fixture(scope="session")
def stochastic_run(tmp_path_factory):
    """A run from three covariates to u10 and pr, beside its fine.nc and coarse.nc."""
    folder = tmp_path_factory.mktemp("stochastic")
    fine = saved(weather(), folder / "fine.nc")
    coarse = folder / "coarse.nc"
    assert command("coarsen", fine, "--variables", "t2m,u10,pr", "--factor", 4, "-o", coarse) == 0
    settings = [f"--set={key}={value}" for key, value in TINY_STOCHASTIC.items()]
    options = ["--variables", "u10,pr", "--covariates", coarse, "--static", fine, "--factor", 4]
    run = folder / "run"
    assert (
        command("train", fine, "-o", run, "--recipe=stochastic", "--epochs=2", *options, *settings)
        == 0
    )
    return run


@pytest.fixture
def cds(monkeypatch, tmp_path):
    """A loopback CDS, which the real client is pointed at. `cds.pauses` are the waits asked for."""
    server = Cds()
    for module in ("jobs", "service"):
        monkeypatch.setattr(f"rainscalegan.datasets.cds.{module}.time", server)
    with serving(cds_handler(server)) as url:
        monkeypatch.setenv("CDSAPI_RC", str(tmp_path / "no-rc"))
        monkeypatch.setenv("CDSAPI_URL", f"{url}/api")
        monkeypatch.setenv("CDSAPI_KEY", TOKEN)
        yield server
