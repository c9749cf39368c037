import numpy as np
import pytest
import xarray as xr

from rainscalegan import (
    InputError,
    InputWarning,
    TrainingDiverged,
    coarsen,
    downscale,
    load_model,
    open_field,
    train,
)
from rainscalegan.recipes.batches import RainBatches
from rainscalegan.runs.folder import RunFolder, best_epoch
from tests.support import TINY, rain, saved

PAPER_METRICS = ("rmse", "lsd", "mean_rmse", "std_rmse", "p95_rmse", "p99_rmse")
WITHOUT_CRITIC = TINY | {"critic_updates": 0, "depth": 0}


@pytest.mark.slow
def test_each_epoch_records_the_six_metrics_on_both_splits(paper_run):
    history = RunFolder.open(paper_run).read_history()
    names = [f"{split}_{metric}" for split in ("train", "val") for metric in PAPER_METRICS]
    assert [row["epoch"] for row in history] == [1, 2]
    assert all(row[name] > 0 for row in history for name in names)


def test_scaling_is_fitted_for_each_point_on_training_steps_only(paper_run, fine_file):
    encoding = RunFolder.open(paper_run).encoding
    np.testing.assert_allclose(
        encoding.fine.unscale(np.ones((16, 24))), open_field(fine_file)[:48].max("time"), rtol=1e-4
    )


@pytest.mark.slow
def test_the_best_epoch_is_kept_and_a_nan_does_not_replace_it(fine_file, tmp_path, monkeypatch):
    scores, saved_after = iter([2.0, 1.0, 3.0]), []
    real_batch = RainBatches.__call__

    def score(*_):
        weights = tmp_path / "run/generator.weights.h5"
        saved_after.append(weights.exists() and weights.read_bytes())
        return next(scores)

    def poisoned(self, step):
        condition, real = real_batch(self, step)
        return condition, real * np.float32(np.nan if step == 10 else 1)

    monkeypatch.setattr("rainscalegan.verification.summary.selection_score", score)
    monkeypatch.setattr(RainBatches, "__call__", poisoned)
    with pytest.raises(TrainingDiverged, match=r"step 11.*weights of epoch 2"):
        train(fine_file, tmp_path / "run", factor=4, epochs=9, settings=WITHOUT_CRITIC)
    run = RunFolder.open(tmp_path / "run")
    assert (len(run.read_history()), best_epoch(run.read_history())["epoch"]) == (3, 2)
    assert run.weights.read_bytes() == saved_after[2] != saved_after[1]
    assert np.isfinite(downscale(rain(), run.path)).all()


@pytest.mark.slow
def test_a_fixed_domain_learns_from_its_static_field_and_keeps_its_sea(tmp_path):
    fine = rain((40, 12, 18))
    height = fine[0].drop_vars("time").copy(data=np.random.default_rng(0).uniform(0.2, 2, (12, 18)))
    fine.values *= height.values
    fine[:, :4, :4] = np.nan
    static = saved(height.rename("orog")[::-1].T, tmp_path / "static.nc")
    settings = WITHOUT_CRITIC | {"steps_per_epoch": 150, "patch_cells": 3, "learning_rate": 0.005}
    train(fine, tmp_path / "run", factor=3, epochs=1, static=static, settings=settings)
    coarse = coarsen(fine, factor=3)
    result = downscale(coarse, tmp_path / "run")[0]
    np.testing.assert_array_equal(result.isnull(), fine.isnull())
    np.testing.assert_allclose(coarsen(result, factor=3), coarse, rtol=1e-5)
    assert xr.corr(result.mean("time"), height) > 0.7
    with pytest.raises(InputError, match="not on the coarse grid"):
        downscale(coarse[:, 1:], tmp_path / "run")


def test_minutes_end_a_run_in_float16(fine_file, tmp_path):
    settings = WITHOUT_CRITIC | {"steps_per_epoch": 10**6, "precision": "float16"}
    history = train(fine_file, tmp_path / "run", factor=4, minutes=0.01, settings=settings)
    assert history.steps.item() < 10**6
    assert (tmp_path / "run/generator.weights.h5").exists()


def test_the_papers_model_is_tied_to_its_place_and_warns_of_other_units(paper_run, fine_file):
    model, coarse = load_model(paper_run), coarsen(open_field(fine_file), factor=4)
    with pytest.raises(InputError, match="not on the coarse grid"):
        downscale(coarse.assign_coords(lon=coarse.lon + 20), model)
    with pytest.warns(InputWarning, match="learned rain in mm/day"):
        hourly = downscale((coarse[:1] / 24).assign_attrs(units="mm h-1"), model)
    np.testing.assert_allclose(24 * hourly, downscale(coarse[:1], model), rtol=1e-3, atol=1e-4)
