"""Analogues, and quantile mapping in each fine cell."""

import numpy as np
import pytest
import xarray as xr

import rainscalegan as rsg
from tests.climates import modelled, observed
from tests.support import command, rain, saved

pytestmark = pytest.mark.filterwarnings("ignore:.* was regridded")

PLAIN = {"space": "coarse", "power": 0.5, "neighbours": 0}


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


def test_quantile_mapping_refuses_a_record_past_its_limit(monkeypatch):
    monkeypatch.setattr("rainscalegan.baselines.cell_mapping.MAX_VALUES", 1000)
    with pytest.raises(rsg.InputError, match="at most 1,000"):
        rsg.load_model("quantile-mapping", historical=modelled(59), observed=observed(59))


def test_analogues_need_common_days():
    past = modelled(200, start="1950-01-01")
    with pytest.raises(rsg.InputError, match="no steps in common"):
        rsg.downscale(past, "analogues", historical=past, observed=observed(200))
    with pytest.raises(rsg.InputError, match="needs --historical"):
        rsg.load_model("analogues")
