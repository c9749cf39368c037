"""Table 1: the paper's six metrics, and the CRPS, on the test fields.

No number of the paper's own table was at hand to set beside these.
"""

from paper_repro.iotti2025.experiment import BICUBIC, ENSEMBLES, SMALL, Experiment
from paper_repro.iotti2025.shared import scores_table
from paper_repro.outputs import Table
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Table:
    columns = {
        "rmse": "RMSE",
        "lsd": "LSD (dB)",
        "mean_rmse": "Mean RMSE",
        "std_rmse": "Std RMSE",
        "p95_rmse": "P95 RMSE",
        "p99_rmse": "P99 RMSE",
        "crps": "CRPS",
    }
    note = f"All but the LSD are in {experiment.units}, and lower is better."
    methods = [*ENSEMBLES, BICUBIC]
    if experiment.has_small_counterpart:
        methods.insert(1, SMALL)
        columns["spread_skill"] = "Spread/skill"
        note += " Spread/skill is best at 1. Each network has one seed."
    return scores_table(experiment, methods, columns, note)


if __name__ == "__main__":
    run_alone(__file__)
