"""Small fields and files that the tests build."""

import json
import os
import shutil
import subprocess
import types
from pathlib import Path

import numpy as np
import pytest
import scipy.ndimage
import xarray as xr

from rainscalegan import coarsen
from rainscalegan.cli.main import main
from rainscalegan.datasets.dataset import load_dataset

TINY = {
    "steps_per_epoch": 3,
    "batch_size": 4,
    "width": 16,
    "critic_width": 8,
    "precision": "float32",
}


TINY_STOCHASTIC = TINY | {"fine_width": 4, "depth": 1, "dense_layers": 1, "realisations": 2}
HINDCAST_STARTS = [f"{year}-{day}" for year in range(2000, 2004) for day in ("01-01", "12-20")]


def rain_values(shape, seed=0):
    """Patchy, skewed rain with dry areas."""
    noise = np.random.default_rng(seed).normal(size=shape)
    smooth = scipy.ndimage.gaussian_filter(noise, 1.5, axes=(-2, -1), mode="wrap")
    return (3 * np.maximum(smooth / smooth.std() + 0.5, 0) ** 2).astype("float32")


def rain(
    shape=(6, 8, 8), *, seed=0, units="mm day-1", start="2000-01-01", freq="D", cell=0.5, name="pr"
):
    coordinates = {
        "time": xr.date_range(start, periods=shape[0], freq=freq),
        "lat": ("lat", 40 + cell * np.arange(shape[1]), {"units": "degrees_north"}),
        "lon": ("lon", 5 + cell * np.arange(shape[2]), {"units": "degrees_east"}),
    }
    return xr.DataArray(
        rain_values(shape, seed), coordinates, ("time", "lat", "lon"), name, {"units": units}
    )


def weather(shape=(30, 16, 24), *, seed=0):
    """Wind, temperature and rain over relief, with the relief as `orog`."""
    fields = rain(shape, seed=seed, units="mm h-1", freq="h").to_dataset()
    height = 100 * rain_values(shape[1:], 99)
    signed = np.random.default_rng(seed).normal(size=(2, *shape)).astype("float32")
    fields["u10"] = fields.pr.dims, 3 * signed[0] - 1, {"units": "m s-1"}
    fields["t2m"] = fields.pr.dims, 280 + signed[1] - 0.0065 * height, {"units": "K"}
    return fields.assign(orog=(fields.pr.dims[1:], height, {"units": "m"}))


def forecast(starts, leads=6):
    """Three members on a 4×5 grid, as (member, init_time, lead, lat, lon)."""
    frame = rain((1, 4, 5))
    axes = {
        "init_time": np.array(starts, "datetime64[ns]"),
        "lead": ("lead", np.arange(leads), {"units": "days"}),
        "lat": frame.lat,
        "lon": frame.lon,
    }
    values = rain_values((3, len(starts), leads, 4, 5), 7)
    return xr.DataArray(values, axes, ("member", *axes), "pr", frame.attrs)


def observations():
    """Daily rain on a grid inside the forecasts' that does not nest in it, with one sea cell."""
    record = rain((1500, 5, 6), cell=0.35)
    record[:, 0, 0] = np.nan
    return record


def hindcast(record=None):
    past = forecast(HINDCAST_STARTS, leads=20).to_dataset()
    return load_dataset(observations() if record is None else record).with_covariates(past, None)


def saved(data, path, **options):
    data.to_netcdf(path, **options)
    return path


def command(*arguments):
    return main([str(argument) for argument in arguments])


def assert_reads_as(field, expected, units="mm day-1", **tolerance):
    assert field.units == units
    assert field.dtype == np.float32
    np.testing.assert_allclose(field, expected, **{"rtol": 1e-5, "atol": 1e-6} | tolerance)


def program(name, *arguments):
    """What another program prints. The test is skipped where that is not installed."""
    if not shutil.which(name):
        pytest.skip(f"{name} is not installed")
    done = subprocess.run([name, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def cdo(*arguments):
    return program("cdo", "-s", *arguments)


def real_file(name):
    """Other people's data, which is read in place if RAINSCALEGAN_TEST_DATA names its folder."""
    folder = os.environ.get("RAINSCALEGAN_TEST_DATA")
    if not folder:
        pytest.skip("RAINSCALEGAN_TEST_DATA is not set")
    return Path(folder) / name


def numbers_in(folder, prefix):
    """The saved numbers of the one figure or table whose name starts with `prefix`."""
    (path,) = folder.rglob(f"{prefix}_*.json")
    return json.loads(path.read_text())["numbers"]


def minutes(steps=480, side=48):
    field = rain((steps, side, side), units="mm h-1", freq="10min", cell=0.02)
    field.time.attrs = {"step_seconds": 600, "start_offset_seconds": 0}
    return field


def write_manifest(path, body):
    path.write_text(f'[about]\ntitle = "Test"\nlicence = "CC0"\ncredit = "Synthetic"\n{body}')
    return path


def minutes_in_parts():
    """Ten-minute rain, and hourly covariates that are two parts of its coarse means."""
    fine = minutes()
    total = coarsen(fine, factor=12, time_factor=6).drop_attrs(deep=False)
    parts = {"cp": 0.3 * total, "lsp": 0.7 * total}
    return fine, xr.Dataset(
        {name: part.assign_attrs(units="mm h-1") for name, part in parts.items()}
    )


def stand_in_run():
    """What the figure scripts ask of a run, for a model that a test puts in a network's place."""
    history = [{"steps": 0, "seconds": 0, "val_score": 1}] * 4
    recipe, inputs = types.SimpleNamespace(size="small"), {"pr": {}}
    return types.SimpleNamespace(
        read_history=lambda: history,
        fingerprint=str,
        recipe=recipe,
        encoding=types.SimpleNamespace(inputs=inputs, static_fields=()),
        path=Path(__file__),
        weights=Path(__file__),
    )


def verdicts_on(method, table):
    """Those of the rows of a table of claims that compare `method`."""
    rows = [dict(zip(table.rows[0], row, strict=True)) for row in table.rows[1:]]
    return {row["Verdict"] for row in rows if method in (row["Method"], row["Against"])}
