"""Table E1: from NCEP's rain to E-OBS, on the 361 test days, with 10 members.

Everything was fitted and chosen on the winters up to February 1998. The last column is the CRPS
less the network's, with a 95% interval over blocks of days, for one training seed.
"""

import numpy as np

import rainscalegan
from paper_repro.iberia.experiment import (
    BEST_ANALOGUES,
    COPULA,
    MAPPING,
    PLAIN_ANALOGUES,
    Experiment,
    east_west_roughness,
)
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from rainscalegan.data import times
from rainscalegan.tables import Cell
from rainscalegan.verification.intervals import independent_events, interval
from rainscalegan.verification.pointwise import cell_crps


def make(experiment: Experiment) -> Table:
    truth = experiment.dataset.test
    rain = np.nanmean(truth.values, axis=(1, 2))
    events = independent_events(times.to_seconds(truth.time.values), rain)
    rows: list[list[Cell]] = [
        ["Method", "CRPS (mm/day)", "Spread/skill", "Roughness", "Difference"]
    ]
    daily = {}
    for method in (COPULA, BEST_ANALOGUES, PLAIN_ANALOGUES, MAPPING):
        fine = experiment.paired(method)
        daily[method] = np.nanmean(cell_crps(fine.values, truth.values), axis=(1, 2))
        excess = daily[method] - daily[COPULA]
        means = [excess[days].mean() for days in events.selections]
        _, low, high = interval(events, np.array([means]))
        spread = "–" if method == MAPPING else rainscalegan.scores.spread_skill(fine, truth)
        difference = "–" if method == COPULA else f"{excess.mean():.3f} ({low:.3f} to {high:.3f})"
        roughness = east_west_roughness(fine, truth)
        rows.append([method, float(daily[method].mean()), spread, roughness, difference])
    return Table(rows, f"Tuned: {experiment.paired(BEST_ANALOGUES).model}.")


if __name__ == "__main__":
    run_alone(__file__)
