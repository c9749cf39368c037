"""Table E1: the scores of each method.

Seams are the mean jump between neighbours where a patch or window starts or ends, over that
elsewhere. Water is the largest relative error of a member's total. "spateGAN with CRPS" is our
variant, the shipped `radar-spategan`: a CRPS loss, an adversarial weight of 0.01, and more steps.
"""

import numpy as np

from paper_repro.glawion2025 import measures
from paper_repro.glawion2025.experiment import MEMBERS, RAINFARM, TRACE, TRILINEAR, Experiment
from paper_repro.glawion2025.measures import PART_STEPS, trial_of
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from rainscalegan.utils.tables import Cell

COLUMNS = {
    "crps": "CRPS",
    "mae": "MAE",
    "rmse": "RMSE",
    "spread_skill": "Spread/skill",
    "spatial": "Spatial LSD (dB)",
    "temporal": "Temporal LSD (dB)",
    "mfss": "mFSS",
    "mefss": "meFSS",
    "gain": "ΔmFSS (%)",
    "water": "Water",
    "seams_in_space": "Seams in space",
    "seams_in_time": "Seams in time",
}


def make(experiment: Experiment) -> Table:
    trial = trial_of(experiment)
    whole = trial.events.selections[0]
    scores = {name: trial.scorer(name, 0)(whole) for name in (*experiment.methods, "Truth")}
    rows: list[list[Cell]] = [["Method", *COLUMNS.values()]]
    for name, own in scores.items():
        own["gain"] = measures.relative_gain(own["mefss"], scores[TRILINEAR]["mfss"])
        shown = [key for key in COLUMNS if name != "Truth" or key.startswith("seams")]
        rows.append([name, *(own[key] if key in shown else np.nan for key in COLUMNS)])
    note = (
        f"CRPS, MAE and RMSE are in mm/h. {MEMBERS} members of {whole.size * PART_STEPS} steps, "
        f"with rates under {TRACE} mm/h set to zero. The baseline is "
        f"{experiment.load(RAINFARM, 0).name}."
    )
    return Table(rows, note)


if __name__ == "__main__":
    run_alone(__file__)
