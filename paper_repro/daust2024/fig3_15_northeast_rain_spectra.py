"""Figure 3.15: spectra of the rain models of the second region, as ratios to the truth.

Each variant stands beside the standard model. Lines are medians over the test fields, and bands
reach to the quartiles. Most lower quartiles lie below the axis, near a thousandth.
"""

import dataclasses

from paper_repro.daust2024 import setups, shared
from paper_repro.daust2024.experiment import Experiment
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    cases = {label: (setup, "pr") for label, setup in setups.NORTHEAST_RAIN.items()}
    standard = {"Standard": cases.pop("Standard")}
    charts = [
        shared.spectrum_ratios(experiment, label, standard | {label: case})
        for label, case in cases.items()
    ]
    return drawing_of(
        charts=[dataclasses.replace(one, ylim=(0.04, 20)) for one in charts], columns=2
    )


if __name__ == "__main__":
    run_alone(__file__)
