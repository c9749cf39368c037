"""Tables and CF time series of gauges: what they give, and what is refused."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from rainscalegan import InputError, InputWarning, open_field
from rainscalegan.fields import times
from rainscalegan.io.gauges import is_gauges, open_gauges, read_stations
from tests.support import command, rain, real_file, saved

NAN = np.nan
DAYS = pd.date_range("2020-01-30", periods=3)
RAIN = np.array([[1.5, 0], [0, NAN], [12, 3]])


@pytest.fixture
def table(tmp_path):
    def write(text, name="gauges.csv"):
        (tmp_path / name).write_text(text.replace("|", "\n"), encoding="utf-8")
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    ("text", "stamps", "values"),
    [
        ("Year,Month,Day,Rain (mm)|2020,1,31,1|2020,2,1,2", "2020-01-31 2020-02-01", [1, 2]),
        (",A (mm)|2020-01-31,1|2020-02-01,−9999", "2020-01-31 2020-02-01", [1, NAN]),
        ("Date;A|;[in]|31.1.2020;1|1.2.2020;<0,01", "2020-01-31 2020-02-01", [25.4, 0]),
        ("date  rr_mm|20200131  1|20200201  2", "2020-01-31 2020-02-01", [1, 2]),
        (
            "Date,Time,Rain (mm)|31/1/2020,23:30,1|31/1/2020,24:00,2",
            "2020-01-31T23:30 2020-02-01",
            [2, 4],
        ),
        (
            "time,pr (mm/h)|2020-03-29T01:00+01:00,1|2020-03-29T03:00+02:00,2",
            "2020-03-29T00 2020-03-29T01",
            [1, 2],
        ),
        (
            'time,Rain (tenths of mm)|2020-01-31,"1,204.5"|2020-02-01,0.5',
            "2020-01-31 2020-02-01",
            [120.45, 0.05],
        ),
    ],
)
def test_tables_of_one_station(table, text, stamps, values):
    with warnings.catch_warnings(action="error", category=InputWarning):
        gauges = open_gauges(table(text))
    np.testing.assert_array_equal(gauges.time, np.array(stamps.split(), "datetime64[ns]"))
    np.testing.assert_allclose(gauges[:, 0], values, rtol=1e-6)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("date,A|2020-01-30,1|2020-01-31,wet", "line 3: 'wet' is not an amount"),
        ("date,A|2020-01-30,1|2020-02-30,2", "line 3: '2020-02-30' is not a valid date"),
        ("date,A|13/01/2020,1|01/14/2020,2", "line 3: .* in one way"),
        ("date,A|43839,1|43840,2", "line 2: '43839' is not a date"),
        ("date,A|2020-01-30,1,5|2020-01-31,2,5", "line 2 has 3 cells.*decimal commas"),
        ("date,A|2020-01-30,1|2020-01-31,-7", "--missing -7"),
        ("date,A|2020-01-30,1|2020-01-30,2|2020-01-31,2", "A has different values at 2020-01-30"),
        ("date,A,A|2020-01-30,1,2|2020-01-31,1,2", "two columns are named 'A'"),
        ("date,A (mm),B (in)|2020-01-30,1,2|2020-01-31,1,2", "in and mm"),
        ("date,Rain (mm*10)|2020-01-30,1|2020-01-31,1", "not understood.*--units"),
        ("date,id,pr,rain|2020-01-30,A,1,2|2020-01-31,A,1,2", "pr, rain. Choose with --var"),
        ("date,id,lat,lon,pr|2020-01-30,A,4e6,5e5,1", "line 2: '4e6' is not a latitude"),
        ("date,id,lat,lon,pr|2020-01-30,A,1,2,1|2020-01-31,A,3,2,1", "more than one place for A"),
        ("date,A|2020-01-01 00:00,1|2020-01-01 00:07,1|2020-01-01 00:17,1", "uneven times"),
        ("a,b|1,2", "no header with a column of dates"),
        ("date,A|" + "|".join(f"2020-01-{n:02},{n}" for n in range(1, 30)), "--accumulation"),
        (
            "date,id,pr|2020-01-01 01:00,hourly,0|"
            + "|".join(f"2020-01-{n:02} 00:00,daily,{n % 2}" for n in range(1, 30)),
            "daily are at least 1 day apart",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::rainscalegan.InputWarning")
def test_a_refusal_names_the_file_and_the_cause(table, text, cause):
    with pytest.raises(InputError, match=rf"gauges\.csv: .*{cause}"):
        open_gauges(table(text))


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("date,A|2020-01-30,1|2020-01-31,2", "states no units"),
        ("Rain in 0.1 mm|date,A|2020-01-30,10|2020-01-31,20", "in 0.1 mm, as its title says"),
        ("date,A (mm)|30/01/61,1|31/01/61,2", "read as 1961-01-30"),
        ("date,A (mm)|2020-01-30,1|2020-01-31,2|Total,3", "from line 4 on"),
        ("date,A (mm)|2020-01-30 09:00,1|2020-01-31 09:00,2", "--stamp end"),
        ("date,Rain (mm),Tmax|2020-01-30,1,9|2020-01-31,2,8", "not read as rain: Tmax"),
        (
            "date,A (mm)|"
            + "|".join(f"2020-01-{n:02},{2 - n % 2}" for n in range(1, 26) if n != 9),
            "no dry",
        ),
    ],
)
def test_a_guess_is_told(table, text, doubt):
    with pytest.warns(InputWarning, match=doubt):
        assert open_gauges(table(text))[:2].values.tolist() == [[1], [2]]


def test_options_settle_what_a_table_leaves_open(table):
    path = table("date,id,a,b|2020-01-30 09:00,X,5,1|2020-01-31 09:00,X,5,-7")
    gauges = open_gauges(path, var="b", units="cm", missing=-7, stamp="end")
    np.testing.assert_array_equal(gauges[:, 0], [10, NAN])
    assert gauges.time[0] == np.datetime64("2020-01-29T09:00")
    totals = table("date,A (mm)|2020-01-01 01:00,1|2020-01-01 02:00,3|2020-01-01 03:00,7")
    assert open_gauges(totals, accumulation="daily").values.ravel().tolist() == [1, 2, 4]


def test_files_of_other_stations_and_years_are_joined(table):
    paths = [
        table("date,Rain (mm)|2020-01-30,1.5|2020-01-31,0", "A.csv"),
        table("date,A (mm),B (mm)|2020-01-31,0,|2020-02-01,12,3", "later.csv"),
        table("date,B (mm)|2020-01-29,|2020-01-30,0", "B.csv"),
    ]
    joined = open_gauges(paths)
    np.testing.assert_array_equal(joined[1:], RAIN)
    assert (joined.units, joined.time.step_seconds) == ("mm day-1", 86400)
    with pytest.raises(InputError, match="different values"):
        open_gauges([*paths, table("date,B (mm)|2020-01-30,4|2020-01-31,4")])


def test_a_table_of_stations_is_matched_by_code_or_name(table):
    stations = table("ID;Name;Lat;Long|007;Porto;41°09'N;8,5 W|12;Faro;-37:30:00;7", "s.csv")
    places = read_stations(stations)
    assert places.station.values.tolist() == ["007", "12"]
    np.testing.assert_allclose([places.lat, places.lon], [[41.15, -37.5], [-8.5, 7]])
    for names in ("12,7,Beja", "FARO,porto,Beja"):
        path = table(f"date,{names}|2020-01-30,1,2,3|2020-01-31,1,2,3")
        with pytest.warns(InputWarning, match="no place for Beja"):
            assert open_gauges(path, stations=stations, units="mm").lon.values.tolist() == [7, -8.5]


def cf_layouts():
    """The layouts of CF's appendix H.2, each holding `RAIN`."""
    units = {"units": "kg m-2"}
    places = {
        "lat": ("n", [41.0, 37.0], {"standard_name": "latitude"}),
        "lon": ("n", [-8.0, -7.0], {"standard_name": "longitude"}),
        "code": ("n", np.array([b"A", b"007"]), {"cf_role": "timeseries_id"}),
    }
    owners, steps = np.nonzero(~np.isnan(RAIN.T))
    ragged = {"time": ("obs", DAYS[steps]), "precip": ("obs", RAIN[steps, owners], units)}
    padded = np.array([DAYS.values, [*DAYS.values[[0, 2]], np.datetime64("NaT")]], "M8[ns]")
    layouts = {
        "orthogonal": {"time": DAYS, "precip": (("n", "time"), RAIN.T, units)},
        "incomplete": {
            "time": (("n", "obs"), padded),
            "precip": (("n", "obs"), [RAIN[:, 0], [0, 3, NAN]], units),
        },
        "contiguous": ragged | {"size": ("n", [3, 2], {"sample_dimension": "obs"})},
        "indexed": ragged | {"owner": ("obs", owners, {"instance_dimension": "n"})},
    }
    marks = {"featureType": "timeSeries"}
    return {name: xr.Dataset(places | own, attrs=marks) for name, own in layouts.items()}


@pytest.mark.parametrize("layout", ["orthogonal", "incomplete", "contiguous", "indexed"])
def test_each_layout_of_cf_time_series(layout, tmp_path):
    path = saved(cf_layouts()[layout], tmp_path / "gauges.nc", format="NETCDF3_CLASSIC")
    gauges = open_gauges(path)
    np.testing.assert_array_equal(gauges, RAIN)
    assert gauges.station.values.tolist() == ["A", "007"]
    assert gauges.lat.values.tolist() == [41, 37]
    assert gauges.time.attrs == open_field(saved(rain(), tmp_path / "grid.nc")).time.attrs
    assert is_gauges(path)
    assert not is_gauges(tmp_path / "grid.nc")
    with pytest.raises(InputError, match="A grid is needed here"):
        open_field(path)


def test_one_station_with_a_scalar_place_and_bounds(tmp_path):
    one = cf_layouts()["orthogonal"].isel(n=0)
    one["edges"] = ("time", "two"), DAYS.values[:, None] - np.array([24, 0], "m8[h]")
    one.time.attrs["bounds"], one.time.encoding["units"] = "edges", "days since 2020-01-01"
    gauges = open_gauges(saved(one, tmp_path / "one.nc"))
    assert gauges.sel(station="A", time="2020-01-29") == RAIN[0, 0]


def test_inspect_shows_each_station(table, capsys):
    path = table("Date;A;B|01/02/2020;1,5;|02/02/2020;2,5;4")
    assert command("inspect", path) == 2
    assert "--date-order" in capsys.readouterr().err
    stations = table("station,lat,lon|A,1,2|B,3,4", "s.csv")
    assert command("inspect", path, "--date-order", "dmy", "--stations", stations, "--json") == 0
    found = json.loads(capsys.readouterr().out)
    assert found["end"] == "2020-02-02 00:00"
    assert found["stations"]["B"] == {"lat": 3, "lon": 4, "steps": 1, "mean": 4, "maximum": 4}
    assert command("inspect", path, "--date-order", "dmy") == 0
    assert "without places" in capsys.readouterr().out


@pytest.mark.parametrize("output", ["days.csv", "days.nc"])
def test_prepare_writes_what_is_read_back(table, tmp_path, output):
    hours = pd.date_range("2020-01-02 12:00", periods=4, freq="12h").strftime("%d/%m/%Y %H:%M")
    path = table("time,=Açor (mm)|" + "|".join(f"{at},{n}" for n, at in enumerate(hours)))
    stations = table("name,lat,lon|=Açor,1,2", "s.csv")
    options = "--stations", stations, "--date-order", "dmy", "--stamp", "end", "--daily"
    assert command("prepare", path, *options, "-o", tmp_path / output) == 0
    days = open_gauges(tmp_path / output).sel(station="=Açor")
    assert days.to_series().to_dict() == {pd.Timestamp(2020, 1, 2): 1, pd.Timestamp(2020, 1, 3): 5}
    assert days.lon == 2


def test_names_that_a_spreadsheet_would_run_stay_text(table, tmp_path):
    path = table("date,=1+1,@A,007|2020-01-30,1,2,|2020-01-31,0,0,0")
    assert command("prepare", path, "--units=mm", "-o", tmp_path / "t.csv") == 0
    rows = (tmp_path / "t.csv").read_text().splitlines()[1:4]
    assert [row.split(",")[1:3] for row in rows] == [
        ['"\'=1+1"', "1"],
        ['"\'@A"', "2"],
        ['"007"', ""],
    ]


def test_a_weather_service_may_spell_everything_out(table):
    header = "Product code,Bureau station number,Year,Month,Day,Rainfall amount (millimetres)"
    gauges = open_gauges(table(f"{header}|X9,014015,2020,01,30,4.2|X9,014015,2020,01,31,0"))
    assert gauges.sel(station="014015").values.tolist() == pytest.approx([4.2, 0])


def test_reading_options_are_said_not_to_reach_the_timing_record(table, tmp_path, capsys):
    days, record = saved(rain(), tmp_path / "days.nc"), table("date,A|2020-01-30,1|2020-01-31,2")
    options = "--timing", record, "--time-factor=2", "--stamp=end", "--model=nearest"
    assert command("downscale", days, *options, "-o", tmp_path / "out.nc") == 2
    assert "--stamp applies to the input, and not to the gauges" in capsys.readouterr().err


def test_a_command_for_grids_refuses_gauges_and_their_options(table, tmp_path, capsys):
    path, output = table("date,A|2020-01-30,1|2020-01-31,2"), tmp_path / "out.nc"
    options = "--stations", path, "--date-order", "dmy", "-o", output
    assert command("coarsen", path, *options) == 2
    assert command("train", path, *options) == 2
    assert capsys.readouterr().err.count("A grid is needed here") == 2
    assert command("coarsen", saved(rain(), tmp_path / "grid.nc"), *options) == 0
    assert "no use for --stations and --date-order" in capsys.readouterr().err


def test_real_gauges_agree_with_pandas():
    path = real_file("iberia/gauges.csv")
    gauges = open_gauges(path, units="mm").to_pandas()
    wide = pd.read_csv(path).pivot(index="time", columns="station", values="pr")
    np.testing.assert_allclose(gauges, wide[gauges.columns], rtol=1e-6)


def test_a_station_that_the_table_lacks_keeps_its_own_place(table):
    rows = "".join(f"|2020-01-0{day},{name},1,2,3" for day in (1, 2) for name in "AB")
    stations = table("name,lat,lon|B,40,50|C,60,70", "stations.csv")
    gauges = open_gauges(table("time,station,lat,lon,Rain (mm)" + rows), stations=stations)
    assert (gauges.lat.values.tolist(), gauges.lon.values.tolist()) == ([1, 40], [2, 50])


@pytest.mark.parametrize(
    ("minute", "stamp", "start"), [(0, None, "18:30"), (0, "end", "17:30"), (30, None, "18:30")]
)
def test_hours_of_a_zone_at_half_past_keep_their_spans(table, minute, stamp, start):
    rows = "".join(f"|2020-01-02T0{hour}:{minute:02}+05:30,{hour}" for hour in range(4))
    gauges = open_gauges(table("time,Rain (mm)" + rows), stamp=stamp)
    assert times.starts(gauges)[0] == pd.Timestamp(f"2020-01-01 {start}").timestamp()


def test_a_station_in_two_spellings_is_warned_of(table):
    rows = "|2020-01-01,Pune,1|2020-01-02,PUNE.,2|2020-01-02,Goa,0"
    with pytest.warns(InputWarning, match=r": Pune, PUNE\. are read as different"):
        open_gauges(table("time,station,Rain (mm)" + rows))
