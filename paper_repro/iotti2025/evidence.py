"""The trial behind the claims: every member's scores, for any selection of the test fields."""

import numpy as np

from paper_repro import trials
from paper_repro.intervals import independent_events
from paper_repro.iotti2025.experiment import CALIBRATED, RAINFARM, Experiment
from paper_repro.trials import CLIMATOLOGY, NOTHING, Scorer, Trial
from rainscalegan.fields.times import to_seconds
from rainscalegan.verification import spectra, summary
from rainscalegan.verification.pointwise import mean_of


def trial_of(experiment: Experiment) -> Trial:
    def runs(method: str, repeat: int) -> list:
        return list(filter(None, [experiment.run_of(method, repeat)]))

    truth = experiment.truth
    events = independent_events(to_seconds(truth.time.values), np.nanmean(truth.values, (1, 2)))
    return Trial(
        experiment.dataset.name,
        events,
        lambda method, repeat: _scorer(experiment, method, repeat),
        runs,
        random=(CLIMATOLOGY, RAINFARM, CALIBRATED),
    )


def interior(factor: int) -> tuple:
    """All but the outermost coarse cells."""
    return ..., slice(factor, -factor), slice(factor, -factor)


def _scorer(experiment: Experiment, method: str, repeat: int) -> Scorer:
    truth = experiment.truth.values
    if method == NOTHING:
        return trials.crps_alone(np.zeros_like(truth)[None], truth)
    if method == CLIMATOLOGY:
        training = experiment.dataset.samples("training")
        drawn = trials.climatology(training, len(truth), experiment.options.noise(repeat))
        return trials.crps_alone(drawn, truth)
    members, inner = experiment.ensemble(method, repeat).values, interior(experiment.factor)
    crps = trials.crps_alone(members, truth)
    own_spectra, true_spectra = spectra.field_spectra(members).mean(0), spectra.field_spectra(truth)
    spread = trials.spread_and_error(members, truth)

    def score(indices: np.ndarray) -> dict[str, float]:
        own, true = members[:, indices], truth[indices]
        maps, true_maps = summary.stacked_maps(own), summary.stacked_maps(true[None])
        inside = summary.map_errors(maps[inner], true_maps[inner])
        spread_skill = trials.spread_skill(spread[indices])
        return {
            **crps(indices),
            **summary.map_errors(maps, true_maps),
            **{f"inner_{name}": error for name, error in inside.items()},
            "lsd": spectra.log_spectral_distance(
                own_spectra[indices].mean(axis=0), true_spectra[indices].mean(axis=0)
            ),
            "distribution": float(np.mean([wasserstein_distance(one, true) for one in own])),
            "spread_skill": spread_skill,
            "miscalibration": abs(spread_skill - 1),
        }

    return score


def wasserstein_distance(predicted: np.ndarray, target: np.ndarray) -> float:
    """The mean distance between the sorted values of two series with the same gaps."""
    return mean_of(np.abs(np.sort(predicted, axis=None) - np.sort(target, axis=None)))
