"""Table C1: the paper's claims, each measured and given a verdict.

Scores are shares of climatology's, so lower is better, and skill is one minus the share. The
synthetic hindcast is given skill and a bias, and its height is a noise-free copy of the moisture
that makes its rain. Gains over climatology or bicubic interpolation, or from the height, are
therefore sanity checks there. At size small, the schedule that VDSD shares with VDSR is too short
to learn from the height. Table E3 has a longer one.
"""

import math

from paper_repro.claims import CLAIM, OURS, SANITY_CHECK, Case, Claim, Judge
from paper_repro.jin2023.experiment import (
    DEEP,
    DEFAULT_DATA,
    ESRGAN,
    MAPPING,
    RCAN,
    VDSD,
    VDSR,
    WITHOUT_HEIGHT,
    Experiment,
)
from paper_repro.jin2023.sums import trial_of
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from paper_repro.trials import BICUBIC

# The mean skill that the paper reports for 2012 and for 2010, over all leads.
PUBLISHED = {
    "crps": {
        VDSD: (0.00563, -0.0102),
        VDSR: (-0.0254, -0.0253),
        MAPPING: (-0.105, -0.0646),
        BICUBIC: (-0.142, -0.0652),
    },
    "mae": {VDSD: (0.38, 0.24), VDSR: (0.19, 0.21), MAPPING: (0.02, 0.09), BICUBIC: (-0.13, -0.19)},
}
_STAND_INS = (DEFAULT_DATA, "system4-iberia")
_FAR_TOO_DRY = -30
MEASURES = {"crps": "CRPS", "fair_crps": "Fair CRPS", "mae": "MAE"}


def make(experiment: Experiment) -> Table:
    planted = SANITY_CHECK if experiment.dataset.name == DEFAULT_DATA else CLAIM
    pairs = [(VDSR, MAPPING, CLAIM), (VDSR, BICUBIC, planted)]
    pairs += [(VDSD, rival, planted) for rival in (BICUBIC, MAPPING, VDSR)]
    claims = [better(*pair, score) for pair in pairs for score in ("crps", "mae")]
    claims.append(
        Claim(
            "VDSD is better than climatology, or within 2%",
            "CRPS over climatology's",
            "crps",
            VDSD,
            allowed=(-math.inf, 1.02),
            kind=planted,
            published=f"{share('crps', VDSD):.3f}",
        )
    )
    if WITHOUT_HEIGHT in experiment.methods:
        claims += [
            better(VDSD, WITHOUT_HEIGHT, planted, "crps", "The height helps"),
            better(WITHOUT_HEIGHT, VDSR, CLAIM, "crps", "L1 is a better loss than L2"),
        ]
    claims.append(better(VDSR, MAPPING, OURS, "fair_crps"))
    claims += [
        better(VDSR, rival, CLAIM, "crps", f"VDSR is a better choice than {rival}")
        for rival in (RCAN, ESRGAN)
    ]
    if not experiment.is_pooled:
        claims.append(better(DEEP[18], DEEP[8], CLAIM, "crps", "18 layers are better than 8"))
    trial = trial_of(experiment)
    cases: list[Case] = [(trial, claim) for claim in claims]
    note = "The published shares are the means of the paper's two years."
    if trial.scores(VDSD, "bias")[0, 0] < _FAR_TOO_DRY:
        note += (
            f" VDSD's bias is {trial.scores(VDSD, 'bias')[0, 0]:.0f}%. An L1 loss learns the "
            "median, which is zero where a forecast has no daily skill. Its low MAE is then that "
            "of a forecast of no rain (Table E1)."
        )
    needed = "the paper's ACCESS-S1 and BARRA" if experiment.dataset.name in _STAND_INS else ""
    return Judge(experiment.options.seed_count, experiment.is_published, needed).table(cases, note)


def share(score: str, method: str) -> float:
    return 1 - sum(PUBLISHED[score][method]) / 2


def better(method: str, rival: str, kind: str, score: str, text: str = "") -> Claim:
    published = "–"
    if {method, rival} <= PUBLISHED.get(score, {}).keys():
        published = f"{share(score, method):.3f} against {share(score, rival):.3f}"
    measure = f"{MEASURES[score]} over climatology's"
    return Claim(
        text or f"{method} is better", measure, score, method, rival, kind=kind, published=published
    )


if __name__ == "__main__":
    run_alone(__file__)
