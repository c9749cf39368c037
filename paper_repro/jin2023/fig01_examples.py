"""Figure 1: three members of one forecast, beside the observation.

It is the wettest day of the last year that lies six days after a forecast's first lead.
"""

import numpy as np

from paper_repro.jin2023.experiment import (
    BICUBIC,
    CRPS,
    VDSD,
    VDSR,
    Experiment,
)
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone
from rainscalegan.data import times
from rainscalegan.plots.maps import Row


def make(experiment: Experiment) -> Drawing:
    year = experiment.first_year
    forecasts, truth = experiment.held_out(year)
    leads = times.leads(forecasts)
    amounts = np.where(
        np.floor(leads) == experiment.first_lead + 6, np.nansum(truth, axis=(1, 2)), -1
    )
    step = int(amounts.argmax())
    fine = {
        method: experiment.downscaled(method, year)[0][:, step]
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


if __name__ == "__main__":
    run_alone(__file__)
