"""Figure E1: an extension, the conserving model beside the paper's.

The fields are those of Figure 6.
"""

from paper_repro.iotti2025.experiment import CALIBRATED, CONSERVING, GAN, Experiment
from paper_repro.iotti2025.shared import examples_figure
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    return examples_figure(experiment, (GAN, CONSERVING, CALIBRATED))


if __name__ == "__main__":
    run_alone(__file__)
