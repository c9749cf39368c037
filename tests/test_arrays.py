"""Data that are too large for memory."""

import collections
import tracemalloc

import dask.array
import numpy as np
import pytest

from rainscalegan import InputError, open_field, train
from rainscalegan.recipes.registry import recipe_names
from rainscalegan.utils import arrays
from tests.support import TINY, rain, saved
from tests.trainings import tiny_training


class Enough(Exception):
    pass


def start_of(options, folder, monkeypatch):
    """What `train` has made when it is about to start TensorFlow."""
    made = {}

    def stop(run, dataset, batches, *_, **__):
        made.update(run=run, dataset=dataset, batch=batches(3))
        raise Enough

    monkeypatch.setattr("rainscalegan.training.fitting.Fitting", stop)
    with pytest.raises(Enough):
        train(output=folder, **options)
    return made


def as_if_large(monkeypatch):
    monkeypatch.setattr(arrays, "IN_MEMORY_VALUES", 0)
    monkeypatch.setattr(arrays, "BLOCK_VALUES", 2**14)


@pytest.mark.slow
@pytest.mark.parametrize("recipe", [*recipe_names(), "tiles"])
def test_streamed_data_give_the_same_batches(recipe, tmp_path, monkeypatch):
    def options():
        return {"data": "radar-sample"} if recipe == "tiles" else tiny_training(recipe)

    whole = start_of(options(), tmp_path / "run", monkeypatch)
    as_if_large(monkeypatch)
    streamed = start_of(options(), tmp_path / "run", monkeypatch)
    assert streamed["dataset"].training.chunks and not whole["dataset"].training.chunks
    assert streamed["run"].provenance == whole["run"].provenance
    (condition, real), (expected_condition, expected) = streamed["batch"], whole["batch"]
    np.testing.assert_allclose(real, expected, rtol=1e-4, atol=1e-5)
    for name, values in expected_condition.items():
        np.testing.assert_allclose(condition[name], values, rtol=1e-4, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("recipe", ["paper", "conserving", "stochastic"])
def test_streamed_data_are_never_in_memory_together(recipe, tmp_path, monkeypatch):
    path = saved(
        rain((100, 64, 64)).isel(time=np.arange(4000) % 100).drop_vars("time"), tmp_path / "a.nc"
    )
    as_if_large(monkeypatch)
    monkeypatch.setattr(arrays, "BLOCK_VALUES", 2**18)
    monkeypatch.setattr("rainscalegan.io.conventions.values._BLOCK_VALUES", 2**18)
    field = open_field(path)
    options = {"data": field, "recipe": recipe, "settings": TINY}
    start_of(options | {"data": field[:20]}, tmp_path / "run", monkeypatch)  # Imports take memory.
    tracemalloc.start()
    try:
        start_of(options, tmp_path / "run", monkeypatch)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < field.nbytes / 3


@pytest.mark.slow
@pytest.mark.parametrize("recipe", ["conserving", "spategan", "vdsd"])
def test_a_streamed_run_scores_its_epochs(recipe, tmp_path, monkeypatch):
    as_if_large(monkeypatch)
    history = train(output=tmp_path / "run", **tiny_training(recipe) | {"epochs": 1})
    assert history.val_crps > 0


def test_too_little_scratch_space_is_refused_at_once(monkeypatch):
    usage = collections.namedtuple("usage", "free")
    monkeypatch.setattr("shutil.disk_usage", lambda _: usage(10**9))
    with pytest.raises(InputError, match=r"400 GB .* 1 GB free .* TMPDIR"):
        arrays.load_arrays(
            dask.array.zeros((10**5, 1000, 1000), dtype="float32", chunks=(10**3, -1, -1))
        )


@pytest.mark.parametrize(("limit", "home"), [(110, type(None)), (109, np.memmap)])
def test_the_limit_of_memory_is_for_all_arrays_together(limit, home, monkeypatch):
    monkeypatch.setattr(arrays, "IN_MEMORY_VALUES", limit)
    ensemble, truth = arrays.load_arrays(dask.array.ones(100), dask.array.arange(10))
    assert isinstance(ensemble.base, home) and isinstance(truth.base, home)
    assert (ensemble.sum(), truth.sum()) == (100, 45)
