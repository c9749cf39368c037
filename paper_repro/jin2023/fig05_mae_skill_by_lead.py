"""Figure 5: MAE skill against climatology by lead, for the last year or all years.

The MAE is of single members, so an ensemble that is too narrow and too dry does well in it.
"""

from paper_repro.jin2023 import shared
from paper_repro.jin2023.experiment import Experiment
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    return shared.along_leads(experiment, experiment.shown_years(), ("mae",))


if __name__ == "__main__":
    run_alone(__file__)
