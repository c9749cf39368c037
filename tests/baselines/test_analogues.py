"""Analogues, as observed and corrected."""

import numpy as np
import pytest
import xarray as xr

import rainscalegan as rsg
from rainscalegan.baselines import analogues
from rainscalegan.baselines.analogues import Features, Record, Search, Similarity, _smallest
from tests.climates import modelled, observed
from tests.support import command, rain, saved

pytestmark = pytest.mark.filterwarnings("ignore:.* was regridded")

PLAIN = {"space": "coarse", "power": 0.5, "neighbours": 0}
CORRECTED = {"corrected": True, "power": 0.5, "neighbours": 0.5, "penalty": 0.1}


def test_plain_analogues_are_the_nearest_days():
    from sklearn.neighbors import NearestNeighbors

    true = rain((300, 8, 12))
    past, later = rsg.coarsen(true, factor=4), rain((30, 8, 12), seed=1, start="2010-01-01")
    given = rsg.coarsen(later, factor=4)
    options = {"historical": past, "observed": true, "factor": 4, "settings": PLAIN}
    fine = rsg.downscale(given, "analogues", members=20, **options).values
    roots = [np.sqrt(one.values).reshape(len(one), -1) for one in (past, given)]
    nearest = NearestNeighbors(n_neighbors=20).fit(roots[0]).kneighbors(roots[1])[1].T
    for group in (slice(0, 10), slice(10, 20)):
        np.testing.assert_array_equal(*(np.sort(x[group], 0) for x in (fine, true.values[nearest])))
    np.testing.assert_array_equal(rsg.downscale(given, "analogues", **options), fine[:1])


def test_a_day_of_the_record_does_not_find_itself():
    true = rain((200, 8, 12))
    past = rsg.coarsen(true, factor=4)
    fine = rsg.downscale(past, "analogues", historical=past, observed=true, members=10)
    assert not (fine == true).all(["lat", "lon"]).any()


def test_tuning_finds_that_the_gauges_day_is_the_models_next(tmp_path):
    true, coarse = observed(501)[:-1], modelled(501)
    true = true.assign_coords(time=coarse.time[1:].values)
    past, seen = saved(coarse[:400], tmp_path / "past.nc"), saved(true, tmp_path / "seen.nc")
    options = "--historical", past, "--observed", seen, "--model=analogues", "--members=10"
    given, out = saved(coarse[420:], tmp_path / "in.nc"), tmp_path / "out.nc"
    crps = []
    for settings in ([f"--set={key}={value}" for key, value in PLAIN.items()], []):
        assert command("downscale", given, *options, *settings, "-o", out) == 0
        crps.append(rsg.evaluate(rsg.open_field(out), true).crps)
    assert crps[1] < 0.6 * crps[0] and "space ridge" in xr.load_dataset(out).model


def test_analogues_fill_gaps_and_refuse_an_unobserved_season():
    true, past = observed(150), modelled(150)
    true[:75, 3:5, 3:5] = np.nan
    model = rsg.load_model("analogues", historical=past, observed=true, settings=PLAIN)
    assert rsg.downscale(past, model, members=3)[..., 3:5, 3:5].notnull().all()
    with pytest.raises(rsg.InputError, match="June–August"):
        rsg.downscale(modelled(5, start="1995-07-01"), model)


def test_analogues_need_common_days():
    past = modelled(200, start="1950-01-01")
    with pytest.raises(rsg.InputError, match="no steps in common"):
        rsg.downscale(past, "analogues", historical=past, observed=observed(200))
    with pytest.raises(rsg.InputError, match="needs --historical"):
        rsg.load_model("analogues")


@pytest.mark.parametrize("shape", [(150, 8, 12), (110, 36, 32)], ids=["long", "wide"])
def test_a_corrected_analogue_is_shifted_by_the_difference_of_two_predictions(shape):
    """The wide record has more predictors than days, and more cells than the search compares."""
    from sklearn.linear_model import Ridge

    true, later = rain(shape), rain((6, *shape[1:]), seed=1, start="2010-02-01")
    past, given = (rsg.coarsen(one, factor=4) for one in (true, later))
    settings = CORRECTED | {"neighbours": 0}
    model = rsg.load_model("analogues", historical=past, observed=true, settings=settings, factor=4)
    model.search.factors[:] = 1
    fine = rsg.downscale(given, model).values.reshape(6, -1)
    before, now, roots = (np.sqrt(one.values).reshape(len(one), -1) for one in (past, given, true))
    # The coarse grid's margin is empty, and counts in the standard deviation of no predictor.
    width = (before - before.mean(axis=0)).std()
    ridge = Ridge(0.1 * len(true)).fit(before / width, roots)
    shifts = ridge.predict(now / width)[:, None] - ridge.predict(before / width)
    possible = np.maximum(roots + shifts, 0) ** 2 * (roots > 0)
    assert np.abs(possible - fine[:, None]).max(axis=2).min(axis=1).max() < 1e-2


def seasonal_climate(seed, days):
    """One or two rainy seasons at any time of year, and a model that may drizzle between them."""
    random, true, coarse = np.random.default_rng(seed), observed(days, seed), modelled(days, seed)
    angle = 2 * np.pi * (np.arange(days) / 365.25 + random.random())
    wetness = np.maximum(np.cos(random.integers(1, 3) * angle), 0)[:, None, None]
    amount, drizzle = 10 ** random.uniform(-1.5, 0.5), random.choice([0, 0.5])
    true.values *= amount * wetness
    coarse.values *= drizzle + wetness
    return true, coarse, wetness.ravel()


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_corrected_analogues_have_the_observed_mean_in_any_climate(seed):
    true, coarse, wetness = seasonal_climate(seed, 2200)
    record = {"historical": coarse[:1460], "observed": true[:1460], "settings": CORRECTED}
    fine = rsg.downscale(coarse[1460:], "analogues", members=5, **record)
    true, is_dry = true[1460:], wetness[1460:] == 0
    assert float(fine.mean() / true.mean()) == pytest.approx(1, abs=0.1)
    assert fine[:, is_dry].mean() < 0.1 * true.mean()
    assert fine.min() >= 0 and not fine[..., 5, 6].any()


def test_a_storm_beyond_the_record_gives_more_rain_but_no_absurd_value():
    true, past = observed(200), modelled(200)
    storm = modelled(3, start="1995-02-01")
    storm.values[1] = 400
    fine = rsg.downscale(storm, "analogues", historical=past, observed=true, settings=CORRECTED)
    assert float(fine.max()) == pytest.approx(1.5 * float(true.max()))


@pytest.mark.filterwarnings("ignore:.* hardly correlates")
def test_of_days_without_coarse_rain_those_of_the_same_season_are_nearest():
    true, past = observed(730), modelled(730)
    past.values[30:] = 0
    true.values[np.abs(true.time.dt.dayofyear.values - 200) < 30] *= 0
    given = modelled(5, start="1995-07-17")
    given.values[:] = 0
    record = {"historical": past, "observed": true, "settings": CORRECTED}
    assert rsg.downscale(given, "analogues", members=10, **record).max() == 0


def test_the_correction_needs_the_regression_and_a_record_within_the_limit(monkeypatch):
    record = {"historical": modelled(150), "observed": observed(150)}
    with pytest.raises(rsg.InputError, match="needs the regression"):
        rsg.load_model("analogues", settings=PLAIN | {"corrected": True}, **record)
    assert ", corrected" in rsg.load_model("analogues", settings=CORRECTED, **record).name
    monkeypatch.setattr("rainscalegan.baselines.analogues.MAX_RECORD_VALUES", 1000)
    assert ", corrected" not in rsg.load_model("analogues", **record).name
    with pytest.raises(rsg.InputError, match="at most 1,000"):
        rsg.load_model("analogues", settings=CORRECTED, **record)


@pytest.mark.parametrize("count", [1, 10, 39, 40, 60])
def test_the_nearest_days_are_those_of_a_stable_sort(count):
    distances = np.random.default_rng(count).choice([0, 1, 2.5, 3, 7, np.inf], (50, 40))
    expected = distances.argsort(axis=1, kind="stable")[:, :count]
    np.testing.assert_array_equal(_smallest(distances, count), expected)


@pytest.mark.parametrize("days, side, cells", [(90, 2, 30), (90, 3, 5), (40, 5, 60)])
def test_searches_that_share_features_find_the_days_of_scikit_learns_ridge(days, side, cells):
    from scipy.spatial.distance import cdist
    from sklearn.linear_model import Ridge

    random, seconds = np.random.default_rng(0), 86400 * np.arange(days)
    coarse, fine = (random.gamma(1, 3, one) for one in [(1, days, side, side), (days, 1, cells)])
    record = Record(coarse, fine, np.array([True]), seconds, np.arange(1, 13), 86400, 3e7)
    plain, shared = (Features(record, Similarity(one, 0.5, 0.5)) for one in ("coarse", "ridge"))
    later = random.gamma(1, 3, (1, 20, side, side)), 10**9 + seconds[:20], 3e7
    for penalty in (0.03, 1.0):
        ridge = Ridge(penalty * days).fit(plain.past.features, np.sqrt(fine[:, 0]))
        places = [ridge.predict(one.features) for one in (plain.steps(*later), plain.past)]
        search = Search(record, Similarity("ridge", 0.5, 0.5, penalty=penalty), shared)
        found = search.nearest(search.steps(*later), 10)
        np.testing.assert_array_equal(found, cdist(*places).argsort(axis=1)[:, :10])


@pytest.mark.parametrize("settings, searches", [({}, 22), ({"space": "coarse"}, 10)])
def test_tuning_repeats_no_search_and_takes_the_best(settings, searches, monkeypatch):
    tried, scores, nearest, crps = [], [], Search.nearest, analogues.pointwise.crps
    monkeypatch.setattr(
        Search, "nearest", lambda self, *rest: tried.append(self.similarity) or nearest(self, *rest)
    )
    monkeypatch.setattr(
        analogues.pointwise, "crps", lambda *pair: scores.append(crps(*pair)) or scores[-1]
    )
    options = {"historical": modelled(150), "observed": observed(150), "settings": settings}
    model = rsg.load_model("analogues", **options)
    assert len(tried) == len(set(tried)) == searches
    assert model.search.similarity == tried[np.argmin(scores)]
