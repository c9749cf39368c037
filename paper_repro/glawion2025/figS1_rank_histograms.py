"""Figure S1: the rank of the radar among the members, in every cell of the test period.

The paper has 100 members. Ties are broken at random, so dry cells, which are most, flatten every
histogram. The line is a calibrated ensemble's.
"""

import numpy as np

from paper_repro.charts import Curve, Lines
from paper_repro.glawion2025.experiment import MEMBERS, TRILINEAR, Experiment
from paper_repro.glawion2025.measures import parts_of
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    curves = {
        method: Curve(np.arange(MEMBERS + 1), parts_of(experiment, method)["ranks"].mean(axis=0))
        for method in experiment.methods
        if method != TRILINEAR
    }
    chart = Lines(
        "All cells", "Members below the radar", "Share of cells", curves, ideal=1 / (MEMBERS + 1)
    )
    return drawing_of(charts=[chart])


if __name__ == "__main__":
    run_alone(__file__)
