"""Figure 3.5: the distribution of rain from the stochastic and the deterministic GAN."""

from paper_repro.daust2024 import setups, shared
from paper_repro.daust2024.experiment import Experiment
from paper_repro.daust2024.setups import BEST
from paper_repro.outputs import Drawing, drawing_of
from paper_repro.running import run_alone


def make(experiment: Experiment) -> Drawing:
    (fine, truth), (deterministic, _) = (
        experiment.series(setup, "pr") for setup in setups.with_and_without_noise().values()
    )
    series = {"Truth": truth, BEST: fine, "Deterministic": deterministic}
    return drawing_of(charts=[shared.rain_tail("All cells", series)])


if __name__ == "__main__":
    run_alone(__file__)
