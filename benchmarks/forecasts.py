"""Quantile mapping against `xsdba`, and a forecast of ACCESS-S1's size through size `small`."""

import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.measuring import best_seconds, measure_command
from benchmarks.synthetic import daily_rain
from rainscalegan.baselines.quantile_mapping import map_quantiles
from rainscalegan.utils import tables

# One window of the paper: 15 days of 22 years, and the 11 members of one day to correct.
SAMPLE, MEMBERS, CELLS = 15 * 22, 11, 5000


def quantile_mapping() -> list[list[tables.Cell]]:
    import xsdba

    random = np.random.default_rng(0)
    shapes = {"observed": (1.0, SAMPLE), "forecast": (2.0, SAMPLE), "values": (2.0, MEMBERS)}
    rain = {
        name: random.gamma(shape, 3, (count, CELLS)).astype(np.float32)
        for name, (shape, count) in shapes.items()
    }
    observed, forecast, values = (
        xr.DataArray(
            one,
            {"time": xr.date_range("2000", periods=len(one))},
            ("time", "cell"),
            attrs={"units": "mm/d"},
        )
        for one in rain.values()
    )
    draws = random.random((MEMBERS, CELLS))

    def ours() -> np.ndarray:
        return map_quantiles(rain["values"], rain["forecast"], rain["observed"], draws)

    def theirs() -> np.ndarray:
        trained = xsdba.EmpiricalQuantileMapping.train(observed, forecast, nquantiles=100, kind="+")
        adjusted = trained.adjust(values, interp="linear", extrapolation="constant")
        return np.maximum(adjusted.transpose("time", "cell").values, 0)

    seconds = best_seconds({"ours": ours, "xsdba": theirs}, repeats=3)
    difference = np.abs(ours() - theirs()).mean() / theirs().mean()
    return [
        ["Ours (s)", "xsdba (s)", "Times as fast", "Mean difference over the mean"],
        [*seconds.values(), seconds["xsdba"] / seconds["ours"], float(difference)],
    ]


def large_forecast() -> list[list[tables.Cell]]:
    coarse = np.linspace(-44, -9, 64), np.linspace(112.5, 154.5, 51)
    fine = np.linspace(-43.7, -9.1, 316), np.linspace(112.9, 154.2, 376)

    def forecast(years: list[int], members: int, leads: int) -> xr.Dataset:
        days = np.datetime64("2000-01-01") + np.arange(members * len(years) * leads)
        rain = daily_rain(days, *coarse).values.reshape(members, len(years), leads, 64, 51)
        starts = np.array([f"{year}-01-01" for year in years], "datetime64[ns]")
        axes = {
            "init_time": starts,
            "lead_days": np.arange(leads),
            "lat": coarse[0],
            "lon": coarse[1],
        }
        dims = ("member", *axes)
        return xr.Dataset(
            {"pr": (dims, rain, {"units": "mm/day"}), "zg": (dims, 1500 - rain, {"units": "m"})},
            axes,
        )

    years = [2000, 2001, 2002]
    days = np.concatenate([np.datetime64(f"{year}-01-01") + np.arange(7) for year in years])
    with tempfile.TemporaryDirectory() as folder:
        observed, past, new, run = (Path(folder, name) for name in ("o.nc", "p.nc", "n.nc", "run"))
        daily_rain(days, *fine).to_netcdf(observed)
        forecast(years, 2, 7).to_netcdf(past)
        forecast([2003], MEMBERS, 217).to_netcdf(new)
        brief = "--epochs=1", "--set=steps_per_epoch=3", "--set=held_out_year=2002"
        measure_command("train", observed, "--covariates", past, "--recipe=vdsd", "-o", run, *brief)
        measured = measure_command("downscale", new, "--model", run, "-o", Path(folder, "fine.nc"))
    return [["Forecast", "Seconds", "Peak GB"], [f"{MEMBERS} × 217 days onto 316×376", *measured]]


if __name__ == "__main__":
    print(tables.as_markdown(quantile_mapping()), end="\n\n", flush=True)
    print(tables.as_markdown(large_forecast()))
