"""Dividing steps in time: totals are kept, and the timing is learned from a record."""

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import xarray as xr

import rainscalegan as rsg
from rainscalegan.baselines.timing_record import Record
from rainscalegan.downscaling import blocks
from tests.climates import modelled, observed
from tests.support import command, forecast, rain, real_file, saved

pytestmark = pytest.mark.filterwarnings("ignore:Without --timing")


def storms(days, memory, *, peak_hour=None, start="2001-06-01", seed=0, threshold=1.0):
    """Hourly rain of another make than the model's: a clipped and squared autoregression."""
    random = np.random.default_rng(seed)
    white = 0.9 * random.normal(size=(24 * days, 1, 1)) + 0.44 * random.normal(
        size=(24 * days, 4, 4)
    )
    latent = scipy.signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], white, axis=0)
    if peak_hour is not None:
        latent += np.cos(2 * np.pi * (np.arange(24 * days) - peak_hour) / 24)[:, None, None]
    frame = rain((24 * days, 4, 4), units="mm h-1", freq="h", start=start, cell=0.1)
    frame.time.attrs = {"step_seconds": 3600, "start_offset_seconds": 0}
    return frame.copy(data=(4 * np.maximum(latent - threshold, 0) ** 2).astype("float32"))


def divided(coarse, factor=24, **options):
    """On the coarse grid again, as (member, time, y, x)."""
    options = {"time_method": "stochastic", "members": 2} | options
    return rsg.downscale(coarse, "nearest", factor=2, time_factor=factor, **options)[..., ::2, ::2]


def by_day(hours):
    values = np.asarray(hours)
    return values.reshape(*values.shape[:-3], -1, 24, *values.shape[-2:])


def lag_one(hours):
    values = np.moveaxis(np.asarray(hours), -3, 0)
    return np.corrcoef(values[1:].ravel(), values[:-1].ravel())[0, 1]


@pytest.mark.parametrize("seed", range(8))
def test_every_cell_keeps_its_total_in_any_weather(seed):
    random = np.random.default_rng(seed)
    hours, factor = [(24, 24), (24, 8), (6, 6), (1, 12), (120, 5), (3, 2), (24, 288), (24, 3)][seed]
    shape = random.integers(1, 40), *random.integers(2, 7, 2)
    coarse = rain(shape, seed=seed, cell=random.choice([0.01, 0.25, 2.5])) * 10 ** random.uniform(
        -3, 2
    )
    calendar = random.choice(["standard", "360_day", "noleap"])
    stamps = xr.date_range("1961-02-20", periods=3 * shape[0], freq=f"{hours}h", calendar=calendar)
    stamps = (
        stamps[np.sort(random.permutation(len(stamps))[: shape[0]])]
        if seed % 2
        else stamps[: shape[0]]
    )
    span = {"step_seconds": 3600 * hours, "start_offset_seconds": 0}
    coarse = coarse.assign_coords(time=("time", stamps, span))
    coarse = coarse.assign_attrs(units="mm day-1" if hours >= 24 else "mm h-1")[:, :: (-1) ** seed]
    coarse.values[random.random(shape) < 0.1] = np.nan
    coarse.values[random.random(shape[0]) < 0.3] *= 0

    fine = divided(coarse, factor)
    rates = fine.values * (24 if (fine.units, coarse.units) == ("mm h-1", "mm day-1") else 1)
    means = rates.reshape(2, shape[0], factor, *shape[1:]).mean(axis=2)
    np.testing.assert_allclose(means, np.stack([coarse.values] * 2), rtol=1e-5)
    assert not (fine < 0).any() and fine.time.step_seconds == 3600 * hours // factor
    assert (fine.time.values[::factor] == coarse.time.values).all()


def test_a_member_depends_on_neither_blocks_nor_order_nor_the_others(monkeypatch):
    coarse = rain((9, 4, 5))
    whole = divided(coarse, members=3)
    monkeypatch.setattr(blocks, "LONG_BLOCK_STEPS", 2)
    other = divided(coarse[:, ::-1])[:, :, ::-1]
    np.testing.assert_allclose(other, whole[:2], rtol=1e-3, atol=1e-5)
    assert (whole[0] != whole[1]).any() and "source_member" not in whole.coords


def test_space_is_downscaled_before_all_the_hours_are_made(monkeypatch, tmp_path):
    order = []

    def run(block, method, steps, call=blocks._Block.__call__):
        order.append(method.time_factor)
        return call(block, method, steps)

    monkeypatch.setattr(blocks._Block, "__call__", run)
    monkeypatch.setattr(blocks, "BLOCK_CELLS", 2**14)
    days = saved(rain((720, 2, 2)), tmp_path / "days.nc")
    options = "--model=nearest", "--factor=2", "--time-factor=24", "--time-method=stochastic"
    assert command("downscale", days, *options, "-o", tmp_path / "hours.nc") == 0
    assert order.count(24) == 30 and order.index(1) < 10


def test_storms_hang_together_in_space_and_across_midnight():
    steady = rain((300, 2, 30), cell=0.1).copy(data=np.full((300, 2, 30), 20, "float32"))
    hours = by_day(divided(steady, members=1)[0])

    def correlation(one, other):
        return np.corrcoef(one.ravel(), other.ravel())[0, 1]

    assert (
        correlation(hours[:-1, 23], hours[1:, 0]) > 0.3 > 0 > correlation(hours[:, 0], hours[:, 23])
    )
    assert correlation(hours[..., 0], hours[..., 1]) > 0.7
    assert abs(correlation(hours[..., 0], hours[..., -1])) < 0.1
    assert 0.2 < (hours == 0).mean() < 0.8


def test_the_rain_leans_towards_the_wetter_neighbour():
    days = rain((150, 2, 2)).copy(data=np.tile([0, 5, 60], 50)[:, None, None] * np.ones((2, 2)))
    middle = by_day(divided(days))[:, 1::3].mean(axis=(0, 1, 3, 4))
    assert middle[12:].sum() > 3 * middle[:12].sum()


@pytest.mark.parametrize("method", ["stochastic", "fragments"])
@pytest.mark.parametrize(("memory", "peak_hour"), [(0.3, 16), (0.95, None)])
def test_it_learns_showers_and_fronts(memory, peak_hour, method):
    record, truth = (storms(150, memory, peak_hour=peak_hour, seed=seed) for seed in (1, 2))
    ours = divided(rsg.prepare(truth, daily=True), timing=record, time_method=method)
    slack = 1 if method == "stochastic" else 2
    peaks = by_day(ours).max(axis=-3).mean(), by_day(truth).max(axis=-3).mean()
    assert peaks[0] == pytest.approx(peaks[1], rel=0.15 * slack)
    assert float((ours > 0.1).mean()) == pytest.approx(
        float((truth > 0.1).mean()), rel=0.25 * slack
    )
    assert lag_one(ours) == pytest.approx(lag_one(truth), abs=0.12 * slack)
    np.testing.assert_allclose(by_day(ours)[0].sum(axis=1), by_day(truth).sum(axis=1), rtol=1e-4)
    if peak_hour:
        assert abs(by_day(ours).mean(axis=(0, 1, 3, 4)).argmax() - peak_hour) <= 2


@pytest.mark.slow
def test_each_season_gets_its_own_timing():
    # Both seasons lie within one quarter of the year.
    seasons = {"2001-03-01": 0.2, "2002-03-01": 0.2, "2002-05-01": 0.95, "2003-05-01": 0.95}
    parts = [storms(31, memory, start=start, threshold=0) for start, memory in seasons.items()]
    record = xr.concat(parts, "time")
    ours = divided(rsg.prepare(record, daily=True), timing=record)
    assert lag_one(ours[:, : 24 * 62]) + 0.3 < lag_one(ours[:, 24 * 62 :])
    with pytest.warns(rsg.InputWarning, match="no rain around August"):
        divided(rain((3, 4, 4), start="2001-08-01"), timing=record, time_method="fragments")


def test_gauges_give_the_timing_on_the_command_line(tmp_path, capsys):
    hours = storms(40, 0.3, peak_hour=4)
    table = pd.DataFrame({"time": hours.time, "station": "A", "lat": 40.1, "lon": 5.1})
    table.assign(**{"Rain (mm)": hours.values[:, 1, 1]}).to_csv(tmp_path / "gauge.csv", index=False)
    days, out = (
        saved(rain((60, 3, 3), start="2001-06-01"), tmp_path / "days.nc"),
        tmp_path / "out.nc",
    )
    line = "downscale", days, "-o", out, "--model=bicubic", "--factor=2", "--time-factor=24"
    assert (
        command(*line, "--timing", tmp_path / "gauge.csv", "--time-method=fragments", "--plot") == 0
    )
    fine = rsg.open_field(out)
    assert abs(by_day(fine).mean(axis=(0, 1, 3, 4)).argmax() - 4) <= 3
    assert (fine.factor, fine.time_factor, fine.model) == (2, 24, "bicubic")
    assert "fragments of" in fine.processing and "interpolates" not in capsys.readouterr().err


def test_the_baselines_interpolate_as_released_and_say_so(recwarn):
    coarse = rain((4, 3, 3))
    chosen = rsg.downscale(coarse, "nearest", time_factor=4, time_method="interpolation")
    assert not any("interpolates" in str(one.message) for one in recwarn)
    with pytest.warns(rsg.InputWarning, match="moves rain from each step"):
        np.testing.assert_array_equal(rsg.downscale(coarse, "nearest", time_factor=4), chosen)
    expected = np.interp(np.arange(16) / 4 - 3 / 8, range(4), coarse[:, 0, 0]) / 24
    np.testing.assert_allclose(chosen[0, :, 0, 0], expected, rtol=1e-5)
    with pytest.warns(rsg.InputWarning, match="Without --timing"):
        divided(coarse)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "factor"), [("radar-conserving", 24), ("radar-spategan", 144)])
def test_a_network_gets_the_hours(model, factor):
    days = rain((2, 4, 4), cell=0.1)
    fine = rsg.downscale(days, model, time_factor=factor, members=2)
    assert fine.shape[:2] == (2, 2 * factor) and fine.time_factor == factor
    again = rsg.coarsen(fine, factor=fine.factor, time_factor=factor)
    if factor == 24:
        np.testing.assert_allclose(again, np.stack([days] * 2), rtol=1e-4)
    assert float(again.mean()) == pytest.approx(float(days.mean()), rel=0.2)


@pytest.mark.slow
def test_a_projection_and_a_model_of_days_keep_their_daily_result(paper_run):
    past, seen = modelled(130), observed(130)
    cases = (
        (past, {"model": "bicubic", "historical": past, "observed": seen}),
        (rsg.coarsen(rain((3, 16, 24)), factor=4), {"model": paper_run}),
    )
    for coarse, options in cases:
        days = rsg.downscale(coarse, members=2, **options)
        hours = rsg.downscale(
            coarse, members=2, time_factor=24, time_method="stochastic", **options
        )
        np.testing.assert_allclose(by_day(hours).sum(axis=2), days, rtol=1e-4, atol=1e-6)
        assert hours.model == days.model and "source_member" not in hours.coords


def test_a_forecast_keeps_its_starts_and_the_source_of_each_member():
    given = forecast(["2000-01-01", "2000-01-03"], leads=4)
    fine = divided(given, 4)
    assert fine.shape == (6, 2, 16, 4, 5) and fine.source_member.values.tolist() == [
        0,
        0,
        1,
        1,
        2,
        2,
    ]
    days = 24 * fine.values.reshape(3, 2, 2, 4, 4, 4, 5).mean(axis=4)
    np.testing.assert_allclose(days, np.stack([given] * 2, axis=1), rtol=1e-5)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"timing": rain((30, 4, 4))}, "steps divide those"),
        ({"timing": storms(3, 0.5)}, "at least 5"),
        ({"timing": 0 * storms(30, 0.5)}, "0 complete and wet"),
        ({"timing": storms(30, 0.5), "factor": 1}, "need --time-factor"),
        ({"timing": storms(30, 0.5), "time_method": "interpolation"}, "learns nothing"),
        ({"timing": storms(30, 0.5), "time_method": "fragments", "factor": 48}, "too long"),
        ({"time_method": "fragments"}, "needs --timing"),
        ({"time_method": "cascade"}, "no time method"),
        ({"factor": 7}, "does not divide"),
    ],
)
@pytest.mark.filterwarnings("ignore::rainscalegan.InputWarning")
def test_refusals(options, cause):
    with pytest.raises(rsg.InputError, match=cause):
        divided(rain((5, 4, 4), start="2001-06-01"), **options)


@pytest.mark.slow
def test_on_cance_it_beats_even_rain_and_fragments():
    from benchmarks.timing import both_ways

    scores = both_ways(rsg.open_field(real_file("cance_hourly.nc")).load().fillna(0), "nearest", 4)
    assert (
        scores["fitted"].loc["CRPS coarse"]
        < scores["fragments"].loc["CRPS coarse"].clip(upper=0.68)
    ).all()
    assert (abs(scores["fitted"].filter(regex="h (coarse|area)", axis=0) - 1) < 0.15).all(axis=None)


def test_stations_get_a_records_cells_unaveraged():
    hours = storms(30, 0.5)
    stations = rsg.prepare(hours, daily=True)[:, 0].rename(lon="station")
    record = Record.of(hours, stations, 24)
    assert len(record.places) == 16 and 8 < record.cell_km < 12


def test_hours_that_start_at_half_past_keep_their_clock():
    hours = storms(30, 0.5)
    later = hours.assign_coords(time=hours.time.copy(data=hours.time + pd.Timedelta("30min")))
    record = Record.of(later, rsg.prepare(hours, daily=True), 24)
    assert set(record.starts % 86400) == {1800}
