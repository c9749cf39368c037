"""Table C1: the paper's claims, each measured and given a verdict.

A claim holds if the whole 95% interval of the tested value supports it, fails if the whole
interval contradicts it, and is otherwise unclear. The claim about other climates cannot be tested
on one region.
"""

import numpy as np

from paper_repro.claims import RESAMPLES, Claim, judge
from paper_repro.glawion2025.experiment import (
    GAN,
    RAINFARM,
    TRILINEAR,
    Experiment,
)
from paper_repro.glawion2025.measures import Scorer
from paper_repro.outputs import Table
from paper_repro.running import run_alone

COMPARISONS = {
    "crps": ("Higher ensemble skill", "CRPS (mm/h)"),
    "lost_fss": ("Better placed rain", "1 − meFSS"),
    "lost_heavy_fss": ("Better placed heavy rain", "1 − meFSS at 5 mm/h"),
    "heavy": ("Closer extremes", "Error in cells above 25 mm/h, per million"),
    "spatial": ("Closer spatial spectrum", "LSD (dB)"),
    "temporal": ("Closer temporal spectrum", "LSD (dB)"),
    "shape": ("Closer anisotropy", "Error of the median linear eccentricity (cells)"),
}


def make(experiment: Experiment) -> Table:
    claims = [
        Claim(*words, score, GAN, rival)
        for score, words in COMPARISONS.items()
        for rival in (RAINFARM, TRILINEAR)
    ]
    claims += [
        Claim(
            "Better calibrated", "Distance of spread/skill from 1", "miscalibration", GAN, RAINFARM
        ),
        Claim("Well calibrated", "Spread/skill", "spread_skill", GAN, allowed=(0.8, 1.2)),
        Claim("Interpolation has the lower error", "RMSE (mm/h)", "rmse", TRILINEAR, GAN),
    ]
    scorer = Scorer(experiment)
    note = (
        f"The model is {GAN}, but in the last row {TRILINEAR}. The tested value is its score minus "
        f"the rival's. Intervals are from {RESAMPLES} resamples of blocks of four-hour parts."
    )
    return Table(judge(claims, scorer, np.arange(scorer.count), experiment.options.seed), note)


if __name__ == "__main__":
    run_alone(__file__)
