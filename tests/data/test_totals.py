"""Running totals, in GRIB and elsewhere."""

import re

import numpy as np
import pytest
import xarray as xr

from rainscalegan import InputError, InputWarning, open_field, open_fields
from rainscalegan.fields import times
from tests.formats import ECMWF_TOTAL, NCEP_MEAN_RATE, NCEP_TOTAL, totals_over, write_grib
from tests.support import assert_reads_as, command, rain, saved

HOURLY = rain((96, 4, 6)).values


def buckets(every, length, until):
    return [((last - 1) // length * length, last) for last in range(every, until + 1, every)]


def means(hours, until):
    return HOURLY[:until].reshape(-1, hours, 4, 6).mean(axis=1)[:, ::-1]


def first_start(field):
    return times.label(field.time.values[0] + np.timedelta64(field.time.attrs[times.START], "s"))


def restarting(hours, *, steps=72, first=0, name="tp", units="m", cell=0.25):
    """Hourly totals that restart every so many `hours`, from 01:00 or `first` hours later."""
    sums = [HOURLY[step // hours * hours : step + 1].sum(0, float) for step in range(steps)]
    frame = rain((steps, 4, 6), start="2021-03-01T01", freq="h", name=name, units=units, cell=cell)
    return frame.copy(data=np.array(sums) / (1000 if units == "m" else 1))[first:]


@pytest.mark.parametrize("edition", [1, 2])
@pytest.mark.parametrize(
    ("ranges", "hours"),
    [
        (buckets(3, 6, 48), 3),
        (buckets(1, 6, 24), 1),
        (buckets(6, 999, 24), 6),
        (buckets(3, 6, 24) + buckets(3, 999, 24), 3),
        ([(0, 0), *buckets(1, 1, 6), *buckets(1, 999, 6)], 1),
    ],
    ids=["3 in 6", "1 in 6", "since the start", "both, as GFS", "both, as HRRR"],
)
def test_grib_spans_are_differenced(ranges, hours, edition, tmp_path):
    keys, scale = (ECMWF_TOTAL, 1e-3) if edition == 1 else (NCEP_TOTAL, 1)
    messages = totals_over(ranges, HOURLY, keys, scale)
    field = open_field(write_grib(tmp_path / "a.grib", messages[::-1], edition=edition))
    assert_reads_as(field, means(hours, ranges[-1][1]), "mm h-1", atol=1e-4)
    assert first_start(field) == "2021-03-01 00:00"


def test_a_file_for_each_forecast_hour(tmp_path):
    write_grib(tmp_path / "f000", [({"shortName": "prate"}, HOURLY[0])])
    for message, (_, last) in zip(
        totals_over(ranges := buckets(3, 6, 60), HOURLY), ranges, strict=True
    ):
        write_grib(tmp_path / f"f{last:03}", [message])
    assert_reads_as(open_field(tmp_path / "f*"), means(3, 60), "mm h-1", atol=1e-4)


def test_two_runs_are_not_subtracted_from_each_other(tmp_path):
    early = totals_over([(0, 3), (0, 6)], HOURLY)
    late = totals_over([(0, 3), (0, 6)], HOURLY[6:], NCEP_TOTAL | {"dataTime": 600})
    field = open_field(write_grib(tmp_path / "a.grib", early + late))
    assert_reads_as(field, means(3, 12), "mm h-1", atol=1e-4)
    longer = write_grib(tmp_path / "b.grib", totals_over([(6, 9)], 2 * HOURLY))
    with pytest.raises(InputError, match="09:00 occurs twice"):
        open_field([tmp_path / "a.grib", longer])


def test_mean_rates_since_a_buckets_start(tmp_path):
    messages = [
        (NCEP_MEAN_RATE | {"stepRange": f"{first}-{last}"}, HOURLY[first:last].mean(0) / 3600)
        for first, last in buckets(3, 6, 24)
    ]
    field = open_field(write_grib(tmp_path / "a.grib", messages))
    assert_reads_as(field, means(3, 24), "mm h-1", atol=1e-4)


def test_steps_of_minutes(tmp_path):
    keys = NCEP_TOTAL | {"stepUnits": "m"}
    messages = [
        (keys | {"stepRange": f"0m-{15 * count}m"}, HOURLY[:count].sum(0)) for count in range(1, 7)
    ]
    field = open_field(write_grib(tmp_path / "a.grib", messages))
    assert_reads_as(field, 4 * means(1, 6), "mm h-1", atol=1e-4)


def test_steps_that_grow_are_summed_to_the_longest(tmp_path):
    ranges = buckets(1, 999, 12) + buckets(3, 999, 24)[4:]
    with pytest.warns(InputWarning, match="from 1 hour to 3 hours"):
        field = open_field(write_grib(tmp_path / "a.grib", totals_over(ranges, HOURLY)))
    assert_reads_as(field, means(3, 24), "mm h-1", atol=1e-4)


def test_coarse_packing_makes_no_negative_rain(tmp_path):
    still = np.concatenate([40 * HOURLY[:1], 0 * HOURLY[:5]])
    still[1:, 0, 0] = 30
    messages = totals_over(buckets(1, 6, 6), still, NCEP_TOTAL | {"bitsPerValue": 10})
    field = open_field(write_grib(tmp_path / "a.grib", messages))
    np.testing.assert_allclose(field.sum("time")[::-1], still.sum(0), atol=0.6)


def test_a_forecasts_single_total_in_edition_1(tmp_path):
    message = {"paramId": 228, "stepType": "instant", "step": 24}, HOURLY[:24].sum(0) / 1000
    field = open_field(write_grib(tmp_path / "a.grib", [message], edition=1))
    assert_reads_as(field, 24 * means(24, 24), atol=1e-3)
    assert times.label(field.time.values[0]) == "2021-03-01 00:00"


def test_a_long_forecast_is_taken_apart_into_days(tmp_path):
    messages = [
        ({"paramId": 228, "dataDate": day, "number": member, "step": last}, HOURLY[:last].sum(0))
        for day in (20210301, 20210302)
        for member in (1, 2)
        for last in range(0, 85, 12)
    ]
    path = write_grib(tmp_path / "a.grib", messages, edition=1)
    with pytest.warns(InputWarning, match="2 lead.* after the last whole day"):
        field = open_field(path, units="mm")
    assert times.leads(field).tolist() == [0, 1, 2] * 2
    assert_reads_as(field[1, 3:], 24 * means(24, 72), atol=1e-3)
    assert command("prepare", path, "--units=mm", "-o", tmp_path / "out.nc") == 0
    assert xr.load_dataset(tmp_path / "out.nc").pr.dims[:3] == ("member", "time", "step")


def test_a_long_forecast_in_buckets_keeps_its_steps_and_can_be_summed(tmp_path):
    path = write_grib(tmp_path / "a.grib", totals_over(buckets(3, 6, 72), HOURLY))
    assert_reads_as(open_field(path), means(3, 72), "mm h-1", atol=1e-4)
    assert command("prepare", path, "--daily", "-o", tmp_path / "days.nc") == 0
    assert_reads_as(open_field(tmp_path / "days.nc"), 24 * means(24, 72), atol=1e-3)


def test_spans_that_the_values_contradict(tmp_path):
    labels = totals_over(buckets(1, 999, 6), HOURLY)
    path = write_grib(
        tmp_path / "a.grib", [(keys, HOURLY[n]) for n, (keys, _) in enumerate(labels)]
    )
    with pytest.raises(InputError, match=r"fall at 2021-03-01 03:00.*--accumulation"):
        open_field(path)
    assert_reads_as(open_field(path, accumulation="step"), means(1, 6), "mm h-1", atol=1e-4)


def test_totals_from_midnight_whose_spans_say_one_hour(tmp_path):
    labels = totals_over(buckets(1, 1, 48), HOURLY, ECMWF_TOTAL)
    messages = zip([keys for keys, _ in labels], restarting(24).values, strict=False)
    field = open_field(write_grib(tmp_path / "a.grib", messages, edition=1))
    assert_reads_as(field, means(1, 48), "mm h-1", atol=1e-4)


def test_snapshots_go_with_the_day_that_ends_at_them(tmp_path):
    warmth = [({"shortName": "2t", "step": hour}, HOURLY[hour] + 280) for hour in (0, 24, 48)]
    fields = open_fields(
        write_grib(tmp_path / "a", warmth + totals_over(buckets(24, 99, 48), HOURLY))
    )
    assert_reads_as(fields.pr, 24 * means(24, 48), atol=1e-3)
    np.testing.assert_allclose(fields.t2m[:, ::-1], HOURLY[[24, 48]] + 280, atol=1e-3)


@pytest.mark.parametrize(
    "options", [{}, {"units": "mm", "cell": 0.1}, {"name": "precip", "units": "mm"}]
)
def test_totals_from_midnight_are_told_by_their_values(options, tmp_path, capsys):
    path = saved(restarting(24, first=23, **options), tmp_path / "a.nc")
    with pytest.warns(InputWarning, match="dropped 1 .* 2021-03-02 00:00"):
        assert_reads_as(open_field(path), HOURLY[24:72], "mm h-1", atol=1e-4)
    assert command("inspect", path) == 0
    assert re.search(r"fall after 2 of 4\d wet steps, each .* midnight", capsys.readouterr().out)


@pytest.mark.parametrize("scale", [1, 0.002], ids=["rain", "drizzle"])
def test_a_grid_spacing_is_no_evidence(scale, tmp_path):
    path = saved(restarting(1, cell=0.1) * scale, tmp_path / "a.nc")
    assert_reads_as(open_field(path, units="m"), HOURLY[:72] * scale, "mm h-1")


@pytest.mark.parametrize(
    ("hours", "shift", "option"),
    [(6, 0, "6h"), (12, 6, "12h@06:00"), (24, 9, "24h@09:00"), (30, 0, "30h@2021-03-02T06:00")],
)
def test_other_restarts_are_refused_with_the_option_that_reads_them(hours, shift, option, tmp_path):
    totals = restarting(hours)
    path = saved(
        totals.assign_coords(time=totals.time + np.timedelta64(shift, "h")), tmp_path / "a.nc"
    )
    with pytest.raises(InputError, match=f"use --accumulation {option}\\."):
        open_field(path)
    assert_reads_as(open_field(path, accumulation=option), HOURLY[:72], "mm h-1", atol=1e-4)


def test_a_total_that_stands_still_is_not_steady_rain(tmp_path):
    totals = restarting(24, steps=12)
    with pytest.raises(InputError, match="--accumulation"):
        open_field(saved(totals.copy(data=totals.values[[5] * 12]), tmp_path / "a.nc"))


def test_a_dry_day_after_the_total_of_a_wet_one(tmp_path):
    totals = restarting(24, steps=47, first=23, cell=0.1)
    totals[1:] = 0
    with pytest.raises(InputError, match="--accumulation daily"):
        open_field(saved(totals, tmp_path / "a.nc"))


def test_era5_lands_midnights_are_told_by_the_missing_sea(tmp_path):
    days = restarting(24, cell=0.1)[23::24].assign_coords(expver="0001")
    with pytest.raises(InputError, match="--accumulation daily"):
        open_field(saved(days, tmp_path / "inland.nc"))
    days[:, 0, 0] = np.nan
    field = open_field(saved(days, tmp_path / "coast.nc"))
    assert_reads_as(field, 1000 * days)
    assert times.label(field.time.values[0]) == "2021-03-01 00:00"


@pytest.mark.parametrize("option", ["daily", "running", "6h"])
def test_an_option_that_the_values_contradict(option, tmp_path):
    path = saved((restarting(1) * 0.002).assign_attrs(units="m"), tmp_path / "a.nc")
    with pytest.raises(InputError, match="as --accumulation says, but its values"):
        open_field(path, accumulation=option)


def test_two_runs_joined_restart_once(tmp_path):
    path = saved(restarting(40), tmp_path / "a.nc")
    with pytest.raises(InputError, match=r"restart once.* --accumulation 9999d@2021-03-02T16:00"):
        open_field(path)
    with pytest.warns(InputWarning, match="dropped 1"):
        field = open_field(path, accumulation="9999d@2021-03-02T16:00")
    assert_reads_as(field, HOURLY[1:72], "mm h-1", atol=1e-4)


@pytest.mark.parametrize("option", ["daily", "6h"])
def test_restarts_that_the_values_do_not_show(option, tmp_path):
    with pytest.raises(InputError, match="run on through those restarts"):
        open_field(saved(restarting(999), tmp_path / "a.nc"), accumulation=option)


@pytest.mark.parametrize("edition", [1, 2])
def test_one_total_after_conversion_to_netcdf(edition, tmp_path):
    keys = {"paramId": 228, "step": 24} if edition == 1 else NCEP_TOTAL | {"stepRange": "0-24"}
    grib = write_grib(tmp_path / "a.grib", [(keys, HOURLY[0])], edition=edition)
    path = saved(xr.load_dataset(grib, engine="cfgrib", indexpath=""), tmp_path / "a.nc")
    if edition == 2:
        with pytest.raises(InputError, match=r"lead of 1 day.*--accumulation running"):
            open_field(path)
    field = open_field(path, units="mm", accumulation="running" if edition == 2 else None)
    assert_reads_as(field, means(1, 1), atol=1e-4)
    assert times.label(field.time.values[0]) == "2021-03-01 00:00"


@pytest.mark.parametrize("option", ["hourly", "0h", "6h@25", "24h@2021-13-01T00", 6])
def test_an_option_that_is_no_accumulation(option):
    with pytest.raises(InputError, match="accumulation must be"):
        open_field("unread.nc", accumulation=option)


def test_the_evidence_is_sought_beyond_a_dry_start(tmp_path, monkeypatch):
    monkeypatch.setattr("rainscalegan.io.conventions.accumulation._WINDOW_VALUES", 100)
    totals = restarting(6)
    totals[:48] = 0
    with pytest.raises(InputError, match="--accumulation 6h"):
        open_field(saved(totals, tmp_path / "a.nc"))
