"""Table C1: the paper's claims, each measured and given a verdict.

Scores are shares of climatology's, so lower is better, and skill is one minus the share. The
paper's skill stands beside ours, as results on different data.
"""

from paper_repro.claims import RESAMPLES, Claim, judge
from paper_repro.jin2023 import shared
from paper_repro.jin2023.experiment import (
    BICUBIC,
    CLIMATOLOGY,
    CRPS,
    MAPPING,
    VDSD,
    VDSR,
    WITHOUT_HEIGHT,
    Experiment,
)
from paper_repro.outputs import Table
from paper_repro.running import run_alone

# The mean skill that the paper reports for 2012 and for 2010, over all leads.
PUBLISHED = {
    "crps": {
        VDSD: (0.00563, -0.0102),
        VDSR: (-0.0254, -0.0253),
        MAPPING: (-0.105, -0.0646),
        BICUBIC: (-0.142, -0.0652),
        CLIMATOLOGY: (0, 0),
    },
    "mae": {VDSD: (0.38, 0.24), VDSR: (0.19, 0.21), MAPPING: (0.02, 0.09), BICUBIC: (-0.13, -0.19)},
}
MEASURES = {"crps": "CRPS", "fair_crps": "Fair CRPS", "mae": "MAE"}


def make(experiment: Experiment) -> Table:
    pairs = [(VDSD, rival) for rival in (BICUBIC, MAPPING, VDSR, CLIMATOLOGY)]
    pairs += [(VDSR, BICUBIC), (VDSR, MAPPING), (CRPS, MAPPING)]
    pairs += [(VDSD, WITHOUT_HEIGHT)] * (WITHOUT_HEIGHT in experiment.methods)
    claims = [
        Claim(f"{ours} is better", measure, score, ours, rival)
        for ours, rival in pairs
        for score, measure in MEASURES.items()
    ]
    scorer = shared.Scorer(experiment)
    rows = judge(claims, scorer, scorer.seconds, experiment.options.seed)
    rows[0] = [*rows[0], "The paper's skill in 2012, 2010: model", "Rival"]
    for row, claim in zip(rows[1:], claims, strict=True):
        for method in (claim.method, claim.rival):
            quoted = PUBLISHED.get(claim.score, {}).get(str(method), ())
            row.append(", ".join(f"{value:g}" for value in quoted) or "–")
    note = (
        f"The tested value is the model's share minus its rival's. Intervals are from {RESAMPLES} "
        f"resamples of blocks of days. The rows on the {CRPS} and on the fair CRPS are not the "
        "paper's claims."
    )
    return Table(rows, note)


if __name__ == "__main__":
    run_alone(__file__)
