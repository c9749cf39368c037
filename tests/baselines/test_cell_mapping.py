"""Quantile mapping in each fine cell, through the year and the day."""

import numpy as np
import pytest
import scipy.stats

import rainscalegan as rsg
from tests.climates import climate, modelled, monthly_means, observed, on_fine_cells, showers


def mapped(coarse, past, true, **options):
    true = on_fine_cells(true)
    return rsg.downscale(coarse, "quantile-mapping", historical=past, observed=true, **options)


def test_each_cell_gets_its_distribution_in_the_models_order():
    true, past = observed(1460), modelled(1460, 1, "1950-01-01", "noleap")
    fine = rsg.downscale(past, "quantile-mapping", historical=past, observed=true)[0]
    quantiles = (np.quantile(one, [0.3, 0.7, 0.9], axis=0) for one in (fine, true))
    np.testing.assert_allclose(*quantiles, 0.15, 0.2)
    cell = {"lat": 43.0, "lon": 8.5}
    given, own = past.interp(cell).values, fine.sel(cell).values
    assert scipy.stats.spearmanr(given[own > 0], own[own > 0]).statistic > 0.95


@pytest.mark.slow
@pytest.mark.parametrize("south", [0, 0.5])
def test_a_late_monsoon_comes_on_time(south):
    true = climate("monsoon", 0, late=south)
    past = climate("monsoon", 1, late=south + 1 / 12, amount=0.6, drizzle=0.3, calendar="360_day")
    np.testing.assert_allclose(monthly_means(mapped(past, past, true)), monthly_means(true), 0.08)


@pytest.mark.parametrize("drizzle", [0.01, 0.5])
def test_drizzle_after_a_dry_past_is_added(drizzle):
    true, past = climate("temperate", 0, years=10), climate("temperate", 1, years=10)
    past.values[past.time.dt.season == "JJA"] = 0
    july = past[past.time.dt.month == 7]
    dry, drizzly = (mapped(july.copy(data=july.values + n), past, true) for n in (0, drizzle))
    assert dry.mean() == pytest.approx(monthly_means(true)[6], 0.2)
    assert (drizzly - dry).mean() == pytest.approx(drizzle, 0.2)


def test_a_trace_is_no_wetter_than_a_dry_day():
    true, past = climate("temperate", 0, years=5), climate("temperate", 1, years=5, frequency=0.3)
    dry, trace = (mapped(past.copy(data=0 * past.values + n)[:99], past, true) for n in (0, 0.01))
    np.testing.assert_array_equal(dry, trace)


def test_hours_get_the_daily_cycle_and_totals_whatever_the_blocks(monkeypatch):
    true, past = showers(0, 3, peak=18, memory=0.3), showers(1, 3, peak=12, memory=0.95)
    result = mapped(past, past, true)
    cycles = [one.groupby("time.hour").mean(...).values for one in (result, true)]
    np.testing.assert_allclose(*cycles, 0.1, 0.005)
    heavy = [np.quantile(one.coarsen(time=8).sum(), 0.99) for one in (result, true)]
    assert heavy[0] == pytest.approx(heavy[1], 0.1)
    monkeypatch.setattr("rainscalegan.downscaling.blocks.BLOCK_CELLS", 16 * 13)
    monkeypatch.setattr("rainscalegan.utils.arrays.BLOCK_VALUES", 4 * len(past) * 6)
    np.testing.assert_allclose(mapped(past[:80], past, true), result[:, :80], 1e-3, 1e-5)


def test_quantile_mapping_refuses_a_record_past_its_limit(monkeypatch):
    monkeypatch.setattr("rainscalegan.baselines.cell_mapping.MAX_VALUES", 1000)
    with pytest.raises(rsg.InputError, match="at most 1,000"):
        rsg.load_model("quantile-mapping", historical=modelled(59), observed=observed(59))
