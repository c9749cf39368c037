"""A wrong argument gives an InputError that names it, and the types that people reach for work."""

import datetime
import io
import re

import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import rainscalegan as rsg
from tests.support import rain, saved, write_manifest

FINE = rain((12, 8, 8))
COARSE = FINE.coarsen(lat=2, lon=2).mean(keep_attrs=True)
VALUES, TABLE = FINE.values, FINE.to_dataframe()
SPLITS = rsg.load_dataset(FINE)
NO_FILES = [None, 3, VALUES, FINE, [FINE], [None], b"rain.nc", io.BytesIO(b"CDF"), {"a": "b.nc"}]
NO_FIELD = [None, "rain.nc", VALUES, TABLE, [FINE], SPLITS]
NO_SOURCE = [3, VALUES, TABLE, [FINE], {"pr": VALUES}]
NO_SETTINGS = ["slope=2", ["slope"], 2]
BIAS = {"historical": COARSE, "observed": FINE}

# For each function, a call that is right apart from its absent file, and wrong values to put in.
WRONG = [
    (
        rsg.open_field,
        {"paths": "rain.nc"},
        {
            "paths": NO_FILES,
            "var": [0, ["cp", "lsp"]],
            "units": [1000, ["mm"]],
            "accumulation": [True, 6, datetime.timedelta(hours=6)],
            "stamp": [0, True],
            "missing": ["-999", {"pr": -999}],
        },
    ),
    (
        rsg.open_fields,
        {"paths": "rain.nc"},
        {"paths": NO_FILES[:4], "variables": [3, True, [0]], "units": [{"pr": "mm"}]},
    ),
    (
        rsg.prepare,
        {"fields": FINE},
        {
            "fields": NO_FIELD,
            "bbox": [40, "40,42,5,7", ["40", "42", "5", "7"], [(40, 42), (5, 7)], {"south": 40}],
            "start": [2000.5, 20000101, True, "1/1/2000", (2000, 1, 1), pd.NaT, FINE.time],
            "end": [np.datetime64("NaT"), datetime.timedelta(days=3), slice("2000", "2001")],
            "daily": ["no", "1D"],
            "multiple_of": ["4", 4.0, (4, 4)],
            "like": [0.25, VALUES, (8, 8), {"lat": [40, 41]}],
        },
    ),
    (rsg.prepare, {"fields": FINE, "daily": True}, {"day_starts": [9.5, datetime.timedelta(1)]}),
    (
        rsg.coarsen,
        {"fine": FINE},
        {"fine": NO_FIELD, "factor": ["4", 4.0, (4, 4), None], "time_factor": ["1D", None]},
    ),
    (rsg.load_dataset, {}, {"source": [None, *NO_SOURCE]}),
    (
        rsg.load_model,
        {"model": "rainfarm"},
        {
            "model": [None, 8, ["rainfarm"], rsg.rainfarm],
            "factor": ["8", 8.0],
            "time_factor": ["1h"],
            "calibrate": [True, VALUES],
            "settings": NO_SETTINGS,
        },
    ),
    (
        rsg.load_model,
        {"model": "analogues"} | BIAS,
        {"historical": NO_SOURCE[:2], "observed": NO_SOURCE[:2]},
    ),
    (rsg.load_model, {"model": "quantile-mapping"} | BIAS, {"observed": [SPLITS]}),
    (
        rsg.downscale,
        {"coarse": COARSE, "model": "rainfarm"},
        {
            "coarse": [*NO_FIELD, {}, {"pr": VALUES}],
            "model": [None, 4, {"name": "rainfarm"}],
            "members": ["3", 3.0, [0, 1], None],
            "seed": [None, "1", np.random.default_rng(0)],
            "climatology": [True, *NO_SOURCE],
            "persistence": ["0.5", None],
            "calibrate": [True],
            "settings": NO_SETTINGS,
        },
    ),
    (
        rsg.downscale,
        {"coarse": COARSE, "model": "rainfarm"} | BIAS,
        {"historical": NO_SOURCE, "observed": [VALUES, SPLITS], "factor": [np.array([2, 2])]},
    ),
    (
        rsg.rainfarm,
        {"coarse": COARSE},
        {
            "coarse": [VALUES],
            "slope": ["steep", [1.5, 2]],
            "merge": [None],
            "conservation": [True],
            "periodic": ["x"],
        },
    ),
    (
        rsg.evaluate,
        {"predictions": FINE, "truth": FINE},
        {
            "predictions": NO_FIELD,
            "truth": [*NO_FIELD, FINE.to_dataset()],
            "factor": ["2"],
            "climate": ["no"],
        },
    ),
    (
        rsg.evaluate,
        {"predictions": FINE, "truth": FINE, "climate": True},
        {"predictions": [None, VALUES], "truth": [None, SPLITS]},
    ),
    (
        rsg.train,
        {"data": FINE, "output": "run", "dry_run": True},
        {
            "data": [None, VALUES, (COARSE, FINE)],
            "output": [None, 1, ["run"]],
            "recipe": [1, ["paper"], {"name": "paper"}, rsg.choose_recipe("paper")],
            "size": [64, ["small"]],
            "factor": [(2, 2), 2.5],
            "epochs": [1.5, "many"],
            "minutes": [datetime.timedelta(minutes=5), "5min"],
            "seed": [np.random.default_rng(0)],
            "static": [True, VALUES[0], FINE[0], {"orog": FINE[0]}],
            "covariates": [True, VALUES, [COARSE]],
            "settings": NO_SETTINGS,
            "resume": ["run"],
            "devices": [[0, 1], "GPU:0", None],
            "dry_run": ["no"],
        },
    ),
    (
        rsg.choose_recipe,
        {"name": "paper"},
        {"name": [None, ["paper"]], "size": [None, {"epochs": 1}], "settings": NO_SETTINGS},
    ),
]
CALLS = [
    pytest.param(function, right | {name: value}, name, id=f"{function.__name__}-{name}-")
    for function, right, wrong in WRONG
    for name, values in wrong.items()
    for value in values
]


@pytest.mark.parametrize(("function", "arguments", "name"), CALLS)
def test_a_wrong_argument_is_named(function, arguments, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    spelled = re.compile(rf"^(The |There is no |The number of )?{name.replace('_', '[_ ]')}\b")
    with pytest.raises(rsg.InputError, match=spelled):
        function(**arguments)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("date", "text"),
    [
        (2000, "2000"),
        (np.int16(2000), "2000"),
        (datetime.date(2000, 2, 3), "2000-02-03"),
        (datetime.datetime(2000, 2, 3), "2000-02-03"),
        (pd.Timestamp("2000-02-03"), "2000-02-03"),
        (cftime.DatetimeNoLeap(2000, 2, 3), "2000-02-03"),
        (np.datetime64("2000"), "2000"),
        (np.datetime64("2000-02"), "2000-02"),
        (np.datetime64("2000-02-03", "ns"), "2000-02-03"),
        (FINE.time[2], "2000-01-03"),
    ],
)
@pytest.mark.filterwarnings("error::rainscalegan.InputWarning")
def test_dates_of_any_type_select_what_xarray_does(date, text):
    days = rain((400, 2, 2), start="1999-12-20")
    selected = rsg.prepare(days, start=date, end=date)
    np.testing.assert_array_equal(selected.time, days.sel(time=slice(text, text)).time)


@pytest.mark.parametrize("kind", [pd.Timestamp, np.datetime64])
def test_a_time_of_day_is_dropped_with_a_warning(kind):
    with pytest.warns(rsg.InputWarning, match="end selects whole days"):
        assert len(rsg.prepare(rain((72, 2, 2), freq="h"), end=kind("2000-01-02T06"))) == 48


ITERABLES = [iter, set, np.array, pd.Series, lambda names: dict.fromkeys(names).keys()]


@pytest.fixture
def halves(tmp_path):
    return [str(saved(FINE[at : at + 6], tmp_path / f"{at}.nc")) for at in (0, 6)]


@pytest.mark.parametrize("kind", ITERABLES)
def test_files_to_open_may_be_any_iterable(halves, kind):
    np.testing.assert_array_equal(rsg.open_field(kind(halves)), FINE)
    np.testing.assert_array_equal(rsg.open_fields(kind(halves), variables=kind(["pr"])).pr, FINE)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ITERABLES)
def test_files_of_a_second_input_may_be_any_iterable(halves, kind):
    np.testing.assert_array_equal(rsg.load_dataset(kind(halves)).training, FINE[:10])
    assert rsg.prepare(COARSE, like=kind(halves)).shape == FINE.shape
    xr.testing.assert_allclose(
        *(
            rsg.downscale(COARSE, "nearest", factor=2, climatology=source)
            for source in (kind(halves), FINE)
        )
    )


def test_like_takes_a_data_sets_name_or_manifest(halves, tmp_path):
    body = '[source]\nfiles = ["0.nc"]\n[domain]\nbbox = [40, 41.5, 6, 8.5]'
    regridded = rsg.prepare(COARSE, like=write_manifest(tmp_path / "part.toml", body))
    np.testing.assert_allclose(regridded.lat, FINE.lat[:4])
    np.testing.assert_allclose(regridded.lon, FINE.lon[2:])
    truth = rsg.load_dataset("synthetic-hindcast").test[:2]
    back = rsg.prepare(rsg.coarsen(truth, factor=2), like="synthetic-hindcast")
    xr.testing.assert_allclose(back.lon, truth.lon)
