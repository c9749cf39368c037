"""Figure 2.3: each cell's median and 99.9th percentile over the unimodal test fields."""

import xarray as xr

from paper_repro.daust2024 import setups, shared
from paper_repro.daust2024.experiment import Experiment
from paper_repro.daust2024.setups import BASELINE, FREQUENCY
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone
from rainscalegan.plots.maps import Row


def make(experiment: Experiment) -> Drawing:
    rows = []
    for name, share in (("Median", 0.5), ("99.9th percentile", 0.999)):
        panels = {}
        for model in (BASELINE, FREQUENCY):
            fine, truth = map(in_cells, experiment.series(setups.synthetic("unimodal", model), "r"))
            panels["Truth"] = shared.quantile_map(truth, share)
            panels[model] = shared.quantile_map(fine, share)
        rows.append(Row(panels, f"{name} of r", "linear"))
    return drawing_of(rows, inches=1.9)


def in_cells(fields: xr.DataArray) -> xr.DataArray:
    return fields.assign_coords({dim: fields[dim].assign_attrs(units="cells") for dim in "yx"})


if __name__ == "__main__":
    run_alone(__file__)
