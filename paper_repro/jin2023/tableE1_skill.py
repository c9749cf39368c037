"""Table E1: every method's skill against climatology, and its bias, with 95% intervals.

Each year is scored by networks, quantile maps and a climatology that saw none of its days. Zero is
the forecast of no rain: its MAE skill is what a method can gain by drying out.
"""

import numpy as np

from paper_repro.intervals import interval
from paper_repro.jin2023 import shared, sums
from paper_repro.jin2023.experiment import Experiment
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from paper_repro.trials import BICUBIC, CLIMATOLOGY, NOTHING
from rainscalegan.utils.tables import Cell


def make(experiment: Experiment) -> Table:
    rows: list[list[Cell]] = [["Leads", "Method", *shared.NAMES.values(), "Bias (%)"]]
    windows = {"All": sums.ALL_LEADS} | ({} if experiment.first_lead else {"0 to 6": (0, 6)})
    for label, window in windows.items():
        trial = sums.trial_of(experiment, window)
        for method in (*experiment.methods, NOTHING, CLIMATOLOGY):
            skills = [interval(trial.events, 1 - trial.scores(method, one)) for one in shared.NAMES]
            bias = interval(trial.events, trial.scores(method, "bias"))
            rows.append([label, method, *(shown(one, 3) for one in skills), shown(bias, 1)])
    sizes = [
        sums.pooled(experiment, one, experiment.years)["members"][-1]
        for one in (BICUBIC, CLIMATOLOGY)
    ]
    note = (
        f"Years left out: {', '.join(map(str, experiment.years))}. Forecasts have {sizes[0]} "
        f"members, and the last year's climatology {sizes[1]}. Climatology's bias is how much "
        "drier those years were than the others. The networks are those of the first seed."
    )
    return Table(rows, note)


def shown(numbers: np.ndarray, digits: int) -> str:
    value, low, high = (f"{number:.{digits}f}" for number in numbers)
    return value if np.isnan(numbers[1]) else f"{value} ({low} to {high})"


if __name__ == "__main__":
    run_alone(__file__)
