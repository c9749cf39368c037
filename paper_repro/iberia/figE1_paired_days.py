"""Figure E1: three test days, from NCEP's rain to E-OBS.

The days are those at the 100th, 95th and 75th percentiles of the observed mean. NCEP is shown
regridded to the observed grid. Each member of the copula run is its network's field or a corrected
analogue, by chance. The last column is from the tuned analogue baseline.
"""

import numpy as np

from paper_repro.iberia.experiment import BEST_ANALOGUES, MIXTURE, REANALYSIS, Experiment
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone
from rainscalegan.datasets.sources import rain_from
from rainscalegan.fields import regridding, times
from rainscalegan.plots.maps import Row


def make(experiment: Experiment) -> Drawing:
    truth = experiment.dataset.test
    coarse = regridding.regrid(experiment.left_out(rain_from(REANALYSIS)), truth)
    order = np.argsort(np.nanmean(truth.values, axis=(1, 2)))
    members, analogues = map(experiment.paired, (MIXTURE, BEST_ANALOGUES))
    rows = []
    for share in (1, 0.95, 0.75):
        day = order[round(share * (order.size - 1))]
        panels = {"NCEP": coarse[day], "Observed": truth[day]}
        panels |= {f"Copula run, member {n}": members[n, day] for n in (0, 1)}
        panels["An analogue"] = analogues[0, day]
        rows.append(Row(panels, f"{times.label(truth.time.values[day])[:10]}\nmm/day"))
    return drawing_of(rows, inches=2.0)


if __name__ == "__main__":
    run_alone(__file__)
