"""Figure 3.8: each cell's 0.99 quantile, from models of five, four and one variable."""

from paper_repro.daust2024 import shared
from paper_repro.daust2024.experiment import Experiment
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    return drawing_of(shared.rows_by_targets(experiment, ("t2m", "q2m", "pr"), 0.99))


if __name__ == "__main__":
    run_alone(__file__)
