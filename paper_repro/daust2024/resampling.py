"""The scores behind the claims, for any resample of the test fields."""

import numpy as np
import xarray as xr

from paper_repro.claims import Scores
from paper_repro.daust2024.experiment import Experiment
from paper_repro.daust2024.setups import by_targets
from paper_repro.daust2024.shared import Cases
from rainscalegan.verification import distributions, pointwise

TAILS = (0.001, 0.999)


class Scorer:
    """Keeps each field's share of every score, so that a resample only has to combine them."""

    def __init__(self, experiment: Experiment, cases: Cases) -> None:
        self.parts = {}
        for label, case in cases.items():
            members, truth = (fields.values for fields in experiment.ensemble(*case))
            tails = [np.nanquantile(one, TAILS, axis=(-2, -1)) for one in (members, truth)]
            steps = [slice(step, step + 1) for step in range(len(truth))]
            self.parts[label] = {
                "ranks": np.array(
                    [pointwise.rank_histogram(members[:, s], truth[s]) for s in steps]
                ),
                "crps": np.nanmean(pointwise.cell_crps(members, truth), axis=(1, 2)),
                "tails": (tails[0].mean(axis=1) - tails[1]).T,
                "ratios": distributions.spectrum_ratios(members[0], truth),
            }
        self.steps = len(truth)

    def __call__(self, indices: np.ndarray) -> Scores:
        scores = {}
        for label, part in self.parts.items():
            ratios = part["ratios"][indices]
            ratios = ratios[np.isfinite(ratios).all(axis=1)]
            decibels = 10 * np.log10(np.maximum(np.median(ratios, axis=0), 1e-10))
            scores[label] = {
                "ranks": distributions.rank_cdf_error(part["ranks"][indices].mean(axis=0)),
                "crps": float(part["crps"][indices].mean()),
                "tails": float(np.abs(part["tails"][indices].mean(axis=0)).sum()),
                "spectrum": float(np.sqrt(np.mean(decibels**2))),
            }
        return scores


def dependence(experiment: Experiment, pair: tuple[str, str]) -> dict[str, np.ndarray]:
    """The normalised mutual information of two variables in each test field, the truth's too."""
    series: dict[str, tuple[xr.DataArray, xr.DataArray]] = {}
    for label in ("Multivariate", "Univariate"):
        one, other = (experiment.series(by_targets(name)[label], name) for name in pair)
        series |= {label: (one[0], other[0]), "Truth": (one[1], other[1])}
    return {
        label: np.array(list(map(distributions.normalised_mutual_information, a.values, b.values)))
        for label, (a, b) in series.items()
    }
