"""The annual and daily cycles of `evaluate --climate`."""

import json

import numpy as np
import pytest
import xarray as xr

import rainscalegan as rsg
from rainscalegan.cli.pictures import _cycle_figure
from tests.support import command, rain, saved

pytestmark = pytest.mark.filterwarnings("ignore::rainscalegan.InputWarning")


def monsoon(peak, calendar="standard", seed=0):
    days = xr.date_range("2001-01-01", periods=730, calendar=calendar)
    field = rain((730, 4, 4), seed=seed).assign_coords(time=days)
    return field.copy(data=field.values * (1 + 5 * (days.month == peak))[:, None, None])


def afternoons(peak, hours, calendar="standard", cell=0.5):
    """Forty days with 2 mm/h for six hours from `peak`, and 0.1 mm/h otherwise."""
    stamps = xr.date_range("2001-01-20", periods=960 // hours, freq=f"{hours}h", calendar=calendar)
    field = rain((len(stamps), 4, 4), units="mm h-1", cell=cell).assign_coords(time=stamps)
    field[:] = np.where((np.asarray(stamps.hour) - peak) % 24 < 6, 2, 0.1)[:, None, None]
    return field


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_the_annual_cycle_is_xarrays_and_shows_a_late_monsoon(calendar, monkeypatch):
    monkeypatch.setattr("rainscalegan.utils.arrays.BLOCK_VALUES", 2000)
    late, truth = monsoon(1, calendar), monsoon(12, seed=1)
    late[:, 0, 0], truth[:, 1, 1] = np.nan, np.nan
    result = rsg.evaluate(late, truth, climate=True)
    own, true = (one.groupby("time.month").mean() for one in (late, truth))
    for name, cycle in (("annual_cycle", own + 0 * true), ("annual_cycle_truth", true + 0 * own)):
        np.testing.assert_allclose(result[name], cycle.mean(("lat", "lon")), rtol=1e-5)
    np.testing.assert_allclose(result.annual_cycle_rmse**2, ((own - true) ** 2).mean(), rtol=1e-5)
    assert (result.annual_cycle.idxmax(), result.annual_cycle_truth.idxmax()) == (1, 12)
    assert "daily_cycle" not in result


@pytest.mark.parametrize(
    ("hours", "true_hours", "calendar", "cell"),
    [(3, 3, "standard", 0.5), (1, 3, "360_day", 1.0), (6, 1, "noleap", 0.5), (2, 3, "standard", 1)],
)
def test_the_daily_cycle_shows_an_early_peak(hours, true_hours, calendar, cell):
    early, truth = afternoons(12, hours, calendar, cell), afternoons(18, true_hours)
    result = rsg.evaluate(early, truth, climate=True)
    assert result.hour.values.tolist() == list(range(0, 24, np.lcm(hours, true_hours)))
    for name, peak in (("daily_cycle", 12), ("daily_cycle_truth", 18)):
        expected = np.where((result.hour - peak) % 24 < 6, 2, 0.1)
        np.testing.assert_allclose(result[name], expected, rtol=1e-5)
    assert result.daily_cycle_rmse == pytest.approx(1.9 / 2**0.5, rel=1e-5)
    assert result.mean_rmse < 1e-4


def test_a_step_that_is_stamped_at_its_end_counts_from_its_start():
    truth = afternoons(18, 3)
    ends = truth.assign_coords(time=truth.time + np.timedelta64(3, "h"))
    ends.time.attrs = {"step_seconds": 10800, "start_offset_seconds": -10800}
    assert rsg.evaluate(ends, truth, climate=True).daily_cycle_rmse == 0


def test_only_a_series_of_short_steps_has_a_daily_cycle():
    hours = afternoons(18, 3)
    result = rsg.evaluate(hours, rsg.prepare(hours, daily=True), climate=True)
    assert result.daily_cycle.idxmax() == 18 and result.daily_cycle_truth.isnull().all()


@pytest.mark.slow
def test_the_command_prints_and_draws_both(tmp_path, capsys):
    early = saved(afternoons(12, 3), tmp_path / "early.nc")
    line = "evaluate", early, "--truth", saved(afternoons(18, 3), tmp_path / "t.nc"), "--climate"
    assert command(*line) == 0
    rows = [" ".join(row.split()) for row in capsys.readouterr().out.splitlines()]
    assert {"daily_cycle 12:00 mm/h 2.00 0.100", "annual_cycle Feb mm/day 13.8 13.8"} < set(rows)
    assert command(*line, "--json", "--plots", tmp_path / "plots") == 0
    (numbers,) = json.loads(capsys.readouterr().out).values()
    assert numbers["month"] == [1, 2] and numbers["annual_cycle"] == pytest.approx([13.8] * 2)
    assert numbers["hour"][np.argmax(numbers["daily_cycle_truth"])] == 18
    assert len(list((tmp_path / "plots").glob("*_cycle.png"))) == 2


def test_a_winter_is_drawn_in_one_piece():
    (panel,) = _cycle_figure(
        {"Truth": xr.DataArray([1, 2, 12], {"month": [1, 2, 12]})}, "mm/day"
    ).axes
    assert [label.get_text() for label in panel.get_xticklabels()] == ["Dec", "Jan", "Feb"]
    assert list(panel.lines[0].get_ydata()) == [12, 1, 2]
