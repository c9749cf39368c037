"""A copula run's members are its network's fields or corrected analogues."""

import dataclasses
import json
import pickle
import shutil

import numpy as np
import pytest

import rainscalegan as rsg
from tests.climates import modelled, observed
from tests.support import TINY

pytestmark = pytest.mark.filterwarnings("ignore:.* was regridded")


def trained(folder, days=400, *, settings=(), **options):
    """Half of the days lack four cells."""
    true = observed(days)
    true[::2, 3:5, 3:5] = np.nan
    settings = TINY | {"networks": 1, **dict(settings)}
    options = {"covariates": modelled(days), "epochs": 1, "settings": settings} | options
    return rsg.train(true, folder, **options)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    trained(folder := tmp_path_factory.mktemp("mixture") / "run")
    return folder


@pytest.fixture
def run(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


@pytest.fixture(scope="module")
def model(original):
    return rsg.load_model(original)


def later(days):
    return modelled(days, seed=1, start="2001-01-01")


@pytest.mark.slow
@pytest.mark.parametrize("share", [0.25, 0.7])
def test_each_member_and_each_ten_have_the_share_of_analogues(model, share):
    given, mixture = later(300), dataclasses.replace(model, share=share)
    mixed, own = (rsg.downscale(given, one, members=10).values for one in (mixture, model.network))
    assert (np.isnan(mixed) == np.isnan(own)).all()
    is_analogue = np.nan_to_num(mixed - own).any(axis=(2, 3))
    np.testing.assert_allclose(is_analogue.mean(axis=1), share, atol=0.1)
    assert is_analogue.sum(axis=0).max() == np.ceil(10 * share)


@pytest.mark.slow
def test_analogues_are_drawn_evenly_from_fifty_days(model):
    # A wet day, since the analogues of a dry one are alike.
    given = later(10)[[later(10).sum(["lat", "lon"]).values.argmax()]]
    fine = rsg.downscale(given, dataclasses.replace(model, share=1), members=1000).values
    counts = np.unique(np.nan_to_num(fine).round(3), axis=0, return_counts=True)[1]
    assert len(counts) == 50 and counts.min() > 5 and counts.max() < 40
    for ten in np.nan_to_num(fine).round(3).reshape(100, 10, -1):
        assert len(np.unique(ten, axis=0)) == 10


def test_a_member_depends_only_on_the_seed_its_number_and_the_time(model):
    given = later(60)
    fine = rsg.downscale(given, model, members=6, seed=3)
    few = rsg.downscale(given[20:40], pickle.loads(pickle.dumps(model)), members=2, seed=3)
    np.testing.assert_allclose(few[:, 1:-1], fine[:2, 21:39], atol=1e-3)


def test_persistence_makes_the_analogues_errors_persist(model):
    def lag_correlation(persistence):
        analogues = dataclasses.replace(model, share=1)
        fine = rsg.downscale(later(100), analogues, members=20, persistence=persistence)
        means = np.nanmean(np.sqrt(fine.values), axis=(2, 3))
        errors = means - means.mean(axis=0)
        return np.corrcoef(errors[:, 1:].ravel(), errors[:, :-1].ravel())[0, 1]

    assert abs(lag_correlation(0)) < 0.1 and lag_correlation(0.8) > 0.3


def test_a_step_without_predictors_is_missing(model):
    (given := later(5))[2] = np.nan
    fine = rsg.downscale(given, model, members=8)
    assert fine.isnull().all(["member", "lat", "lon"]).values.tolist() == [0, 0, 1, 0, 0]


def test_the_record_is_the_observations_without_the_test_split(original):
    with np.load(original / "record.npz", allow_pickle=False) as stored:
        np.testing.assert_array_equal(stored["fine"][:, 5:], observed(400)[:360, 5:])


@pytest.mark.slow
def test_a_dry_run_writes_nothing(tmp_path):
    assert trained(tmp_path / "run", 130, dry_run=True).steps == 3
    assert not (tmp_path / "run").exists()


def test_resuming_writes_a_lost_record_again(run, model):
    (run / "record.npz").unlink()
    with pytest.raises(rsg.InputError, match=r"record.npz is missing.*--resume"):
        rsg.load_model(run)
    trained(run, resume=True)
    np.testing.assert_array_equal(*(rsg.downscale(later(9), one) for one in (run, model)))


def test_a_run_can_be_stripped_of_its_observations(run, model):
    stored = json.loads((run / "run.json").read_text())
    del stored["provenance"]["has_record"]
    (run / "run.json").write_text(json.dumps(stored))
    (run / "record.npz").unlink()
    np.testing.assert_array_equal(*(rsg.downscale(later(9), one) for one in (run, model.network)))


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"fine": np.array([print])}, "could carry code"),
        ({"data_fingerprint": "another"}, "of other data"),
        ({"fine": np.zeros((360, 3, 3))}, "do not fit"),
        ({"factors": np.full(73, np.nan)}, "factors"),
        ({"similarity": '{"power": 7}'}, "damaged"),
    ],
)
def test_a_changed_record_is_refused(run, changes, cause):
    with np.load(run / "record.npz") as stored:
        arrays = dict(stored)
    np.savez(run / "record.npz", **arrays | changes)
    with pytest.raises(rsg.InputError, match=cause):
        rsg.load_model(run)


def test_a_record_with_a_flipped_bit_is_refused(run):
    content = bytearray((run / "record.npz").read_bytes())
    content[len(content) // 2] ^= 1
    (run / "record.npz").write_bytes(content)
    with pytest.raises(rsg.InputError, match=r"record.npz is damaged"):
        rsg.load_model(run)


@pytest.mark.slow
def test_a_record_past_the_limit_leaves_the_network_alone(run, monkeypatch):
    """The folder is that of a run that was stopped before its first checkpoint."""
    for name in ("checkpoint.npz", "history.csv", "generator.weights.h5"):
        (run / name).unlink()
    monkeypatch.setattr("rainscalegan.models.copula.downscaler.MAX_RECORD_VALUES", 1000)
    with pytest.warns(rsg.InputWarning, match="at most 1,000.*network alone"):
        trained(run, 130)
    assert not (run / "record.npz").exists() and "analogues" not in rsg.load_model(run).name


def test_a_record_of_a_few_days_of_hours_has_no_analogues():
    hours = {"time": np.arange("2000-01-01", "2000-01-11", dtype="datetime64[h]").astype("M8[ns]")}
    true, coarse = (one(240).assign_coords(hours) for one in (observed, modelled))
    recipe = rsg.choose_recipe("copula", settings={"factor": 4})
    with pytest.warns(rsg.InputWarning, match="216 fitting steps, and analogues need 530"):
        assert not recipe.fit_record(recipe.paired(rsg.load_dataset(true), coarse))


@pytest.mark.slow
def test_a_run_that_was_stored_without_the_setting_resumes_without_analogues(tmp_path):
    trained(run := tmp_path / "run", 130, settings={"analogue_share": 0})
    stored = json.loads((run / "run.json").read_text())
    del stored["recipe"]["analogue_share"]
    (run / "run.json").write_text(json.dumps(stored))
    assert trained(run, 130, epochs=2, resume=True).steps.values.tolist() == [3, 6]
    assert json.loads((run / "run.json").read_text())["recipe"]["analogue_share"] == 0
    assert not (run / "record.npz").exists()
