"""Bias adjustment on coarse cells, in any climate."""

import numpy as np
import pytest
import xarray as xr

from rainscalegan.downscaling import bias
from rainscalegan.downscaling.delta_mapping import delta_mapping
from rainscalegan.io.reader import as_field
from tests.climates import CLIMATES, climate, monthly_means, showers
from tests.support import rain

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def gamma_rain(seed, scale, dry=0.0, years=12, start="1990-01-01"):
    random, field = np.random.default_rng(seed), rain((365 * years, 2, 2), start=start)
    values = random.gamma(0.8, scale, field.shape) * (random.random(field.shape) >= dry)
    return as_field(field.copy(data=values.astype("float32")))


def later(field, values=None, years=80):
    """The same series, or other values, in a future whose leap years are the same."""
    stamps = field.time.values + np.timedelta64(round(365.25 * years), "D")
    field = field.assign_coords(time=("time", stamps, field.time.attrs))
    return field if values is None else field.copy(data=np.asarray(values, "float32"))


@pytest.mark.slow
def test_delta_mapping_is_xsdbas():
    xsdba = pytest.importorskip("xsdba")
    true, past, future = (gamma_rain(n, scale) + 1 for n, scale in enumerate((6, 3, 4)))
    true, past, future = (one.assign_attrs(units="mm/d") for one in (true, past, future))
    model = xsdba.QuantileDeltaMapping.train(true, past, nquantiles=500, kind="*")
    theirs = model.adjust(future, interp="linear").transpose(*future.dims).values.reshape(-1, 4)
    series = [one.values.reshape(-1, 4) for one in (future, future, past, true)]
    ours = delta_mapping(*series, np.full((len(future), 1), 0.5))
    assert np.quantile(np.abs(ours / theirs - 1), 0.98) < 0.01


@pytest.mark.parametrize("model_dry, observed_dry", [(0, 0.6), (0.7, 0.3), (0.4, 0.4)])
def test_the_past_gets_the_observed_climate_and_the_future_its_change(model_dry, observed_dry):
    true, past = gamma_rain(0, 6, observed_dry), gamma_rain(1, 3, model_dry)
    adjusted, shares = bias.adjusted(past, past, true), [0.7, 0.8, 0.9, 0.99]
    np.testing.assert_allclose(*(np.quantile(x, shares, 0) for x in (adjusted, true)), 0.1, 0.15)
    assert float((adjusted < 0.1).mean()) == pytest.approx(float((true < 0.1).mean()), abs=0.02)
    future = later(past, 0.7 * past.values**1.2)
    changed = bias.adjusted(future, past, true)
    for statistic in (np.mean, lambda one: np.quantile(one, 0.99)):
        own = statistic(future.values) / statistic(past.values)
        assert statistic(changed.values) / statistic(true.values) == pytest.approx(own, rel=0.03)
    assert changed.max() > adjusted.max() and changed.min() == 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(16))
def test_random_climates_get_the_observed_months_and_the_models_change(seed):
    random, kind = np.random.default_rng(seed), list(CLIMATES)[seed % len(CLIMATES)]
    south, years, change = (
        random.choice([0, 0.5]),
        random.choice([3, 8, 20]),
        random.uniform(0.7, 1.4),
    )
    faults = {
        "amount": np.exp(random.uniform(-0.7, 0.7)),
        "frequency": np.exp(random.uniform(-0.5, 0.4)),
        "drizzle": random.choice([0, 0.05, 0.4]),
        "late": south + random.choice([0, 1, -1, 2]) / 12,
        "calendar": random.choice(["standard", "360_day", "noleap"]),
    }
    true = climate(kind, 3 * seed, years=years, late=south)
    past = climate(kind, 3 * seed + 1, years=years, **faults)
    if random.random() < 0.5:
        true, past = true[random.random(len(true)) > 0.1], past.drop_isel(time=range(200, 250))
        true.values[random.random(true.shape) < 0.05] = np.nan
    adjusted = bias.adjusted(past, past, true)
    by_month = true.groupby("time.month")
    error = (by_month.std(...) / np.sqrt(by_month.count(...))).values
    assert (np.abs(monthly_means(adjusted) - monthly_means(true)) < 3 * error + 0.03).all()
    assert adjusted.max() < 1.3 * true.max() and adjusted.notnull().all()

    scaled = past.copy(data=np.float32(change) * past.values)
    assert bias.adjusted(scaled, past, true).mean() / adjusted.mean() == pytest.approx(change, 0.03)

    faults |= {name: change * faults[name] for name in ("amount", "drizzle")}
    future = climate(kind, 3 * seed + 2, years=20, start=2071, **faults)
    changed = bias.adjusted(future, past, true)
    own = float(future.mean() / past.mean())
    assert changed.mean() / adjusted.mean() == pytest.approx(own, 0.03 if years > 5 else 0.1)
    highest, record, own_past, own_future = (
        one.max("time") for one in (changed, true, past, future)
    )
    growth = np.maximum(future.mean("time") / past.mean("time"), 1)
    limit = 1.5 * growth * record + np.maximum(own_future - own_past, 0)
    assert changed.min() >= 0 and (highest < limit).all()


def test_a_future_equal_to_the_past_changes_nothing():
    true, past = (
        climate("monsoon", 0, years=8),
        climate("monsoon", 1, years=8, late=0.1, drizzle=0.3),
    )
    np.testing.assert_allclose(*(bias.adjusted(x, past, true) for x in (later(past), past)), 1e-5)


def test_each_season_keeps_its_own_change():
    true, past = climate("temperate", 0), climate("temperate", 1, late=0.5)
    true.values[true.time.dt.season == "JJA"] /= 4
    change = xr.where(past.time.dt.season == "JJA", 0.5, 1.3)
    future = later(past, past * change)
    before, after = (monthly_means(bias.adjusted(x, past, true)) for x in (past, future))
    np.testing.assert_allclose(after / before, monthly_means(change), 0.02)


def test_the_mapping_moves_through_the_year_with_no_jump():
    true, past = gamma_rain(0, 3, years=40), gamma_rain(1, 3, years=40)
    true.values *= 2 ** np.sin(2 * np.pi * true.time.dt.dayofyear.values / 365)[:, None, None]
    even = later(past[:730], np.full((730, 2, 2), 3))
    mapped = np.log(bias.adjusted(even, past, true).values)
    assert np.ptp(mapped) > 1.2 and np.abs(np.diff(mapped, axis=0)).max() < 0.05


@pytest.mark.parametrize("before, after", [(0.02, 0.12), (0.12, 0.02), (0, 0.01)])
def test_a_dry_seasons_change_of_drizzle_is_added(before, after):
    true, model = gamma_rain(0, 14, 0.9, years=20), gamma_rain(1, 6, 0.8, years=20)
    is_summer = (true.time.dt.season == "JJA").values
    true.values[is_summer] *= np.random.default_rng(2).random((is_summer.sum(), 2, 2)) < 0.2
    past, future = model.copy(), later(model.copy())
    for run, drizzle in ((past, before), (future, after)):
        run.values[is_summer] *= drizzle / 6
    summer, seen = bias.adjusted(future, past, true)[is_summer], true[is_summer]
    added = float(future[is_summer].mean() - past[is_summer].mean())
    assert summer.mean() == pytest.approx(float(seen.mean()) + added, 0.1)
    assert summer.max() < 1.3 * true.max()


@pytest.mark.parametrize("shortfall", [1, 3, 20])
def test_one_storm_is_not_multiplied_and_rescales_no_other_day(shortfall):
    true, past, future = (gamma_rain(n, 12, 0.9, years=20) for n in range(3))
    past, future = past.copy(data=past.values / shortfall), later(future, future.values / shortfall)
    calm, stormy, storm = bias.adjusted(future, past, true), future.copy(), 4 * float(past.max())
    stormy[3120] = storm
    result = bias.adjusted(stormy, past, true)
    assert storm * 0.75 < result[3120].min() and result[3120].max() < storm + 1.2 * true.max()
    others = (monthly_means(one.drop_isel(time=3120)) for one in (result, calm))
    # The storm takes the place of one of the heaviest observed days.
    np.testing.assert_allclose(*others, atol=float(true.max()) / 620)


def test_a_century_keeps_its_trend():
    true, past, future = gamma_rain(0, 6, 0.5), gamma_rain(1, 3), gamma_rain(2, 3, years=100)
    future.values *= np.linspace(1, 2, len(future), dtype="float32")[:, None, None]
    decades = [
        one.values.reshape(10, -1).mean(1) for one in (bias.adjusted(future, past, true), future)
    ]
    np.testing.assert_allclose(
        decades[0] / float(true.mean()), decades[1] / float(past.mean()), 0.06
    )


@pytest.mark.parametrize("years", [2, 6])
def test_shorter_steps_get_the_daily_cycle_and_the_daily_totals(years):
    true, past = showers(0, 6, peak=18, memory=0.3), showers(1, 6, peak=12, memory=0.95)
    future = later(past, 1.2 * past.values)[: years * 365 * 8]
    result = bias.adjusted(future, past, true)
    cycles = [one.groupby("time.hour").mean(...).values for one in (result, true)]
    np.testing.assert_allclose(cycles[0] / cycles[0].sum(), cycles[1] / cycles[1].sum(), 0.15, 0.01)
    if years > 5:
        assert result.mean() / true.mean() == pytest.approx(1.2, 0.02)
    heavy = [np.quantile(one.coarsen(time=8).sum(), 0.99) for one in (result, true)]
    assert heavy[0] / heavy[1] == pytest.approx(1.2, 0.12)


def test_an_input_of_one_season_is_compared_with_that_season():
    true, past = climate("monsoon", 0), climate("monsoon", 1, amount=0.6)
    june = later(past[past.time.dt.month == 6])
    assert bias.adjusted(june, past, true).mean() == pytest.approx(monthly_means(true)[5], 0.01)


def test_a_cell_that_lacks_a_month_borrows_from_the_next():
    true, past = climate("temperate", 0, years=3), climate("temperate", 1, years=3, amount=0.5)
    is_july = (true.time.dt.month == 7).values
    true.values[is_july, 0, 0], true.values[:, 1, 1] = np.nan, np.nan
    result = bias.adjusted(past, past, true)
    assert result[is_july, 0, 0].mean() == pytest.approx(float(true[is_july].mean()), 0.5)
    assert result[:, 0, 0].notnull().all() and result[:, 1, 1].isnull().all()


def test_a_season_that_was_dry_gets_the_models_new_rain_and_storms():
    true, past = climate("temperate", 0, years=10), climate("temperate", 1, years=10)
    is_summer, future = (true.time.dt.season == "JJA").values, later(past.copy())
    true.values[is_summer] = 0
    past.values[is_summer] *= np.random.default_rng(0).random((is_summer.sum(), 2, 2)) < 0.1
    is_july = (true.time.dt.month == 7).values
    july, raw = bias.adjusted(future, past, true)[is_july], future[is_july]
    assert july.mean() == pytest.approx(float(raw.mean()), 0.35) and july.max() < 1.2 * raw.max()
    assert (july >= 1).mean() == pytest.approx(float((raw >= 1).mean()), 0.2)
    (stormy := later(past.copy()))[195] = 200
    assert bias.adjusted(stormy, past, true)[195].min() >= 200 - 2 * past[is_summer].max() > 0


def test_months_without_model_rain_get_no_change_from_the_others():
    true, past = climate("temperate", 0), climate("temperate", 1)
    past.values[past.time.dt.season == "JJA"] = 0
    result = bias.adjusted(later(past, 0.7 * past.values), past, true)
    assert monthly_means(result)[6] == pytest.approx(monthly_means(true)[6], 0.01)
