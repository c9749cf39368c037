"""Files that stamp their steps in different ways are one series."""

import cftime
import numpy as np
import pytest
import xarray as xr

from rainscalegan import InputError, open_field, open_fields
from rainscalegan.fields import times
from tests.support import rain, saved

HOUR = np.timedelta64(3600, "s")


def stamped(field, hours, folder, *, bounded=(), step=24):
    """A file for each of `hours`, stamped that long after the starts of its steps."""
    paths = []
    for number, steps in enumerate(np.array_split(np.arange(len(field)), len(hours))):
        part = field.isel(time=steps).to_dataset()
        starts = part.time.values
        part["time"] = starts + hours[number] * HOUR
        part.time.encoding["units"] = "minutes since 2000-01-01"
        if number in bounded:
            part["edges"] = ("time", "edge"), np.stack([starts, starts + step * HOUR], 1)
            part.time.attrs["bounds"] = "edges"
        paths.append(saved(part, folder / f"{number}.nc"))
    return paths


def assert_same_steps(field, truth, step=24):
    np.testing.assert_allclose(field, truth, rtol=1e-6)
    assert field.time.attrs[times.STEP] == 3600 * step
    starts = times.to_seconds(field.time.values) + field.time.attrs[times.START]
    np.testing.assert_array_equal(starts, times.to_seconds(truth.time.values))


@pytest.mark.parametrize(
    ("hours", "bounded"),
    [
        ((0, 12, 0), ()),
        ((12, 0), ()),
        ((12, 0), (0,)),
        ((0, 12), (0,)),
        ((12, 24), (1,)),
        ((24, 0, 12), (0, 1)),
        ((0, 12, 24), (0, 1, 2)),
        ((12,) * 6 + (0,) * 6, ()),
    ],
)
@pytest.mark.parametrize("units", ["mm", "mm day-1"])
def test_days_stamped_at_midnight_and_at_noon(hours, bounded, units, tmp_path):
    truth = rain((12, 4, 4), units=units)
    assert_same_steps(open_field(stamped(truth, hours, tmp_path, bounded=bounded)), truth)


def test_such_files_merged_into_one_or_overlapping(tmp_path):
    truth = rain((12, 4, 4))
    paths = stamped(truth, (12, 0), tmp_path)
    merged = xr.concat(map(xr.load_dataset, paths), "time")
    assert_same_steps(open_field(saved(merged, tmp_path / "merged.nc")), truth)
    assert_same_steps(open_field([paths[0], saved(truth[2:], tmp_path / "later.nc")]), truth)


def test_other_variables_keep_to_the_days_of_the_rain(tmp_path):
    truth = rain((12, 4, 4), name="tas", units="K")
    field = open_fields(stamped(truth, (0, 12), tmp_path)).tas
    np.testing.assert_array_equal(field.time, truth.time)


def test_a_file_for_each_hour_of_the_day_is_no_daily_series(tmp_path):
    truth = rain((12, 4, 4), freq="12h", units="mm h-1")
    field = open_field([saved(truth[first::2], tmp_path / f"{first}.nc") for first in (0, 1)])
    np.testing.assert_array_equal(field.time, truth.time)
    assert field.time.attrs[times.STEP] == 12 * 3600


def test_days_from_different_hours_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"0\.nc begin at 00:00, and those of .*1\.nc at 09:00"):
        open_field(stamped(rain((12, 4, 4)), (0, 9), tmp_path))


@pytest.mark.parametrize(("units", "freq"), [("mm h-1", "D"), ("mm", "3h")])
def test_files_of_different_steps_are_refused(units, freq, tmp_path):
    longer = saved(rain(units=units, freq=freq), tmp_path / "longer.nc")
    hourly = saved(rain(units=units, freq="h", start="2000-02-01"), tmp_path / "hourly.nc")
    with pytest.raises(InputError, match=r"hourly\.nc has steps of 1 hour, and .*longer\.nc has"):
        open_field([longer, hourly])


def test_the_stamp_option_speaks_of_the_files_that_leave_doubt(tmp_path):
    truth = rain((12, 4, 4), freq="h", units="mm h-1")
    paths = stamped(truth, (0.5, 1), tmp_path)
    with pytest.raises(InputError, match=r"1\.nc does not say.*--stamp end"):
        open_field(paths)
    assert_same_steps(open_field(paths, stamp="end"), truth, step=1)


@pytest.mark.parametrize("calendar", ["standard", "360_day", "noleap", "all_leap", "julian"])
def test_seconds_agree_with_cftime_in_every_calendar(calendar):
    seconds = np.random.default_rng(0).uniform(-6e10, 3e10, (50, 2))
    stamps = cftime.num2date(seconds, times.EPOCH, calendar)
    np.testing.assert_array_equal(times.to_seconds(stamps), np.rint(seconds))
