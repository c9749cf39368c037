"""Table E1: every method's skill against climatology, and its bias, with 95% intervals.

Each year is scored by networks, quantile maps and a climatology that saw none of its days.
"""

import numpy as np

from paper_repro.claims import RESAMPLES
from paper_repro.jin2023 import shared
from paper_repro.jin2023.experiment import (
    BICUBIC,
    CLIMATOLOGY,
    Experiment,
)
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from rainscalegan.tables import Cell
from rainscalegan.verification import skill
from rainscalegan.verification.bootstrap import bootstrap_interval, time_blocks


def make(experiment: Experiment) -> Table:
    rows: list[list[Cell]] = [["Leads", "Method", *shared.NAMES.values(), "Bias (%)"]]
    rows += rows_for(experiment, "All", shared.Scorer(experiment))
    if not experiment.first_lead:
        rows += rows_for(experiment, "0 to 6", shared.Scorer(experiment, (0, 6)))
    sizes = [
        int(experiment.scores(one, experiment.first_year)["members"])
        for one in (BICUBIC, CLIMATOLOGY)
    ]
    note = (
        f"Years left out: {', '.join(map(str, experiment.years))}. Forecasts have {sizes[0]} "
        f"members, and the last year's climatology {sizes[1]}. Climatology's bias is how much "
        "drier those years were than the others."
    )
    return Table(rows, note)


def rows_for(experiment: Experiment, label: str, scorer: shared.Scorer) -> list[list[Cell]]:
    methods = (*experiment.methods, CLIMATOLOGY)

    def measured(indices: np.ndarray) -> np.ndarray:
        scores = scorer(indices)
        return np.array(
            [
                [*(1 - scores[one][name] for name in skill.SCORES), scores[one]["bias"]]
                for one in methods
            ]
        )

    blocks, seed = time_blocks(scorer.seconds), experiment.options.seed
    low, high = bootstrap_interval(measured, blocks, resamples=RESAMPLES, seed=seed)
    table = np.stack([measured(np.arange(scorer.seconds.size)), low, high], axis=-1)
    layouts = ["{:.3f} ({:.3f} to {:.3f})"] * len(skill.SCORES) + ["{:.1f} ({:.1f} to {:.1f})"]
    return [
        [label, method, *(layout.format(*cell) for layout, cell in zip(layouts, row, strict=True))]
        for method, row in zip(methods, table, strict=True)
    ]


if __name__ == "__main__":
    run_alone(__file__)
