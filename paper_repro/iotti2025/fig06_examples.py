"""Figure 6: coarse rain, the truth, and what each method makes of the coarse rain.

The rows are the wettest test field from each third of the test period. Each method shows its
first member.
"""

from paper_repro.iotti2025.experiment import ENSEMBLES, Experiment
from paper_repro.iotti2025.shared import examples_figure
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    return examples_figure(experiment, ENSEMBLES)


if __name__ == "__main__":
    run_alone(__file__)
