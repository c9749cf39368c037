"""Figure 6: CRPS skill against climatology by lead, for the last year but two.

The paper's form favours climatology's larger ensemble, and the fair form does not.
"""

from paper_repro.jin2023 import shared
from paper_repro.jin2023.experiment import Experiment
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    return shared.along_leads(
        experiment, experiment.shown_years(is_second=True), ("crps", "fair_crps")
    )


if __name__ == "__main__":
    run_alone(__file__)
