"""Figure 2.9: errors in each cell's extremes of the meridional wind.

One member stands against the truth over the same test fields. So few fields put the 0.01st and
99.99th percentiles close to each cell's minimum and maximum.
"""

import xarray as xr

from paper_repro.charts import Spread
from paper_repro.daust2024 import shared
from paper_repro.daust2024.experiment import Experiment
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone
from rainscalegan.fields.units import pretty
from rainscalegan.plots.maps import Row


def make(experiment: Experiment) -> Drawing:
    errors: dict[float, dict[str, xr.DataArray]] = {0.0001: {}, 0.9999: {}}
    for model, case in shared.wind_models().items():
        fine, truth = experiment.series(*case)
        for share, maps in errors.items():
            maps[model] = shared.quantile_map(truth, share) - shared.quantile_map(fine, share)
    label = f"Truth − model ({pretty(truth.units)})"
    charts = [
        Spread(
            f"Percentile {100 * share:g}, all cells",
            label,
            {model: field.values.ravel() for model, field in maps.items()},
            "box",
            0,
        )
        for share, maps in errors.items()
    ]
    return drawing_of(
        [Row(errors[0.0001], f"Percentile 0.01\n{label}", "error")], charts, inches=1.7
    )


if __name__ == "__main__":
    run_alone(__file__)
