"""Figure 2.8: median and interquartile range of the meridional wind, and their errors."""

import xarray as xr

from paper_repro.daust2024 import shared
from paper_repro.daust2024.experiment import Experiment
from paper_repro.daust2024.setups import BEST
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone
from rainscalegan.fields.units import pretty
from rainscalegan.plots.maps import Row


def make(experiment: Experiment) -> Drawing:
    series = {model: experiment.series(*case) for model, case in shared.wind_models().items()}
    truth, rows = series[BEST][1], []
    for name, statistic in (("Median", median), ("Interquartile range", quartile_range)):
        errors = {model: statistic(truth) - statistic(fine) for model, (fine, _) in series.items()}
        then = Row(errors, f"Truth − model\n{pretty(truth.units)}", "error")
        rows.append(
            Row({"Truth": statistic(truth)}, f"{name}\n{pretty(truth.units)}", "linear", then)
        )
    return drawing_of(rows)


def median(fields: xr.DataArray) -> xr.DataArray:
    return shared.quantile_map(fields, 0.5)


def quartile_range(fields: xr.DataArray) -> xr.DataArray:
    return shared.quantile_map(fields, 0.75) - shared.quantile_map(fields, 0.25)


if __name__ == "__main__":
    run_alone(__file__)
