"""Figure 2.4: spectra of the unimodal set, as ratios to the truth.

Lines are medians over the test fields, and bands reach to the quartiles.
"""

from paper_repro.daust2024 import shared
from paper_repro.daust2024.experiment import Experiment
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    return drawing_of(
        charts=[shared.spectrum_ratios(experiment, "Unimodal", shared.unimodal_models())]
    )


if __name__ == "__main__":
    run_alone(__file__)
