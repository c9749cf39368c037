"""Files as providers write them."""

import itertools
import zipfile

import netCDF4
import numpy as np
import pytest
import xarray as xr

from rainscalegan import InputError, InputWarning, open_field
from rainscalegan.datasets.preparing import sum_over
from rainscalegan.fields.times import DAY
from tests.formats import ECMWF_TOTAL, write_grib
from tests.support import assert_reads_as, rain, real_file, saved


def era5(hours, start="2020-01-01T01", cell=0.25):
    """Hourly rain in mm, and the same as ERA5's `tp`."""
    truth = rain((hours, 4, 4), start=start, freq="h", cell=cell)
    return truth, (truth / 1000).rename("tp").assign_attrs(units="m")


@pytest.mark.filterwarnings("ignore::rainscalegan.InputWarning")
@pytest.mark.parametrize(
    ("name", "mean", "units"),
    [
        ("era5_oldcds_tp_2021-07-15.nc", 0.30513, "mm h-1"),
        ("era5_newcds_daily.nc", 17.468, "mm day-1"),
        ("era5land_newcds_hourly.nc", 0.04559, "mm day-1"),
        ("cmip6_ecearth_pr_day.nc", 2.4682, "mm day-1"),
        ("cordex_nam22_pr_day.nc", 3.2931, "mm day-1"),
        ("eobs_rr.nc", 2.2419, "mm day-1"),
    ],
)
def test_real_files(name, mean, units):
    field = open_field(real_file(f"files/{name}"))
    field = sum_over(field, DAY) if "land" in name else field
    assert field.units == units
    assert float(field.mean(dtype="float64")) == pytest.approx(mean, rel=1.1e-4)


def test_real_monthly_grib_is_refused():
    with pytest.raises(InputError, match="monthly means by hour"):
        open_field(real_file("files/era5_monthly_by_hour_tp.grib"))


@pytest.mark.parametrize(
    ("units", "per_mm_day"),
    [
        ("mm", 1),
        ("m", 1e-3),
        ("kg m-2", 1),
        ("kg m-2 s-1", 1 / 86400),
        ("kg m**-2 s**-1", 1 / 86400),
        ("kg/m^2/s", 1 / 86400),
        ("kg.m-2.s-1", 1 / 86400),
        ("m s-1", 1e-3 / 86400),
        ("mm/hr", 1 / 24),
        ("mm d⁻¹", 1),
        ("MM per Day ", 1),
        ("mm/3h", 1 / 8),
        ("0.1 mm", 10),
        ("1/100mm/day", 100),
        ("inches", 1 / 25.4),
        ("m of water equivalent", 1e-3),
    ],
)
def test_units(tmp_path, units, per_mm_day):
    truth = rain()
    assert_reads_as(
        open_field(saved((truth * per_mm_day).assign_attrs(units=units), tmp_path / "a.nc")), truth
    )


@pytest.mark.parametrize("form", ["NETCDF3_CLASSIC", "NETCDF3_64BIT", "NETCDF4"])
def test_packed_values_with_sea_and_tiny_negatives(tmp_path, form):
    truth = rain(name="rr", units="mm")
    truth[:, 0, 0], truth[:, 1, 1] = np.nan, -0.01
    packing = {
        "rr": {"dtype": "int16", "scale_factor": 0.01, "add_offset": 5.0, "_FillValue": -9999}
    }
    field = open_field(saved(truth, tmp_path / "a.nc", format=form, encoding=packing))
    assert_reads_as(field, truth.clip(0), atol=0.006)
    assert field.min() == 0


@pytest.mark.parametrize("calendar", ["noleap", "360_day", "all_leap", "julian"])
def test_calendars(tmp_path, calendar):
    stamps = xr.date_range("2300-02-26", periods=6, calendar=calendar, use_cftime=True)
    field = open_field(saved(rain(units="mm").assign_coords(time=stamps), tmp_path / "a.nc"))
    assert list(field.time.values) == list(stamps)
    assert_reads_as(field, rain())


@pytest.mark.parametrize(
    ("flag", "attributes"),
    [(netCDF4.default_fillvals["f4"], {}), (-1, {"valid_range": [0, 2]}), (-99, {"valid_min": 0})],
)
def test_missing_values_without_a_fill_value(tmp_path, flag, attributes):
    truth = rain().where(rain() < 8)
    flagged = truth.fillna(flag).assign_attrs(attributes)
    path = saved(flagged, tmp_path / "a.nc", encoding={"pr": {"_FillValue": None}})
    assert_reads_as(open_field(path), truth)


def test_an_undeclared_flag_of_minus_one_is_not_taken_for_dry(tmp_path):
    with pytest.raises(InputError, match="undeclared missing value"):
        open_field(saved(rain().where(rain() < 8, -1), tmp_path / "a.nc"))


def test_unsigned_integers_are_no_running_total(tmp_path):
    stored = rain((12, 8, 8), units="mm").astype("uint8")
    assert_reads_as(open_field(saved(stored, tmp_path / "a.nc")), stored)


@pytest.mark.parametrize(
    "stamps",
    [
        ("time", [20000131.5, 20000201.5], {"units": "day as %Y%m%d.%f"}),
        ["2000-01-31T12:00:00Z", "2000-02-01T12:00:00Z"],
    ],
)
def test_dates_written_as_cdo_or_iso_does(tmp_path, stamps):
    truth = rain((2, 4, 4), units="mm", start="2000-01-31T12")
    field = open_field(saved(truth.assign_coords(time=stamps), tmp_path / "a.nc"))
    np.testing.assert_array_equal(field.time, truth.time)
    assert_reads_as(field, truth)


def test_old_era5_with_expver(tmp_path):
    truth, tp = era5(6)
    is_final = xr.DataArray(np.arange(6) < 4, dims="time")
    both = xr.concat([tp.where(is_final), tp.where(~is_final)], xr.Variable("expver", [1, 5]))
    assert_reads_as(
        open_field(saved(both.transpose("time", ...), tmp_path / "a.nc")), truth, "mm h-1"
    )


def test_new_era5_daily_statistics(tmp_path):
    dataset = xr.Dataset(
        {"t2m": rain(units="K") + 280, "tp": (rain() / 1000).assign_attrs(units="m")}
    )
    dataset = dataset.rename(time="valid_time").assign_coords(number=0)
    dataset.valid_time.attrs["time_shift"] = "0 days 00:00:00"
    field = open_field(saved(dataset, tmp_path / "a.nc"))
    assert field.dims == ("time", "lat", "lon")
    assert_reads_as(field, rain())


def test_era5_day_runs_from_one_oclock_to_midnight(tmp_path):
    truth, tp = era5(49, start="2020-01-01T00")
    with pytest.warns(InputWarning, match="dropped 1 incomplete.*2019-12-31"):
        days = sum_over(open_field(saved(tp, tmp_path / "a.nc")), DAY)
    assert_reads_as(days, [truth[1:25].sum("time"), truth[25:].sum("time")])
    assert str(days.time.values[0]).startswith("2020-01-01T00")
    with pytest.raises(InputError, match="no complete period of 1 day: the fullest has 23"):
        sum_over(open_field(saved(tp[:24], tmp_path / "b.nc")), DAY)


def test_six_hourly_era5_samples_are_one_hour_totals(tmp_path):
    truth, tp = era5(48)
    with pytest.warns(InputWarning, match="one-hour totals"):
        field = open_field(saved(tp[5::6], tmp_path / "a.nc"))
    assert_reads_as(field, truth[5::6], "mm h-1")
    with pytest.raises(InputError, match="no complete period"):
        sum_over(field, DAY)
    assert_reads_as(open_field(tmp_path / "a.nc", accumulation="step"), truth[5::6] / 6, "mm h-1")


def test_one_raw_era5_value_a_day_is_not_guessed(tmp_path):
    truth, tp = era5(72)
    path = saved(tp[::24].assign_coords(expver="0001"), tmp_path / "a.nc")
    with pytest.raises(InputError, match="--units m/h or --units m/day"):
        open_field(path)
    assert_reads_as(open_field(path, units="m/day"), truth[::24])


def test_era5_land_accumulates_from_midnight_across_files(tmp_path):
    truth, tp = era5(48, cell=0.1)
    totals = tp.copy(
        data=tp.values.astype(float).reshape(2, 24, 4, 4).cumsum(axis=1).reshape(48, 4, 4)
    )
    paths = [saved(totals[30:], tmp_path / "a.nc"), saved(totals[:30], tmp_path / "b.nc")]
    assert_reads_as(open_field(paths), truth, "mm h-1")
    with pytest.warns(InputWarning, match="dropped 1 accumulated"):
        with_hole = open_field(saved(totals.drop_isel(time=5), tmp_path / "c.nc"))
    assert_reads_as(with_hole, truth.drop_isel(time=[5, 6]), "mm h-1")


def test_rounding_in_daily_totals_does_not_add_rain(tmp_path):
    _, tp = era5(24, cell=0.1)
    tp[:] = (0.001 + 1e-5 * (-1) ** np.arange(24))[:, None, None]
    field = open_field(saved(tp, tmp_path / "a.nc"), accumulation="daily")
    assert_reads_as(sum_over(field, DAY), 0.99)


@pytest.mark.filterwarnings("ignore::rainscalegan.InputWarning")
def test_an_unmarked_running_total_is_not_guessed(tmp_path):
    truth = rain(units="mm")
    path = saved(
        truth.astype(float).cumsum("time").assign_attrs(units="mm").assign_coords(time=truth.time),
        tmp_path / "a.nc",
    )
    with pytest.raises(InputError, match="--accumulation"):
        open_field(path)
    assert_reads_as(open_field(path, accumulation="running"), truth[1:])


@pytest.mark.filterwarnings("ignore::rainscalegan.InputWarning")
def test_wrf_with_buckets(tmp_path):
    truth = rain(freq="h").values
    total, dims = truth.astype(float).cumsum(axis=0), ("Time", "south_north", "west_east")
    latitude, longitude = np.meshgrid(np.arange(8.0), np.arange(8.0), indexing="ij")
    dataset = xr.Dataset(
        {
            "Times": ("Time", np.array([f"2020-01-01_0{hour}:00:00" for hour in range(6)], "S19")),
            "RAINC": (dims, total / 4, {"units": "mm"}),
            "RAINNC": (dims, total * 0.75 % 10, {"units": "mm"}),
            "I_RAINNC": (dims, (total * 0.75 // 10).astype("int32")),
            "XLAT": (dims, np.broadcast_to(latitude, truth.shape), {"units": "degree_north"}),
            "XLONG": (dims, np.broadcast_to(longitude, truth.shape), {"units": "degree_east"}),
        },
        attrs={"BUCKET_MM": 10.0},
    )
    field = open_field(saved(dataset, tmp_path / "wrfout_d01"))
    assert_reads_as(field, truth[1:], "mm h-1")
    assert field.XLAT.dims == ("south_north", "west_east")


def test_imerg_group_with_longitude_first(tmp_path):
    truth = rain(freq="30min", units="mm/hr", name="precipitation")
    paths = [
        saved(
            truth[[step]].transpose("time", "lon", "lat"), tmp_path / f"{-step}.HDF5", group="Grid"
        )
        for step in range(6)
    ]
    assert_reads_as(open_field(sorted(paths)), truth, "mm h-1")


def test_one_step_a_file_with_scalar_time_and_a_wildcard(tmp_path):
    for step, field in enumerate(rain(units="mm", name="precip")):
        saved(field, tmp_path / f"{9 - step}.nc")
    assert_reads_as(open_field(tmp_path / "*.nc"), rain())


def test_rotated_grid_keeps_its_mapping_and_latitudes(tmp_path):
    dataset = rain().rename(lat="rlat", lon="rlon").assign_attrs(grid_mapping="pole").to_dataset()
    dataset.rlat.attrs, dataset.rlon.attrs = (
        {"standard_name": f"grid_{name}"} for name in ("latitude", "longitude")
    )
    dataset["pole"] = (), "", {"grid_mapping_name": "rotated_latitude_longitude"}
    dataset["lat"] = dataset.rlat + 0.1 * dataset.rlon
    field = open_field(saved(dataset, tmp_path / "a.nc"))
    assert set(field.coords) == {"time", "rlat", "rlon", "lat", "pole"}


@pytest.mark.parametrize("stored", [[358, 359, 0, 1, 2, 3, 4, 5], [0, 1, 2, 3, 4, 5, 358, 359]])
def test_a_region_across_the_seam_is_joined(tmp_path, stored):
    truth = rain().assign_coords(lon=np.arange(-2, 6) % 360)
    field = open_field(saved(truth.sel(lon=stored), tmp_path / "a.nc"))
    assert field.lon.values.tolist() == list(range(-2, 6))
    assert_reads_as(field, truth)


def test_zarr_and_zips(tmp_path):
    truth = rain()
    truth[3:].to_dataset().to_zarr(tmp_path / "a.zarr", zarr_format=2)
    with zipfile.ZipFile(tmp_path / "reply.nc", "w") as archive:
        archive.write(saved(truth[:3], tmp_path / "accum.nc"), "accum.nc")
        archive.write(saved(rain(name="t2m", units="K"), tmp_path / "instant.nc"), "instant.nc")
        archive.writestr("README.txt", "hello")
    assert_reads_as(open_field([tmp_path / "a.zarr", tmp_path / "reply.nc"]), truth)


def test_grib_starts_and_steps_become_one_axis(tmp_path):
    truth, tp = era5(15, start="2020-01-01T07")
    messages = [
        (
            ECMWF_TOTAL | {"dataDate": 20200101, "dataTime": start, "stepRange": f"{n}-{n + 1}"},
            values,
        )
        for (start, n), values in zip(itertools.product((600, 1800), range(12)), tp, strict=False)
    ]
    field = open_field(write_grib(tmp_path / "a.grib", messages, edition=1))
    assert_reads_as(field[:, ::-1], truth, "mm h-1", atol=1e-3)
    np.testing.assert_array_equal(field.time, truth.time)
    assert [path.name for path in tmp_path.iterdir()] == ["a.grib"]
    (tmp_path / "cut.grib").write_bytes((tmp_path / "a.grib").read_bytes()[:-40])
    with pytest.raises(InputError, match="truncated"):
        open_field(tmp_path / "cut.grib")


def test_monthly_means_by_hour_are_not_a_series(tmp_path):
    path = saved(era5(24)[1].assign_attrs(GRIB_stepType="avgas"), tmp_path / "a.nc")
    with pytest.raises(InputError, match="monthly means by hour"):
        open_field(path)


def test_two_variables_can_be_added(tmp_path):
    path = saved(
        xr.Dataset({"cp": rain().drop_attrs(deep=False), "lsp": 2 * rain().drop_attrs(deep=False)}),
        tmp_path / "a.nc",
    )
    with pytest.raises(InputError, match="cp has no units"):
        open_field(path, var="cp+lsp")
    assert_reads_as(open_field(path, var="cp+lsp", units="mm/day"), 3 * rain())


def test_overlapping_files_must_agree(tmp_path):
    truth = rain()
    first = saved(truth[:4], tmp_path / "a.nc")
    assert_reads_as(open_field([first, saved(truth[2:], tmp_path / "b.nc")]), truth)
    with pytest.raises(InputError, match="2000-01-03 00:00 occurs twice with different values"):
        open_field([first, saved(truth[2:].copy(data=truth[2:] + 1), tmp_path / "c.nc")])
