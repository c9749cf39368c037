"""Figure 1: three members of one forecast, beside the observation.

It is the wettest day at lead 6, the paper's lead, of any forecast of Figure 3. If the
forecasts start later, it is six days after their first lead.
"""

import numpy as np

from paper_repro.jin2023 import sums
from paper_repro.jin2023.experiment import (
    CRPS,
    VDSD,
    VDSR,
    Experiment,
)
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone
from paper_repro.trials import BICUBIC
from rainscalegan.fields import times
from rainscalegan.plots.maps import Row


def make(experiment: Experiment) -> Drawing:
    _, year, step = max(wettest(experiment, year) for year in experiment.shown_years())
    forecasts, truth = experiment.held_out(year)
    leads = times.leads(forecasts)
    fine = {
        method: experiment.downscaled(method, year, experiment.run(method, year))[:, step].values
        for method in (BICUBIC, VDSR, VDSD, CRPS)
    }
    day, rows = times.label(truth.time.values[step])[:10], []
    for member in sorted({0, min(1, len(fine[BICUBIC]) - 1), len(fine[BICUBIC]) - 1}):
        panels = {"Observed": truth[step]}
        panels |= {
            method: truth[step].copy(data=members[member]) for method, members in fine.items()
        }
        rows.append(
            Row(
                panels,
                f"Member {member + 1}, lead {leads[step]:g}\n{day}, mm/day",
                like=[truth[step]],
            )
        )
    return drawing_of(rows, inches=1.8)


def wettest(experiment: Experiment, year: int) -> tuple[float, int, int]:
    forecasts, truth = experiment.held_out(year)
    steps = np.flatnonzero(sums.within(experiment, times.leads(forecasts), sums.ONE_LEAD))
    return max((float(truth[step].sum()), year, int(step)) for step in steps)


if __name__ == "__main__":
    run_alone(__file__)
