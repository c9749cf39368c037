"""Times as providers write them."""

import numpy as np
import pytest
import xarray as xr

from rainscalegan import InputError, InputWarning, open_field, train
from rainscalegan.fields import times
from rainscalegan.io.conventions.dates import date_in_name
from tests.support import TINY, assert_reads_as, cdo, command, rain, saved

HOUR = np.timedelta64(1, "h")
DAYS = rain((4, 4, 4), start="2021-03-01")


def with_bounds(field, stamp, first, last, **attributes):
    """With the stamps and their bounds so many hours into each day."""
    days = field.time.values
    dataset = field.assign_coords(time=days + int(60 * stamp) * np.timedelta64(1, "m")).to_dataset()
    dataset["time_bnds"] = ("time", "bnds"), np.stack([days + first * HOUR, days + last * HOUR], 1)
    dataset.time.attrs["bounds"] = "time_bnds"
    dataset.time.encoding["units"] = "minutes since 2021-01-01"
    return dataset.assign_attrs(attributes)


def assert_prepared_as_days(path, expected=DAYS):
    out = path.with_name("out.nc")
    assert command("prepare", path, "-o", out) == 0
    written = xr.load_dataset(out)
    assert_reads_as(written.pr, expected)
    np.testing.assert_array_equal(written.time, expected.time)
    np.testing.assert_array_equal(written.time_bnds.T, [expected.time, expected.time + 24 * HOUR])


def test_a_day_stamped_at_its_end_is_that_day(tmp_path):
    cesm = (DAYS / 86400e3).rename("PRECT").assign_attrs(units="m/s")
    assert_prepared_as_days(saved(with_bounds(cesm, 24, 0, 24), tmp_path / "a.nc"))


def test_a_month_stamped_at_its_end_is_that_month(tmp_path):
    months = xr.date_range("2021-01-01", periods=5, freq="MS")
    dataset = with_bounds(DAYS, 0, 0, 0).assign_coords(
        time=("time", months[1:], {"bounds": "edges"})
    )
    dataset["edges"] = ("time", "bnds"), np.stack([months[:-1], months[1:]], 1)
    dataset.time.encoding["units"] = "days since 2021-01-01"
    np.testing.assert_array_equal(open_field(saved(dataset, tmp_path / "a.nc")).time, months[:-1])


@pytest.mark.slow
def test_a_run_that_knows_its_days_by_their_ends_resumes(tmp_path, monkeypatch):
    path = saved(with_bounds(rain((30, 8, 8)), 24, 0, 24), tmp_path / "a.nc")
    with monkeypatch.context() as stamped_at_ends:
        stamped_at_ends.setattr(times, "labelled_by_span", lambda field: field)
        train(path, tmp_path / "run", factor=2, epochs=1, settings=TINY | {"depth": 0})
    assert train(path, tmp_path / "run", epochs=2, resume=True).sizes["epoch"] == 2


@pytest.mark.parametrize(
    ("units", "first"),
    [
        ("julian_day", 2459275),
        ("Julian Days", 2459274.5),
        ("MJD", 59274),
        ("YYYYMMDD", 20210301),
        ("", 20210301),
    ],
)
def test_other_counts_of_days(units, first, tmp_path):
    axis = "time", first + np.arange(4), {"units": units}
    assert_prepared_as_days(saved(DAYS.assign_coords(time=axis), tmp_path / "a.nc"))


def test_an_axis_that_gives_no_dates_is_not_passed_over(tmp_path):
    axis = "time", np.arange(60, 64), {"units": "julian_day"}
    with pytest.warns(InputWarning, match="'julian_day', which gives no dates"):
        open_field(saved(DAYS.assign_coords(time=axis), tmp_path / "a.nc"))


@pytest.mark.parametrize("history", ["cdo daysum in.nc out.nc", ""])
@pytest.mark.parametrize(("first", "last"), [(1, 24), (0, 23), (6, 24)])
def test_bounds_that_are_the_first_and_last_stamps_summed(first, last, history, tmp_path):
    sums = with_bounds(DAYS.assign_attrs(units="mm"), (first + last) / 2, first, last)
    assert_prepared_as_days(saved(sums.assign_attrs(history=history), tmp_path / "a.nc"))


def test_one_hour_of_every_two_is_not_widened(tmp_path):
    samples = rain(units="mm", freq="2h")
    assert_reads_as(
        open_field(saved(with_bounds(samples, 1, 0, 1), tmp_path / "a.nc")), samples, "mm h-1"
    )


def test_cdos_own_sums_and_means(tmp_path):
    hours = rain((54, 4, 4), units="mm", start="2021-03-01", freq="h")
    days = hours[:48].resample(time="D").sum()
    cdo("daysum", saved(hours, tmp_path / "depths.nc"), tmp_path / "sums.nc")
    with pytest.warns(InputWarning, match="dropped 1 period.* 2021-03-03"):
        assert_reads_as(open_field(tmp_path / "sums.nc"), days)
    rates = saved(hours[:48].assign_attrs(units="mm/h"), tmp_path / "rates.nc")
    cdo("daymean", rates, tmp_path / "means.nc")
    assert_prepared_as_days(tmp_path / "means.nc", days)
    cdo("daysum", rates, tmp_path / "summed.nc")
    with pytest.raises(InputError, match=r"CDO's daysum made it.*--units"):
        open_field(tmp_path / "summed.nc")
    assert_reads_as(open_field(tmp_path / "summed.nc", units="mm/day"), days)


@pytest.mark.parametrize("operator", ["daymean", "daymax", "timselmean,6", "runsum,3"])
def test_cdos_other_statistics_of_depths_are_not_sums(operator, tmp_path):
    cdo(
        operator,
        saved(rain((48, 4, 4), units="mm", freq="h"), tmp_path / "a.nc"),
        tmp_path / "b.nc",
    )
    with pytest.raises(InputError, match=r"CDO's \w+ made it.*--units"):
        open_field(tmp_path / "b.nc")


def test_cdos_sums_of_era5_land(tmp_path):
    sums = rain((4, 4, 4), units="m", name="tp", cell=0.1)
    sums[:, 0, 0] = np.nan
    path = saved(with_bounds(sums, 12, 1, 24, history="cdo daysum a.nc b.nc"), tmp_path / "b.nc")
    with pytest.raises(InputError, match="ERA5-Land, whose totals from midnight cannot be summed"):
        open_field(path)


def test_a_name_that_states_another_span_than_the_stamps(tmp_path):
    path = saved(rain(units="mm", freq="h", name="precip_24h"), tmp_path / "a.nc")
    with pytest.raises(InputError, match="--units 'mm/1440min'"):
        open_field(path)
    assert_reads_as(open_field(path, units="mm/1440min"), rain() / 24, "mm h-1")


@pytest.mark.parametrize("steps", [[0], [0, 1, 3]])
def test_a_scalar_time_with_a_start_time_beside_it(steps, tmp_path):
    depths = rain((4, 4, 4), units="kg m-2", name="precipitation")
    for step in steps:
        dataset = depths[step].drop_vars("time").to_dataset()
        for name, seconds in (("start_time", 0), ("valid_time", 360)):
            stamp = 1614556800 + 360 * step + seconds
            dataset[name] = (), stamp, {"units": "seconds since 1970-01-01 00:00:00 UTC"}
        saved(dataset, tmp_path / f"{step}.nc")
    field = open_field(tmp_path / "*.nc")
    assert_reads_as(field, 10 * depths[steps], "mm h-1")
    assert times.label(field.time.values[0]) == "2021-03-01 00:06"
    assert [field.time.attrs[key] for key in times.SPAN] == [360, -360]


def test_imergs_julian_calendar_is_the_standard_one(tmp_path):
    attributes = {"units": "seconds since 1980-01-06 00:00:00 UTC", "calendar": "julian"}
    dataset = DAYS[:1].assign_coords(time=("time", [1187760600], attributes)).to_dataset()
    dataset.attrs["FileHeader"] = (
        "StartGranuleDateTime=2017-08-26T05:30:00.000Z;\nStopGranuleDateTime=2017-08-26T05:59:59.999Z;"
    )
    field = open_field(saved(dataset.transpose("time", "lon", "lat"), tmp_path / "a.nc4"))
    assert field.time.values == np.datetime64("2017-08-26T05:30")
    assert_reads_as(field, DAYS[:1] / 24, "mm h-1")


def test_a_time_is_taken_from_the_name_and_that_is_said(tmp_path):
    for day in DAYS:
        saved(
            day.drop_vars("time"), tmp_path / f"v2.0.{day.time.dt.strftime('%Y.%m.%d').item()}.nc"
        )
    with pytest.warns(InputWarning, match="taken from the name: 2021-03-01 00:00") as warnings:
        field = open_field(tmp_path / "*.nc")
    assert len(warnings) == 1
    np.testing.assert_array_equal(field.time, DAYS.time)


@pytest.mark.parametrize(
    ("name", "date"),
    [
        ("GaugeCorr_QPE_01H_00.00_20170828-090000.tif", "2017-08-28T09:00"),
        ("3B-HHR.MS.MRG.3IMERG.20170826-S053000-E055959.0330.V07B.tif", "2017-08-26T05:30"),
        ("gsmap_mvk.20170826.0500.v7.nc", "2017-08-26T05:00"),
        ("RAD_NL25_201008260435.h5", "2010-08-26T04:35"),
        ("ST4.2020010112.01h.tif", "2020-01-01T12:00"),
        ("rain_2021-03-01T06:15:30Z.tif", "2021-03-01T06:15:30"),
        ("rain_20210301_12h.tif", "2021-03-01"),
        ("rain_20210301_10km.tif", "2021-03-01"),
        ("raa01-rw_10000-2103010550-dwd---bin.nc", "2021-03-01T05:50"),
        ("rain_20210230.tif", None),
        ("2021-03-01/tile_123456789.tif", None),
    ],
)
def test_dates_in_names(name, date):
    assert date_in_name(name) == (date and np.datetime64(date))
