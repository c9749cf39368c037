"""Table C2: the claims of chapter 3 on real weather, RACMO's winter rain and temperature.

The fields are a regional climate model's, over Iberia. Every network is given the means of both
variables over 4×4 cells, and no relief. They need `rainscalegan data fetch racmo-iberia`, and the
same for `racmo-iberia-temperature`.
"""

from paper_repro.claims import Judge
from paper_repro.daust2024.cases import of_targets
from paper_repro.daust2024.experiment import Experiment
from paper_repro.daust2024.setups import IBERIA
from paper_repro.outputs import Table
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Table:
    experiment.sources.whole(IBERIA)  # Without the data, there is no table.
    note = "Rain is in mm/day, and temperature in °C."
    return Judge(experiment.options.seed_count).table(of_targets(experiment, IBERIA), note)


if __name__ == "__main__":
    run_alone(__file__)
