"""Figure 15: rank histograms, and the CRPS.

A flat histogram is calibrated; a U is too narrow an ensemble. Ties are broken at random. A method
that is never exactly dry ranks every dry cell lowest. For bicubic, the CRPS is its absolute error.
"""

from paper_repro.iotti2025.experiment import (
    BICUBIC,
    ENSEMBLES,
    Experiment,
)
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone
from rainscalegan.plots.distributions import ranks_and_crps
from rainscalegan.verification.pointwise import rank_histogram


def make(experiment: Experiment) -> Drawing:
    ranks = {
        method: rank_histogram(
            experiment.ensemble(method).values,
            experiment.truth.values,
            seed=experiment.options.noise(),
        )
        for method in ENSEMBLES
    }
    crps = {method: experiment.scores(method)["crps"] for method in (*ENSEMBLES, BICUBIC)}
    return Drawing(ranks_and_crps(ranks, crps, experiment.units), {"ranks": ranks, "crps": crps})


if __name__ == "__main__":
    run_alone(__file__)
