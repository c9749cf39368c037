"""Table E1: the scores of each method.

Seams are the mean jump between neighbours where a patch or window starts or ends, over that
elsewhere. Water is the largest relative error of a member's total.
"""

import numpy as np

from paper_repro.glawion2025.experiment import (
    GAN,
    MEMBERS,
    METHODS,
    RAINFARM,
    TRACE,
    TRILINEAR,
    Experiment,
)
from paper_repro.glawion2025.measures import Scorer
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from rainscalegan.models.spategan.method import Stitched
from rainscalegan.tables import Cell
from rainscalegan.verification import fractions, structure

COLUMNS = {
    "crps": "CRPS",
    "mae": "MAE",
    "rmse": "RMSE",
    "spread_skill": "Spread/skill",
    "spatial": "Spatial LSD (dB)",
    "temporal": "Temporal LSD (dB)",
    "mfss": "mFSS",
    "mefss": "meFSS",
}


def make(experiment: Experiment) -> Table:
    scorer, network = Scorer(experiment), experiment.load(GAN)
    assert isinstance(network, Stitched)
    scores, seams = scorer(np.arange(scorer.count)), network.placed_on(experiment.coarse).seams()
    rows: list[list[Cell]] = [
        ["Method", *COLUMNS.values(), "ΔmFSS (%)", "Water", "Seams in space", "Seams in time"]
    ]
    for name in (*METHODS, "Truth"):
        own = [np.nan] * (len(COLUMNS) + 2)
        if name in scores:
            gain = fractions.relative_gain(scores[name]["mefss"], scores[TRILINEAR]["mfss"])
            own = [
                *(scores[name][key] for key in COLUMNS),
                gain,
                experiment.ensemble(name).water_error,
            ]
        members = experiment.fields(name)
        jumps = [
            structure.jump_ratio(structure.jump_sums(members, {a: seams[a] for a in axes}))
            for axes in ((-2, -1), (-3,))
        ]
        rows.append([name, *own, *jumps])
    note = (
        f"CRPS, MAE and RMSE are in mm/h. CRPS, spread, meFSS and seams are of {MEMBERS} members, "
        f"and the rest of the first. {len(experiment.truth)} steps, with rates under {TRACE} "
        f"mm/h set to zero. The baseline is {experiment.ensemble(RAINFARM).model}."
    )
    return Table(rows, note)


if __name__ == "__main__":
    run_alone(__file__)
