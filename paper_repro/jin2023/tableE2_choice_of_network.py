"""Table E2: the comparison that chose the network, on the validation year.

The paper reports it in words: VDSR beat quantile mapping in CRPS, and RCAN and ESRGAN did not,
ESRGAN least of all in the first 30 days. All three get the forecast's rain alone. At size small
they share a rate that was chosen for VDSR and VDSD, and ESRGAN's adversarial weight is a hundredth
of its own, which makes it nearly a plain L1 network.
"""

import numpy as np

from paper_repro.jin2023 import sums
from paper_repro.jin2023.experiment import ESRGAN, MAPPING, RCAN, VDSR, Experiment
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from rainscalegan.utils.tables import Cell


def make(experiment: Experiment) -> Table:
    rows: list[list[Cell]] = [["Method", "CRPS skill", "In the first 30 days", "Bias (%)"]]
    for method in (MAPPING, VDSR, RCAN, ESRGAN):
        run = experiment.run(method, experiment.last_year)
        own = sums.of_year(experiment, method, experiment.validation_year, run)
        whole, early = (
            sums.shares(own, np.flatnonzero(sums.within(experiment, own["leads"], window)))
            for window in (sums.ALL_LEADS, (0, 29))
        )
        rows.append([method, 1 - whole["crps"], 1 - early["crps"], whole["bias"]])
    note = (
        f"Forecasts started in {experiment.validation_year}, on which each network's epoch was "
        "chosen too. One seed; Table C1 tests the choice with more, on the test years."
    )
    return Table(rows, note)


if __name__ == "__main__":
    run_alone(__file__)
