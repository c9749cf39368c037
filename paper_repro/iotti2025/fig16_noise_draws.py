"""Figure 16: how the statistics and spectra vary from one draw of the noise to the next.

Each dot and line is one member: a whole test series from its own noise.
"""

import numpy as np

from paper_repro.iotti2025.experiment import (
    ENSEMBLES,
    Experiment,
)
from paper_repro.iotti2025.shared import member_variation
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone
from rainscalegan.verification.spectra import field_spectra, radial_spectrum
from rainscalegan.verification.summary import paper_metrics


def make(experiment: Experiment) -> Drawing:
    titles = {
        "mean_rmse": "RMSE of the mean",
        "std_rmse": "RMSE of the standard deviation",
        "p95_rmse": "RMSE of the 95th percentile",
        "p99_rmse": "RMSE of the 99th percentile",
        "lsd": "LSD",
    }
    truth = experiment.truth.values
    ensembles = {method: experiment.ensemble(method).values for method in ENSEMBLES}
    metrics = {
        method: [paper_metrics(member[None], truth) for member in members]
        for method, members in ensembles.items()
    }
    scores = {
        title: {
            method: np.array([member[name] for member in metrics[method]]) for method in ENSEMBLES
        }
        for name, title in titles.items()
    }
    spectra = {method: field_spectra(members).mean(axis=1) for method, members in ensembles.items()}
    figure = member_variation(
        scores, radial_spectrum(truth), spectra, units=experiment.units, factor=experiment.factor
    )
    return Drawing(figure, {**scores, "spectra": spectra})


if __name__ == "__main__":
    run_alone(__file__)
