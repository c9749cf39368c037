"""Our bias adjustment beside ibicus's ISIMIP method and xsdba's moving window, on left-out years.

    python -m benchmarks.bias_adjustment FUTURE.nc PAST.nc OBSERVED.nc

The files hold whole years of daily rain in the standard calendar, the last two of the same years.
Install ibicus in an environment that does not run the tests: it has a package named `tests`.
"""

import sys
import warnings
from collections.abc import Callable

import numpy as np
import xarray as xr
import xsdba
from ibicus.debias import ISIMIP

import rainscalegan as rsg
from rainscalegan.downscaling import bias
from rainscalegan.fields import times
from rainscalegan.utils import tables

Adjust = Callable[[xr.DataArray, xr.DataArray, xr.DataArray], xr.DataArray]

FOLDS = 3


def with_ibicus(future: xr.DataArray, past: xr.DataArray, true: xr.DataArray) -> xr.DataArray:
    fields = {"obs": true, "cm_hist": past, "cm_future": future}
    rates = {name: one.values.astype(float) / times.DAY for name, one in fields.items()}
    dates = {
        f"time_{name}": one.time.values.astype("datetime64[D]") for name, one in fields.items()
    }
    adjusted = ISIMIP.from_variable("pr").apply(**rates, **dates, progressbar=False)
    return future.copy(data=times.DAY * adjusted)


def with_xsdba(future: xr.DataArray, past: xr.DataArray, true: xr.DataArray) -> xr.DataArray:
    """Quantile delta mapping in a window of 31 days, with its usual treatment of dry days."""
    series = [
        one.convert_calendar("noleap").assign_attrs(units="mm/d") for one in (true, past, future)
    ]
    series = [xsdba.processing.jitter_under_thresh(one, "0.01 mm/d") for one in series]
    window = xsdba.Grouper("time.dayofyear", window=31)
    model = xsdba.QuantileDeltaMapping.train(*series[:2], nquantiles=50, kind="*", group=window)
    return model.adjust(series[2], interp="nearest").transpose(*future.dims)


def statistics(rain: xr.DataArray) -> list[np.ndarray]:
    """Each cell's monthly means, wet-day frequency, 99th percentile and Rx1day."""
    monthly, yearly = rain.groupby("time.month").mean(), rain.groupby("time.year").max()
    maps = monthly, (rain >= 1).mean("time"), rain.quantile(0.99, "time"), yearly.mean("year")
    return [one.values for one in maps]


def errors(rain: xr.DataArray, true: xr.DataArray) -> list[float]:
    """The mean absolute error of each statistic, in per cent."""
    pairs = zip(statistics(rain), statistics(true), strict=True)
    return [100 * float(np.abs(own / right - 1).mean()) for own, right in pairs]


def main() -> None:
    warnings.simplefilter("ignore")
    future, past, observed = map(rsg.open_field, sys.argv[1:4])
    true = rsg.prepare(observed, like=past).assign_coords(time=past.time)
    years = past.time.dt.year.values
    folds = (years - years[0]) * FOLDS // (np.ptp(years) + 1)
    methods: dict[str, Adjust] = {
        "Raw model": lambda future, *_: future,
        "Ours": bias.adjusted,
        "ibicus, ISIMIP": with_ibicus,
        "xsdba, moving window": with_xsdba,
    }
    header = ["Monthly means", "Wet-day frequency", "p99", "Rx1day", "Δ mean", "Δ p99"]
    rows: list[list[tables.Cell]] = [["Method", *header]]
    for name, adjust in methods.items():
        left_out = [
            errors(adjust(past[out], past[~out], true[~out]), true[out])
            for out in (folds == fold for fold in range(FOLDS))
        ]
        before, after = (adjust(run, past, true) for run in (past, future))
        extremes = statistics(after)[2] / statistics(before)[2]
        changes = float(after.mean() / before.mean()), float(extremes.mean())
        rows.append([name, *np.mean(left_out, axis=0), *(100 * (one - 1) for one in changes)])
    print(tables.as_markdown(rows))


if __name__ == "__main__":
    main()
