"""Table E3: what noise that persists from day to day does to sums over days.

Each value is an index's mean over the land, relative to E-OBS, on the validation and test winters.
The copula run's network and analogues are given NCEP, and the conserving model the observations'
own coarse means. The spread/skill is that of five-day sums.
"""

from typing import Any

import numpy as np
import xarray as xr

import rainscalegan
from paper_repro.iberia.experiment import MEMBERS, MIXTURE, REANALYSIS, Experiment
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from rainscalegan.datasets.sources import rain_from
from rainscalegan.fields import times
from rainscalegan.utils.tables import Cell

INDICES = {"rx1day": "Rx1day", "rx5day": "Rx5day", "lag1_autocorrelation": "Lag-1 correlation"}


def make(experiment: Experiment) -> Table:
    rows: list[list[Cell]] = [
        ["Winters", "Model", "Persistence", *INDICES.values(), "Spread/skill"]
    ]
    for split in ("validation", "test"):
        truth = getattr(experiment.dataset, split)
        inputs: dict[str, Any] = {
            MIXTURE: (times.at_times_of(rain_from(REANALYSIS), truth), experiment.run.path),
            "Conserving": (rainscalegan.coarsen(truth, factor=4), "radar-conserving"),
        }
        for name, (coarse, model) in inputs.items():
            method = rainscalegan.load_model(model, factor=4)
            for persistence in (0.0, 0.3, 0.6):
                options: dict[str, Any] = {"members": MEMBERS, "seed": experiment.options.noise()}
                fine = rainscalegan.downscale(coarse, method, persistence=persistence, **options)
                scores = rainscalegan.evaluate(fine, truth, climate=True)
                ratios = [float(scores[one] / scores[f"{one}_truth"]) for one in INDICES]
                spread = rainscalegan.scores.spread_skill(*map(five_day_sums, (fine, truth)))
                rows.append([split.capitalize(), name, persistence, *ratios, spread])
    return Table(rows, "1 is the observed value, or a calibrated ensemble.")


def five_day_sums(field: xr.DataArray) -> xr.DataArray:
    winters = times.unbroken_runs(field, 5)
    return xr.concat([one.coarsen(time=5).reduce(np.sum) for one in winters], "time")


if __name__ == "__main__":
    run_alone(__file__)
