"""Table 2: the time to train and to downscale, as published and as measured here."""

from paper_repro.jin2023 import sums
from paper_repro.jin2023.experiment import (
    MAPPING,
    VDSD,
    VDSR,
    Experiment,
)
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from paper_repro.trials import BICUBIC
from rainscalegan.utils.tables import Cell

PUBLISHED_HOURS = {
    BICUBIC: (0, 0.02),
    MAPPING: (0, 11.21),
    VDSR: (12.12, 0.08),
    VDSD: (16.76, 0.56),
}


def make(experiment: Experiment) -> Table:
    year = experiment.last_year
    rows: list[list[Cell]] = [
        [
            "Method",
            "Paper: training (h)",
            "Paper: downscaling (h)",
            "Here: training (s)",
            "Here: downscaling (s)",
        ]
    ]
    for method, hours in PUBLISHED_HOURS.items():
        run = experiment.run(method, year)
        training = run.read_history()[-1]["seconds"] if run else 0
        own = sums.of_year(experiment, method, year, run)
        rows.append([method, *map(str, hours), training, float(own["seconds"][0])])
    shape, members = "×".join(map(str, experiment.held_out(year)[1].shape)), own["members"][0]
    note = (
        f"The paper downscales 11 members of 217×316×376 (days × cells), and we {members} of "
        f"{shape}. The times are not comparable."
    )
    return Table(rows, note, is_checked=False)


if __name__ == "__main__":
    run_alone(__file__)
