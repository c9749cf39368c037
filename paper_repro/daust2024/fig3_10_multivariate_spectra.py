"""Figure 3.10: spectra from models of five, four and one variable, as ratios to the truth.

Lines are medians over the test fields, and bands reach to the quartiles.
"""

from paper_repro.daust2024 import setups, shared
from paper_repro.daust2024.experiment import Experiment
from paper_repro.daust2024.setups import NAMES
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    charts = [
        shared.spectrum_ratios(
            experiment,
            NAMES[name],
            {label: (setup, name) for label, setup in setups.by_targets(name).items()},
        )
        for name in ("pr", "q2m", "t2m", "v10")
    ]
    return drawing_of(charts=charts, columns=2)


if __name__ == "__main__":
    run_alone(__file__)
