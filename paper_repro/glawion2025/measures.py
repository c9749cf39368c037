"""Each method's scores, kept in parts of four hours so that they can be resampled."""

import dataclasses

import numpy as np

from paper_repro import cache
from paper_repro.claims import Scores
from paper_repro.glawion2025.experiment import METHODS, STEPS, Experiment
from rainscalegan.verification import fractions, pointwise, spectra
from rainscalegan.verification.anisotropy import Ellipse, autocorrelation_ellipse

PART_STEPS = 4 * STEPS
HEAVY = fractions.THRESHOLDS.index(5.0)

# Ellipses are fitted to every fifth field, where the true one has this mean or more.
_WET_FIELD = 0.05


def parts_of(experiment: Experiment, name: str) -> cache.Arrays:
    """Arrays whose first axis is the part. The last hours, if they fill none, are left out."""

    def compute() -> cache.Arrays:
        fields, truth = experiment.fields(name), experiment.truth.values
        periods = [
            slice(end - PART_STEPS, end) for end in range(PART_STEPS, len(truth) + 1, PART_STEPS)
        ]
        rows = [_measure(fields[:, period], truth[period]) for period in periods]
        return {key: np.array([row[key] for row in rows]) for key in rows[0]}

    return experiment.results.arrays(f"parts of {name}", compute, experiment.run_of(name))


def _measure(members: np.ndarray, truth: np.ndarray) -> dict[str, np.ndarray | float]:
    first = members[0]
    ellipses = [
        autocorrelation_ellipse(field) if np.nanmean(true) >= _WET_FIELD else Ellipse()
        for field, true in zip(first[::5], truth[::5], strict=True)
    ]
    has_spread = len(members) > 1
    variance, error = (
        pointwise.cell_spread_and_error(members, truth) if has_spread else (truth * np.nan,) * 2
    )
    power = spectra.ring_mean_power(first)
    return {
        "crps": pointwise.crps(members, truth),
        "mae": pointwise.mae(first[None], truth),
        "squared_error": pointwise.rmse(first[None], truth) ** 2,
        "spread_and_error": np.array([pointwise.mean_of(variance), pointwise.mean_of(error)]),
        "member_fss": fractions.fss_sums(first[None], truth, steps=STEPS).sum(axis=0),
        "fss": fractions.fss_sums(members, truth, steps=STEPS, is_ensemble=True).sum(axis=0),
        "spatial": power.mean(axis=0),
        "normalised": spectra.normalised(power) * power.any(axis=1).sum(),
        "temporal": spectra.temporal_spectrum(first),
        "normalised_temporal": spectra.temporal_spectrum(first, is_normalised=True),
        "heavy_share": float(np.mean(members > 25)),
        "ellipses": np.array([dataclasses.astuple(ellipse) for ellipse in ellipses]),
    }


def ellipses_of(parts: cache.Arrays, measure: str) -> np.ndarray:
    """(part, field), NaN where there is no ellipse."""
    return np.array(
        [[getattr(Ellipse(*row), measure) for row in part] for part in parts["ellipses"]]
    )


class Scorer:
    def __init__(self, experiment: Experiment) -> None:
        self.parts = {name: parts_of(experiment, name) for name in ("Truth", *METHODS)}
        self.shapes = {
            name: ellipses_of(p, "linear_eccentricity") for name, p in self.parts.items()
        }
        self.count = len(self.parts["Truth"]["crps"])

    def __call__(self, indices: np.ndarray) -> Scores:
        means = {
            name: {key: values[indices].mean(axis=0) for key, values in parts.items()}
            for name, parts in self.parts.items()
        }
        true, scores = means["Truth"], {}
        shapes = {name: _median(values[indices]) for name, values in self.shapes.items()}
        for name in METHODS:
            own = means[name]
            variance, error = own["spread_and_error"]
            with np.errstate(invalid="ignore", divide="ignore"):
                spread_skill = float(np.sqrt(variance / error))
            scores[name] = {
                "crps": float(own["crps"]),
                "mae": float(own["mae"]),
                "rmse": float(np.sqrt(own["squared_error"])),
                "spread_skill": spread_skill,
                "miscalibration": abs(spread_skill - 1),
                "mfss": fractions.mean_fss(own["member_fss"][None]),
                "mefss": fractions.mean_fss(own["fss"][None]),
                "lost_fss": 1 - fractions.mean_fss(own["fss"][None]),
                "lost_heavy_fss": 1 - fractions.mean_fss(own["fss"][None, HEAVY : HEAVY + 1]),
                "spatial": spectra.log_spectral_distance(own["spatial"], true["spatial"]),
                "temporal": spectra.log_spectral_distance(own["temporal"], true["temporal"]),
                "heavy": 1e6 * abs(float(own["heavy_share"] - true["heavy_share"])),
                "shape": abs(shapes[name] - shapes["Truth"]),
            }
        return scores


def _median(values: np.ndarray) -> float:
    return float(np.nanmedian(values)) if np.isfinite(values).any() else float("nan")
