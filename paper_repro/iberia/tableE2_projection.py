"""Table E2: the climate of CNRM-CM5's historical run against E-OBS, and its change under RCP8.5.

The errors are the RMSE of maps, for one member. The four left-out winters are other weather than
the observed ones, so part of their error is chance. The changes run from the fitting winters to
2080–2100: that of the land's mean, and the mean of each cell's change of the 99th percentile.
"""

import rainscalegan
from paper_repro.iberia.experiment import (
    HISTORICAL,
    MAPPING,
    PROJECTION,
    RAW,
    Experiment,
    east_west_roughness,
)
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from rainscalegan.utils.tables import Cell

ERRORS = {
    "mean": "the mean (mm/day)",
    "wet_day_frequency": "wet-day frequency",
    "rx1day": "Rx1day (mm)",
    "rx5day": "Rx5day (mm)",
}


def make(experiment: Experiment) -> Table:
    errors_of = (f"RMSE of {name}" for name in ERRORS.values())
    header = ["Winters", "Method", *errors_of, "Roughness", "Δ mean (%)", "Δ p99 (%)"]
    rows: list[list[Cell]] = [[*header]]
    for label, select in (("Fitted", experiment.fitted), ("Left out", experiment.left_out)):
        truth = select(experiment.observed)
        for method in (RAW, MAPPING, PROJECTION):
            fine = select(experiment.projected(method, HISTORICAL))
            scores = rainscalegan.evaluate(fine, truth, climate=True)
            errors = [float(scores[f"{name}_rmse"]) for name in ERRORS]
            changes = changes_of(experiment, method) if label == "Fitted" else ["", ""]
            rows.append([label, method, *errors, east_west_roughness(fine, truth), *changes])
    return Table(
        rows, "Quantile mapping is fitted in each fine cell, after bilinear interpolation."
    )


def changes_of(experiment: Experiment, method: str) -> list[Cell]:
    (past, future), (high, higher) = (experiment.change(method, one) for one in ("mean", "p99"))
    return [
        100 * float(ratio - 1) for ratio in (future.mean() / past.mean(), (higher / high).mean())
    ]


if __name__ == "__main__":
    run_alone(__file__)
