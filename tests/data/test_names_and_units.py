"""Which variable is the rain, what it is in, and which of its values are flags."""

import numpy as np
import pytest
import xarray as xr

from rainscalegan import InputError, InputWarning, open_field, open_fields
from rainscalegan.fields.units import parse_units
from tests.support import assert_reads_as, command, rain, saved, write_manifest


@pytest.mark.parametrize(
    ("text", "millimetres", "seconds"),
    [
        ("mm/3-hour", 1, 10800),
        ("mm (3h)^-1", 1, 10800),
        ("mm per 5 mins", 1, 300),
        ("kg s-1 m-2", 1, 1),
        ("kg/(m2 s)", 1, 1),
        ("kg/m2s", 1, 1),
        ("kgm-2s-1", 1, 1),
        ("kg m^{-2} d^{-1}", 1, 86400),
        ("[mm/hr]", 1, 3600),
        ("m3 m-2 s-1", 1000, 1),
        ("g cm-2", 10, None),
        ("L/m²", 1, None),
        ("1e-3 m", 1, None),
        ("10**2 mm", 100, None),
        ("10^-3 m/s", 1, 1),
        ("in", 25.4, None),
        ("ft/week", 304.8, 604800),
    ],
)
def test_spellings(text, millimetres, seconds):
    unit = parse_units(text)
    assert (unit.millimetres, unit.seconds) == (millimetres, seconds)


@pytest.mark.parametrize(
    "text",
    [
        "1",
        "%",
        "dBZ",
        "W m-2",
        "kg kg-1",
        "mm h",
        "m s-2",
        "0 mm",
        "mm/0h",
        "mm*10",
        "mm/month",
        "9**9**9 m",
    ],
)
def test_units_that_are_not_rains(text):
    with pytest.raises(InputError, match="--units"):
        parse_units(text)


@pytest.mark.parametrize("name", ["PRECTOTCORR", "hourlyPrecipRate", "Rainf"])
def test_the_only_field_in_units_of_rain(name, tmp_path):
    others = {
        "T2M": rain(units="K"),
        "U10M": rain(units="m s-1"),
        "PHIS": rain(units="m").assign_attrs(long_name="surface height"),
    }
    path = saved(xr.Dataset(others | {name: rain(units="mm/day", seed=1)}), tmp_path / "a.nc")
    assert_reads_as(open_field(path), rain(seed=1))
    assert_reads_as(open_fields(path, variables=["pr", "T2M"]).pr, rain(seed=1))


@pytest.mark.parametrize(("name", "doubt"), [("var61", "by its units alone"), ("PRECC", "a part")])
def test_a_doubtful_choice_is_said(name, doubt, tmp_path):
    with pytest.warns(InputWarning, match=doubt):
        open_field(saved(rain(name=name), tmp_path / "a.nc"))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"PRECC": "m/s", "PRECL": "m/s"}, "several variables could be the rain: PRECC, PRECL"),
        ({"evspsbl": "kg m-2 s-1", "orog": "m", "uas": "m s-1"}, "no variable is recognisably"),
    ],
)
def test_fields_that_are_not_simply_the_rain(fields, cause, tmp_path):
    dataset = xr.Dataset({name: rain(units=units) for name, units in fields.items()})
    with pytest.raises(InputError, match=cause):
        open_field(saved(dataset, tmp_path / "a.nc"))


@pytest.mark.parametrize("flag", [-9999, -999.9, -1, -9.99e8, 9999, 1e20])
def test_an_undeclared_flag_is_refused_with_the_option_that_settles_it(flag, tmp_path, capsys):
    # In 12 hours, −1 mm is a rate so small that it could pass for rounding.
    truth = rain(units="mm", freq="12h")
    truth[:, 0, 0] = np.nan
    line = "prepare", saved(truth.fillna(flag), tmp_path / "a.nc"), "-o", tmp_path / "out.nc"
    assert command(*line) == 2
    option = capsys.readouterr().err.partition("use ")[2].partition(",")[0].split()
    assert option[0] == "--missing" and command(*line, *option) == 0
    assert_reads_as(open_field(tmp_path / "out.nc"), truth / 12, "mm h-1")


def test_more_than_any_rain_is_said(tmp_path):
    with pytest.warns(InputWarning, match="more than any rain"):
        open_field(saved(rain(units="mm/s", freq="h"), tmp_path / "a.nc"))


def test_a_refused_file_can_be_written_again(tmp_path):
    with pytest.raises(InputError) as refusal:
        open_field(saved(rain(units="kg"), tmp_path / "a.nc"))
    assert_reads_as(open_field(saved(rain(), tmp_path / "a.nc")), rain())
    assert "--units" in str(refusal.value)


def test_a_flag_in_a_running_total_is_not_dry(tmp_path):
    totals = rain(units="mm").copy(data=rain().values.cumsum(0))
    totals[:, 0, 0] = -9999
    with pytest.raises(InputError, match="--missing -9999"):
        open_field(saved(totals, tmp_path / "a.nc"), accumulation="running")


@pytest.mark.parametrize("flag", [-9999, -999.9])
def test_a_packed_flag_as_stored_or_as_shown_and_in_a_manifest(flag, tmp_path, capsys):
    stored = (10 * rain()).where(rain() < 8, -9999).astype("int16")
    saved(stored.assign_attrs(units="mm/day", scale_factor=0.1), tmp_path / "a.nc")
    assert_reads_as(open_field(tmp_path / "a.nc", missing=flag), stored.where(stored >= 0) / 10)
    body = f'[source]\nfiles = ["a.nc"]\n[variables]\nmissing = {flag}\n'
    assert command("inspect", write_manifest(tmp_path / "a.toml", body)) == 0
    assert f"{float((stored < 0).mean()):.1%}" in capsys.readouterr().out
