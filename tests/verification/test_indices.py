"""The climate indices, against xclim and against known answers."""

import json

import numpy as np
import pytest
import xarray as xr

import rainscalegan as rsg
from tests.support import cdo, command, rain, saved


def patchy(days=1096, seed=0):
    """Rain that lasts for days."""
    field = rain((days + 2, 6, 7), seed=seed, start="1999-12-30")
    return (field[2:] * field[1:-1].values * (field[:-2].values + 1) / 9).assign_attrs(field.attrs)


def test_the_indices_are_xclims():
    xclim = pytest.importorskip("xclim.compute")
    field, truth = patchy(), patchy(seed=1)
    scores = rsg.evaluate(field, truth, climate=True)
    threshold = truth.where(truth >= 1).quantile(0.95, "time").drop_vars("quantile")
    options = {"thresh": "1 mm/day", "freq": "YS"}
    wet_days = xclim.wetdays(field, **options)
    heavy = xclim.fraction_over_precip_thresh(field, threshold.assign_attrs(field.attrs), **options)
    expected = {
        "mean": field.mean("time"),
        "wet_day_frequency": wet_days.sum("time") / len(field),
        "sdii": xclim.daily_pr_intensity(field, **options).weighted(wet_days).mean("time"),
        "rx1day": xclim.max_1day_precipitation_amount(field).mean("time"),
        "rx5day": xclim.max_n_day_precipitation_amount(field, window=5).mean("time"),
        "r95p": (heavy * xclim.prcptot(field, **options)).mean("time"),
        "lag1_autocorrelation": xr.corr(field, field.shift(time=1), "time"),
    }
    shifts = [{dim: step} for dim in ("lat", "lon") for step in (1, -1)]
    each = [xr.corr(field, field.shift(shift), "time") for shift in shifts]
    expected["spatial_correlation"] = xr.concat(each, "side").mean("side")
    assert [name for name in scores.statistic.values if "spell" not in name] == list(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(scores.maps.sel(statistic=name), values, 1e-4, err_msg=name)
    errors = expected["mean"] - truth.mean("time")
    assert scores.mean_rmse == pytest.approx(float(np.sqrt((errors**2).mean())), rel=1e-3)
    assert scores.mean_bias == pytest.approx(float(errors.mean()), abs=1e-4)


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_winters_are_years_and_are_not_joined(calendar):
    days = xr.date_range("2000-12-01", "2003-02-28", calendar=calendar)
    days = days[np.isin(days.month, (12, 1, 2))]
    field = 0 * rain((len(days), 2, 2)).assign_coords(time=days)
    field.attrs["units"] = "mm day-1"
    # It rains on the first two and the last two days of each winter, and over the new year.
    ends = np.flatnonzero(np.diff(days.month) == 10)
    field[[0, 1, -2, -1, *(ends + np.arange(-1, 3)[:, None]).ravel()]] = 10
    new_year = np.flatnonzero(np.diff(days.month) == -11)
    field[(new_year + np.arange(-1, 2)[:, None]).ravel()] = 5
    scores = rsg.evaluate(field, field, climate=True)
    assert (scores.rx5day, scores.longest_wet_spell) == (20, 3)
    assert scores.longest_dry_spell == pytest.approx(57 if calendar == "360_day" else 56, abs=0.7)


def seasonal(dry, calendar="standard", start="2001-01-01", end="2006-12-30"):
    """Rain every day, except in the months `dry`."""
    days = xr.date_range(start, end, calendar=calendar)
    field = rain((len(days), 2, 2)).assign_coords(time=days)
    field[:] = np.where(np.isin(days.month, dry), 0, 5)[:, None, None]
    return field


def spells(field):
    scores = rsg.evaluate(field, field, climate=True)
    return float(scores.longest_dry_spell), float(scores.longest_wet_spell)


@pytest.mark.parametrize("seed", range(3))
def test_spells_are_cdos(seed, tmp_path):
    """Some cells rain on most days, and others not for years."""
    random, field = np.random.default_rng(seed), rain((2191, 3, 6), start="2001-01-01")
    chance = np.geomspace(0.001, 0.9, 18).reshape(3, 6)
    field[:] = 5 * (random.random(field.shape) < chance)
    # No spell of more than a day touches an end of the record, where CDO takes it to be whole.
    field[[0, -1]], field[[1, -2]] = 0, 5
    field[[2, -3]], field[[3, -4]] = 0, 0
    field[[4, -5]], field[[5, -6]] = 5, 5
    # Nor does one end on 31 December, which CDO counts in the next year too.
    new_years = np.flatnonzero(field.time.dt.dayofyear == 1)[1:]
    field[new_years] = field.values[new_years - 1]
    maps = rsg.evaluate(field, field, climate=True).maps
    source = saved(field.assign_attrs(units="mm"), tmp_path / "rain.nc")
    for name, index in (("longest_dry_spell", "cdd"), ("longest_wet_spell", "cwd")):
        cdo(f"etccdi_{index}", source, tmp_path / f"{index}.nc")
        yearly = xr.load_dataset(tmp_path / f"{index}.nc")[f"{index}ETCCDI"]
        np.testing.assert_allclose(maps.sel(statistic=name), yearly.mean("time"), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("first", range(1, 13))
def test_a_dry_season_has_its_length_wherever_it_lies_in_the_year(first):
    dry = (first + np.arange(8) - 1) % 12 + 1
    assert spells(seasonal(dry, "360_day")) == (240, 120)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*is missing on")
@pytest.mark.parametrize("gap", ["2003-02-10", "2003-02", "2003", "2002-12-31"])
def test_a_dry_season_that_a_gap_cuts_short_does_not_lower_the_mean(gap):
    field = seasonal((10, 11, 12, 1, 2, 3, 4, 5), "noleap", start="2000-11-20")
    is_gap = field.time.isin(field.time.sel(time=slice(gap, gap)))
    assert spells(field.where(~is_gap)) == spells(field[~is_gap]) == (243, 122)


@pytest.mark.filterwarnings("ignore:.*is missing on")
def test_no_spell_reaches_across_a_missing_day():
    field = seasonal((10, 11, 12, 1, 2, 3, 4, 5), "360_day")
    assert spells(field.where(field.time.dt.dayofyear != 1))[0] == 149


def test_a_desert_has_one_spell_even_if_its_last_year_is_short():
    assert spells(seasonal(range(1, 13), "360_day", end="2003-01-30")) == (750, 0)


def test_tiles_change_nothing(monkeypatch):
    field, truth = patchy(400), patchy(500, 1)
    whole = rsg.evaluate(field, truth, climate=True)
    monkeypatch.setattr("rainscalegan.utils.arrays.BLOCK_VALUES", 2**14)
    xr.testing.assert_allclose(rsg.evaluate(field, truth, climate=True), whole, rtol=1e-5)


@pytest.mark.slow
def test_the_command_needs_no_common_day_and_draws_every_index(tmp_path, capsys):
    truth = patchy(400)
    truth[:, 0, 0], truth[:, 1, 1] = np.nan, 0
    later = (4 * truth).assign_coords(time=truth.time + np.timedelta64(1461, "D"))
    files = (
        saved(later.assign_attrs(truth.attrs), tmp_path / "a.nc"),
        saved(truth, tmp_path / "b.nc"),
    )
    options = "--climate", "--json", "--plots", tmp_path / "plots"
    assert command("evaluate", files[0], "--truth", files[1], *options) == 0
    (scores,) = json.loads(capsys.readouterr().out).values()
    assert scores["rx5day"] == pytest.approx(4 * scores["rx5day_truth"], rel=1e-5)
    assert scores["roughness_ratio"] == pytest.approx(2, rel=1e-5)
    assert None not in scores.values() and len(list((tmp_path / "plots").iterdir())) == 11


def test_gaps_give_a_warning_and_each_output_has_its_own_truth(tmp_path, capsys):
    truth = patchy(100)
    files = [saved(one, tmp_path / f"{n}.nc") for n, one in enumerate((truth, truth[..., :3]))]
    truth[::10] = np.nan
    assert command("evaluate", *files, "--truth", saved(truth, tmp_path / "t.nc"), "--climate") == 0
    printed = capsys.readouterr()
    assert "missing on 10.0%" in printed.err and printed.out.count("truth for") == 2


def test_other_seasons_are_left_out_or_refused():
    year = patchy(366)
    summer = year.sel(time=slice("2000-06", "2000-08"))
    with pytest.warns(rsg.InputWarning, match="months that both have"):
        assert rsg.evaluate(summer, year, climate=True).mean_rmse == 0
    with pytest.raises(rsg.InputError, match="same season"):
        rsg.evaluate(summer, year[:60], climate=True)
