"""Table E1: an extension, the conserving model's scores beside the paper's model's.

docs/scores.md defines the columns.
"""

from paper_repro.iotti2025.experiment import CALIBRATED, CONSERVING, GAN, Experiment
from paper_repro.iotti2025.shared import scores_table
from paper_repro.outputs import Table
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Table:
    columns = {
        "crps": "CRPS",
        "lsd": "LSD (dB)",
        "spread_skill": "Spread/skill",
        "mean_rmse": "Mean RMSE",
        "q999": "99.9th percentile",
        "wet_fraction": "Wet fraction",
        "border_jump_ratio": "Border jumps",
        "wild_peak_share": "Wild peaks",
        "conservation_error": "Conservation error",
    }
    note = f"CRPS, RMSE and percentile are in {experiment.units}."
    table = scores_table(experiment, (CONSERVING, GAN, CALIBRATED), columns, note)
    scores = experiment.scores(GAN)
    table.rows.append(["Truth", *(scores.get(f"{name}_truth", float("nan")) for name in columns)])
    return table


if __name__ == "__main__":
    run_alone(__file__)
