"""Table E1: from NCEP's rain to E-OBS, on the 361 test days, with 10 members.

Everything was fitted and chosen on the winters up to February 1998. Scores are means over ten noise
seeds, for one training seed. The fair CRPS assumes independent members. It flatters every
method with analogues, which are never the same day, so it is also given for ensembles of one member
from each seed. The last column is the CRPS less the first row's, with a 95% interval over blocks
of days.
"""

import numpy as np

from paper_repro.iberia.experiment import (
    BASELINES,
    BEST_ANALOGUES,
    COPULA,
    MAPPING,
    MIXTURE,
    PAIRED_COLUMNS,
    SEEDS,
    Experiment,
    paired_scores,
)
from paper_repro.intervals import independent_events, interval
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from rainscalegan.fields import times
from rainscalegan.utils.tables import Cell
from rainscalegan.verification.pointwise import cell_crps


def make(experiment: Experiment) -> Table:
    truth = experiment.dataset.test
    rain = np.nanmean(truth.values, axis=(1, 2))
    events = independent_events(times.to_seconds(truth.time.values), rain)
    rows: list[list[Cell]] = [["Method", *PAIRED_COLUMNS, "Difference"]]
    daily = {}
    for method in (MIXTURE, COPULA, *BASELINES):
        ensembles = [experiment.paired(method, repeat) for repeat in range(SEEDS)]
        cells = [cell_crps(fine.values, truth.values) for fine in ensembles]
        daily[method] = np.nanmean(cells, axis=(0, 2, 3))
        excess = daily[method] - daily[MIXTURE]
        means = [excess[days].mean() for days in events.selections]
        _, low, high = interval(events, np.array([means]))
        scores: list[Cell] = [*paired_scores(ensembles, truth)]
        if method == MAPPING:
            scores[PAIRED_COLUMNS.index("Spread/skill")] = "–"
        difference = "–" if method == MIXTURE else f"{excess.mean():.3f} ({low:.3f} to {high:.3f})"
        rows.append([method, *scores, difference])
    return Table(rows, f"Tuned: {experiment.paired(BEST_ANALOGUES).model}.")


if __name__ == "__main__":
    run_alone(__file__)
