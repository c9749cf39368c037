"""Figure 11: radial power spectra, with their log-spectral distances from the truth.

Each is the mean over all test fields and members. To the right of the dotted line, the coarse
field holds no information.
"""

from paper_repro.iotti2025.experiment import (
    BICUBIC,
    ENSEMBLES,
    Experiment,
)
from paper_repro.outputs import Drawing
from paper_repro.running import run_alone
from rainscalegan.plots.spectra import radial_spectra
from rainscalegan.verification.spectra import log_spectral_distance, radial_spectrum


def make(experiment: Experiment) -> Drawing:
    truth = radial_spectrum(experiment.truth.values)
    spectra = {
        method: radial_spectrum(experiment.ensemble(method).values)
        for method in (*ENSEMBLES, BICUBIC)
    }
    lsd = {method: log_spectral_distance(spectrum, truth) for method, spectrum in spectra.items()}
    figure = radial_spectra(truth, spectra, lsd, units=experiment.units, factor=experiment.factor)
    return Drawing(figure, {"Truth": truth, **spectra, "lsd": lsd})


if __name__ == "__main__":
    run_alone(__file__)
