"""Each method's scores over the whole test period, made and kept in parts of four hours."""

import dataclasses
import functools
from collections.abc import Iterator

import numpy as np
import xarray as xr

from paper_repro import cache, streaming, trials
from paper_repro.daust2024 import distributions
from paper_repro.glawion2025.anisotropy import Ellipse, autocorrelation_ellipse
from paper_repro.glawion2025.experiment import (
    GAN,
    MEMBERS,
    RAINFARM,
    STEPS,
    TRILINEAR,
    Experiment,
    without_traces,
)
from paper_repro.intervals import independent_events
from paper_repro.trials import CLIMATOLOGY, NOTHING, Scorer, Trial
from rainscalegan.fields import times
from rainscalegan.models.spategan.downscaler import Stitched
from rainscalegan.utils.errors import InputError
from rainscalegan.verification import fractions, pointwise, spectra, structure
from rainscalegan.verification.summary import with_common_gaps

PART_STEPS = 4 * STEPS
HEAVY = fractions.THRESHOLDS.index(5.0)
MAX_RATE = 1024
"""Rates are counted in classes of 1 mm/h, and higher ones in the last."""

# Ellipses are fitted to every fifth field, where the true one has this mean or more.
_WET_FIELD = 0.05

Measures = dict[str, np.ndarray | float]


def parts_of(experiment: Experiment, name: str, repeat: int = 0) -> cache.Arrays:
    """Arrays whose first axis is the part. Outages and hours left over have none."""

    def compute() -> cache.Arrays:
        rows = [
            row
            for radar in times.unbroken_runs(experiment.dataset.test, STEPS)
            if len(radar) >= PART_STEPS
            for row in _of_stretch(experiment, name, radar, repeat)
        ]
        if not rows:
            raise InputError(f"The test split of {experiment.dataset.name} needs 4 unbroken hours.")
        return {key: np.array([row[key] for row in rows]) for key in rows[0]}

    run = experiment.run_of(name, repeat)
    return experiment.results.measurements("glawion2025", f"parts {repeat} of {name}", compute, run)


def _of_stretch(
    experiment: Experiment, name: str, radar: xr.DataArray, repeat: int
) -> Iterator[Measures]:
    coarse, network = experiment.coarse_of(radar), experiment.load(GAN, 0)
    assert isinstance(network, Stitched)
    seams, seconds = network.placed_on(coarse).seams(), times.to_seconds(radar.time.values)
    is_trivial = name in (NOTHING, CLIMATOLOGY)
    fine = None if is_trivial or name == "Truth" else experiment.downscaled(name, radar, repeat)
    for piece in streaming.pieces((MEMBERS, *radar.shape), PART_STEPS, _cells_at_once(fine)):
        true = radar[piece].values
        drawn = true[None] if fine is None else fine[:, piece].values
        if is_trivial:
            drawn = _trivial(experiment, name, true, experiment.options.noise(repeat) + piece.start)
        for first in range(0, len(true), PART_STEPS):
            part, start = slice(first, first + PART_STEPS), piece.start + first
            if np.isnan(true[part]).all():
                continue
            members, truth = map(without_traces, with_common_gaps(drawn[:, part], true[part]))
            row: Measures = {"seconds": seconds[start], "crps": pointwise.crps(members, truth)}
            if not is_trivial:
                hours = coarse[start // STEPS : (start + PART_STEPS) // STEPS].values
                own = seams | {-3: seams[-3][start : start + PART_STEPS - 1]}
                row |= _measure(members, truth) | {
                    "water": np.nanmean(drawn[:, part], axis=(1, 2, 3), dtype=np.float64),
                    "input": float(np.nanmean(hours, dtype=np.float64)),
                    "jumps": structure.jump_sums(members, own),
                }
            yield row


def _cells_at_once(fine: xr.DataArray | None) -> int:
    """Limit a piece to one block of time, since a block that two pieces share is drawn twice."""
    if fine is None:
        return streaming.MAX_CELLS
    return min(streaming.MAX_CELLS, MEMBERS * fine.chunksizes["time"][0] * fine[0, 0].size)


def _trivial(experiment: Experiment, name: str, truth: np.ndarray, seed: int) -> np.ndarray:
    if name == NOTHING:
        return np.zeros_like(truth)[None]
    return trials.climatology(experiment.dataset.training, len(truth), seed)


def _measure(members: np.ndarray, truth: np.ndarray) -> Measures:
    has_cells = ~np.isnan(truth).all(axis=(1, 2))
    # The members take turns, since an ellipse is slow to fit.
    ellipses = [
        autocorrelation_ellipse(members[turn % len(members), step])
        if has_cells[step] and np.nanmean(truth[step]) >= _WET_FIELD
        else Ellipse()
        for turn, step in enumerate(range(0, len(truth), 5))
    ]
    power = spectra.ring_mean_power(members).reshape(len(members) * len(truth), -1)
    rates = np.minimum(members[~np.isnan(members)], MAX_RATE - 1).astype(int)
    by_field = trials.spread_and_error(members[:, has_cells], truth[has_cells])
    alone = [fractions.fss_sums(one[None], truth, steps=STEPS).sum(axis=0) for one in members]
    return {
        "mae": pointwise.mae(members, truth),
        "squared_error": pointwise.rmse(members, truth) ** 2,
        "spread_and_error": np.array(list(map(pointwise.mean_of, by_field.T))),
        "ranks": pointwise.rank_histogram(members, truth),
        "member_fss": np.mean(alone, axis=0),
        "fss": fractions.fss_sums(members, truth, steps=STEPS, is_ensemble=True).sum(axis=0),
        "spatial": power.mean(axis=0),
        "normalised": spectra.normalised(power) * power.any(axis=1).sum(),
        "temporal": spectra.temporal_spectrum(members),
        "normalised_temporal": spectra.temporal_spectrum(members, is_normalised=True),
        "heavy_share": float(np.mean(members > 25)),
        "rates": np.bincount(rates, minlength=MAX_RATE),
        "ellipses": np.array([dataclasses.astuple(ellipse) for ellipse in ellipses]),
    }


def ellipses_of(parts: cache.Arrays, measure: str) -> np.ndarray:
    """(part, field), NaN where there is no ellipse."""
    return np.array(
        [[getattr(Ellipse(*row), measure) for row in part] for part in parts["ellipses"]]
    )


def trial_of(experiment: Experiment) -> Trial:
    def scorer(method: str, repeat: int) -> Scorer:
        return functools.partial(_scores, parts_of(experiment, method, repeat), truth)

    def runs(method: str, repeat: int) -> list:
        return list(filter(None, [experiment.run_of(method, repeat)]))

    truth = parts_of(experiment, "Truth")
    events = independent_events(truth["seconds"], truth["water"][:, 0])
    trivial, random = (NOTHING, CLIMATOLOGY, TRILINEAR), (CLIMATOLOGY, RAINFARM)
    return Trial(experiment.dataset.name, events, scorer, runs, trivial, random)


def _scores(parts: cache.Arrays, truth: cache.Arrays, indices: np.ndarray) -> dict[str, float]:
    own, true = (
        {key: values[indices].mean(axis=0) for key, values in one.items()} for one in (parts, truth)
    )
    if "mae" not in own:
        return {"crps": float(own["crps"])}
    shapes = [
        pointwise.mean_of(ellipses_of(one, "linear_eccentricity")[indices])
        for one in (parts, truth)
    ]
    return {
        "crps": float(own["crps"]),
        "mae": float(own["mae"]),
        "rmse": float(np.sqrt(own["squared_error"])),
        "spread_skill": trials.spread_skill(parts["spread_and_error"][indices]),
        "ranks": distributions.rank_cdf_error(own["ranks"]),
        "mfss": fractions.mean_fss(own["member_fss"][None]),
        "mefss": fractions.mean_fss(own["fss"][None]),
        "lost_fss": 1 - fractions.mean_fss(own["fss"][None]),
        "lost_heavy_fss": 1 - fractions.mean_fss(own["fss"][None, HEAVY : HEAVY + 1]),
        "spatial": spectra.log_spectral_distance(own["spatial"], true["spatial"]),
        "temporal": spectra.log_spectral_distance(own["temporal"], true["temporal"]),
        "heavy": 1e6 * abs(float(own["heavy_share"] - true["heavy_share"])),
        "shape": abs(shapes[0] - shapes[1]),
        "water": float(np.abs(pointwise.ratio(own["water"], own["input"]) - 1).max()),
        "seams_in_space": structure.jump_ratio(own["jumps"][1:]),
        "seams_in_time": structure.jump_ratio(own["jumps"][:1]),
    }


def relative_gain(score: float, reference: float) -> float:
    """ΔmFSS: the gain over the reference's score, as a percentage of it."""
    return 100 * (score - reference) / reference if reference else float("nan")
