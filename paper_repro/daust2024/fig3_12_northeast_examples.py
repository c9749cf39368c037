"""Figure 3.12: one wet test field in the second region.

In the last row the coarse rain is the fine rain's own mean, so the two cannot disagree. At size
small, this region's critics have more weight than the thesis's, and all but rain have a loss on the
differences between neighbours (Table A.1). Without those, the members are chequerboards.
"""

from paper_repro.daust2024 import setups, shared
from paper_repro.daust2024.experiment import Experiment
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    steps = experiment.at_quantiles(setups.IDEALISED, "pr", [0.8])
    rows = [
        row
        for name in ("v10", "t2m", "q2m", "pr")
        for row in shared.example_rows(experiment, (setups.northeast(name), name), steps, 3)
    ]
    rows += shared.example_rows(experiment, (setups.IDEALISED, "pr"), steps, 3, " (ideal)")
    return drawing_of(rows, inches=1.35)


if __name__ == "__main__":
    run_alone(__file__)
