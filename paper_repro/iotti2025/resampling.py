"""The scores behind the claims, for any resample of the test fields."""

import numpy as np

from paper_repro.claims import Scores
from paper_repro.iotti2025.experiment import ENSEMBLES, Experiment
from rainscalegan.verification import climate, pointwise, spectra, structure


class Scorer:
    """Keeps what can be computed field by field, so that a resample only has to combine it."""

    def __init__(self, experiment: Experiment) -> None:
        self.truth = experiment.truth.values
        self.true_spectra = spectra.field_spectra(self.truth)
        self.first, self.spectra, self.spread_and_error = {}, {}, {}
        for method in ENSEMBLES:
            members = experiment.ensemble(method).values
            self.first[method] = members[0]
            self.spectra[method] = spectra.field_spectra(members).mean(axis=0)
            self.spread_and_error[method] = np.nansum(
                pointwise.cell_spread_and_error(members, self.truth), axis=(2, 3)
            )

    def __call__(self, indices: np.ndarray) -> Scores:
        truth = self.truth[indices]
        true_maps, true_spectrum = (
            climate.statistic_maps(truth),
            self.true_spectra[indices].mean(axis=0),
        )
        scores = {}
        for method in ENSEMBLES:
            first = self.first[method][indices]
            variance, error = self.spread_and_error[method][:, indices].sum(axis=1)
            spread_skill = float(np.sqrt(variance / error))
            maps = climate.statistic_maps(first)
            scores[method] = {
                name: pointwise.rmse(maps[name][None], true_maps[name]) for name in maps
            } | {
                "lsd": spectra.log_spectral_distance(
                    self.spectra[method][indices].mean(axis=0), true_spectrum
                ),
                "distribution": structure.wasserstein_distance(first, truth),
                "spread_skill": spread_skill,
                "miscalibration": abs(spread_skill - 1),
            }
        return scores
