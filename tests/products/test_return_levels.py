"""The GEV against lmoments3 and SciPy, the coverage of its intervals, and awkward records."""

import csv

import numpy as np
import pytest
import scipy.stats
import shapely
import xarray as xr

import rainscalegan as rsg
from rainscalegan.products import gev
from tests.support import command, saved

pytestmark = pytest.mark.filterwarnings("ignore:.*those of that season")

TRUE = scipy.stats.genextreme(-0.1, 40, 12)


def record(years=20, seed=0, calendar="standard"):
    days = xr.date_range("1981", f"{1981 + years}", calendar=calendar, inclusive="left")
    values = np.random.default_rng(seed).weibull(0.7, (days.size, 2, 3)).astype("f4") * 3
    axes = {"time": days, "lat": [41.0, 40.0], "lon": [5.0, 6.0, 7.0]}
    return xr.DataArray(values, axes, name="pr", attrs={"units": "mm/day"})


def by_lmoments3(maxima, period):
    """Each column's level, with the columns' mean L-skewness."""
    lmoments3, distr = map(pytest.importorskip, ("lmoments3", "lmoments3.distr"))
    moments = np.array([lmoments3.lmom_ratios(column, 3) for column in maxima.T])
    fits = [distr.gev.lmom_fit(lmom_ratios=[*own[:2], moments[:, 2].mean()]) for own in moments]
    return [scipy.stats.genextreme(**one).isf(1 / period) for one in fits], -fits[0]["c"]


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_levels_agree_with_lmoments3(calendar):
    field = record(calendar=calendar)
    result = rsg.summarise(field.chunk(time=1000), return_period=[5, 50], duration=["1d", "3d"])
    for days, duration in ((1, "1d"), (3, "3d")):
        sums = sum(field.shift(time=lag) for lag in range(days)).fillna(0).values.reshape(-1, 6)
        years = field.time.dt.year.values
        maxima = np.array([sums[years == year].max(axis=0) for year in np.unique(years)])
        for period in (5, 50):
            levels, shape = by_lmoments3(maxima, period)
            own = result.sel(duration=duration, return_period=period)
            np.testing.assert_allclose(own.return_level.values.ravel(), levels, rtol=1e-4)
            assert own.gev_shape.item() == pytest.approx(shape, abs=1e-4)


def test_a_long_record_gives_scipys_known_level():
    fit = gev.fit(TRUE.rvs((1, 3000, 4), random_state=0), np.array([20]))
    np.testing.assert_allclose(fit.levels, TRUE.isf(1 / 20), rtol=0.03)


def test_influences_are_those_of_leaving_each_year_out(monkeypatch):
    monkeypatch.setattr(gev, "_VALUES_AT_ONCE", 60)
    maxima = TRUE.rvs((2, 14, 3), random_state=1).round()
    maxima[:, 3, 0], maxima[:, 5:7, 1], maxima[0, 8, 2] = np.nan, 0, np.nan
    periods = np.array([20])
    each = np.log([gev.fit(np.delete(maxima, year, 1), periods).levels[0] for year in range(14)])
    expected = 13 * (each.mean(axis=0) - each).T
    np.testing.assert_allclose(gev.fit(maxima, periods).influences[0], expected, atol=2e-5)


@pytest.mark.parametrize(("years", "sites", "records"), [(30, 1, 400), (20, 9, 150)])
def test_intervals_cover_a_known_level_and_a_known_change(years, sites, records):
    random, periods, covered = np.random.default_rng(0), np.array([20]), []

    def fitted(factor):
        # Half of the variance is shared, as neighbours share storms.
        normal = (
            random.normal(size=(1, years, 1)) + random.normal(size=(1, years, sites))
        ) / 2**0.5
        return gev.fit(factor * TRUE.ppf(scipy.stats.norm.cdf(normal)), periods)

    for seed in range(records):
        past, future = fitted(1), fitted(1.2)
        ends = np.stack([gev.interval(past, seed), gev.interval(future, seed, past)], -1)
        known = TRUE.isf(1 / 20), 1.2
        covered.append((ends[0] < known) & (known < ends[1]))
    shares = np.mean(covered, axis=(0, 1, 2))
    assert ((shares >= 0.9) & (shares <= 0.98)).all(), shares


def test_copies_of_a_member_add_no_certainty():
    one = rsg.summarise(record(), return_period=20)
    many = rsg.summarise(xr.concat([record()] * 4, "member"), return_period=20)
    xr.testing.assert_allclose(one, many, rtol=1e-4)
    other = rsg.summarise(record(), return_period=20, seed=1)
    assert other.return_level.equals(one.return_level) and not other.upper.equals(one.upper)


def test_a_winter_is_one_year_and_broken_ones_are_left_out():
    field = record()
    winters = field.isel(time=field.time.dt.month.isin([12, 1, 2]))
    with pytest.warns(rsg.InputWarning) as caught:
        result = rsg.summarise(winters, return_period=100)
    said = " ".join(str(one.message) for one in caught)
    assert "only Dec, Jan, Feb" in said and "left out 2 year" in said and "far beyond" in said
    maxima = [
        winters.sel(time=slice(f"{year}-12", f"{year + 1}-02")).values.max(axis=0).ravel()
        for year in range(1981, 2000)
    ]
    levels, _ = by_lmoments3(np.array(maxima), 100)
    np.testing.assert_allclose(result.return_level.values.ravel(), levels, rtol=1e-4)


def test_deserts_sea_and_short_cells():
    field = record()
    year = field.time.dt.year.values
    field[:, 0, 0], field[:, 0, 1] = 0, np.nan
    field[year > 1988, 0, 2], field[year > 1982, 1, 0], field[year % 4 > 0, 1, 1] = np.nan, 0, 0
    with pytest.warns(rsg.InputWarning, match="2 place.* no return level"):
        result = rsg.summarise(field, return_period=[2, 20])
    levels = result.return_level.values.reshape(2, 6)
    np.testing.assert_array_equal(levels[:, :4], [[0, np.nan, np.nan, np.nan]] * 2)
    assert result.upper[1, 0, 0] == 0 and list(result.years.values[0]) == [20, 0, 8]
    # It rains in one year of four, so the 20-year level is the wet years' 5-year level.
    wet = field[year % 4 == 0, 1, 1].values
    maxima = [part.max() for part in np.split(wet, 5)]
    assert levels[0, 4] == 0 and np.median(maxima) < levels[1, 4] < max(maxima)


def test_the_change_against_a_past_on_flipped_axes():
    result = rsg.summarise(record() * 1.25, return_period=20, against=record()[:, ::-1])
    np.testing.assert_allclose(result.change, 25, rtol=1e-4)
    assert (result.change_lower < 20).all() and (result.change_upper > 30).all()
    summers = record().isel(time=record().time.dt.month.isin([6, 7, 8]))
    with pytest.raises(rsg.InputError, match="different months"):
        rsg.summarise(record(), return_period=20, against=summers)


def test_a_corner_does_not_stand_for_its_area():
    field, areas = record(), {"all": shapely.box(4.5, 39.5, 7.5, 41.5)}
    field[100] = np.nan
    expected = rsg.summarise(field, areas=areas, return_period=20).return_level
    field[100, 0, 0] = 500
    assert rsg.summarise(field, areas=areas, return_period=20).return_level.equals(expected)


def test_gauges_get_the_levels_of_the_cells_that_they_copy(tmp_path, capsys):
    field, names = record(), ["007", "Foz", "=Açor"]
    wide = field[:, 0].to_pandas().set_axis(names, axis=1).add_suffix(" (mm)")
    wide.iloc[:, ::-1].to_csv(past := tmp_path / "past.csv")
    (1.2 * wide).to_csv(future := tmp_path / "future.csv")
    options = "--duration", "24h", "2d", "--return-period", 20, "--against", past, "--plot", "-o"
    assert command("summarise", future, *options, tmp_path / "out.nc") == 0
    result = xr.load_dataset(tmp_path / "out.nc").sel(duration=["24h", "2d"], area=names)
    maxima = field[:, 0].groupby("time.year").max().values
    np.testing.assert_allclose(result.past_level[0], by_lmoments3(maxima, 20)[0], rtol=2e-3)
    np.testing.assert_allclose(result.change, 20, atol=1e-2)
    sums = rsg.summarise(past, duration="2d").pr.sel(area="Foz")
    np.testing.assert_allclose(sums[1:], field[1:, 0, 1].values + field[:-1, 0, 1].values, 1e-5)
    assert command("summarise", future, "--date-order=dmy", *options, past) == 2
    assert "would be lost" in capsys.readouterr().err
    (table := tmp_path / "stations.csv").write_text("name,lat,lon\nFoz,41,-8\n")
    assert command("summarise", past, "--stations", table, "--maximum", "--over=time") == 0
    assert [row[:5] for row in capsys.readouterr().out.splitlines()[1:]] == ['"Foz"']
    with pytest.raises(rsg.InputError, match="points already"):
        rsg.summarise(past, areas={"A": shapely.box(5, 40, 6, 41)})
    with pytest.raises(rsg.InputError, match="not of the same stations"):
        rsg.summarise(field, return_period=20, against=past)


def test_the_command_writes_levels_of_areas_and_of_cells(tmp_path, capsys):
    future, past = saved(record() * 1.1, tmp_path / "f.nc"), saved(record(), tmp_path / "p.nc")
    (areas := tmp_path / "a.geojson").write_text(shapely.to_geojson(shapely.box(5, 40, 6, 41)))
    options = future, "--return-period", 10, 20, "--against", past, "--seed", 3, "--plot", "-o"
    assert command("summarise", *options, tmp_path / "a.csv", "--areas", areas) == 0
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))
    assert [(row["duration"], row["return_period"]) for row in rows] == [
        ("1d", "10"),
        ("1d", "20"),
    ]
    assert float(rows[1]["change"]) == pytest.approx(10, abs=1e-3) and rows[1]["years"] == "20"
    assert command("summarise", *options, tmp_path / "m.nc") == 0
    np.testing.assert_allclose(xr.load_dataset(tmp_path / "m.nc").change, 10, atol=1e-3)
    assert (tmp_path / "a.png").exists() and (tmp_path / "m.png").exists()
    short = saved(record(9), tmp_path / "short.nc")
    capsys.readouterr()
    assert command("summarise", short, *options[1:], tmp_path / "m.nc") == 2
    assert "short.nc has 9 year(s)" in capsys.readouterr().err
