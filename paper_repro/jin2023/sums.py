"""A method's scores and climatology's on the same cells, summed a few days at a time."""

import time

import numpy as np

from paper_repro import cache, streaming
from paper_repro.intervals import independent_events
from paper_repro.jin2023.experiment import Experiment
from paper_repro.trials import BICUBIC, CLIMATOLOGY, NOTHING, Scorer, Trial
from rainscalegan.fields import times
from rainscalegan.runs.folder import RunFolder
from rainscalegan.verification import pointwise
from rainscalegan.verification.summary import with_common_gaps

ONE_LEAD, EARLY_LEADS, ALL_LEADS = MAPPED = ((6, 6), (0, 44), (0, 400))
"""The first and last lead of each map, counted from the earliest."""


def of_year(experiment: Experiment, method: str, year: int, run: RunFolder | None) -> cache.Arrays:
    """Pairs of sums: each score and climatology's, and the `water` and the observed, as (step, 2).

    `maps` has that pair of the CRPS for each cell, as (`MAPPED` leads, 2, y, x).
    """

    def compute() -> cache.Arrays:
        forecasts, observed = experiment.held_out(year)
        fine = experiment.downscaled(method, year, run)
        reference = experiment.downscaled(CLIMATOLOGY, year, None)
        leads, seconds = times.leads(forecasts), 0.0
        maps = np.zeros((len(MAPPED), 2, *observed.shape[1:]))
        sums = {name: np.zeros((len(leads), 2)) for name in (*pointwise.SCORES, "water")}
        for piece in streaming.pieces((len(fine) + len(reference), *observed.shape)):
            started = time.monotonic()
            members = fine[:, piece].values
            seconds += time.monotonic() - started
            pairs = _pairs(members, reference[:, piece].values, observed[piece].values)
            for name, pair in pairs.items():
                sums[name][piece] = pair.sum(axis=(2, 3), dtype=np.float64).T
            for total, window in zip(maps, MAPPED, strict=True):
                total += pairs["crps"][:, within(experiment, leads[piece], window)].sum(axis=1)
        about = {"leads": leads, "days": times.days(forecasts), "maps": maps[None]}
        return sums | about | {"seconds": np.array([seconds]), "members": np.array([len(fine)])}

    return experiment.results.arrays(
        f"sums of {method} in {year} by {run and run.path}", compute, run
    )


def _pairs(members: np.ndarray, reference: np.ndarray, observed: np.ndarray) -> cache.Arrays:
    """(2, time, y, x) of each, and zero where any of the three is missing."""
    members, truth = with_common_gaps(members, observed)
    own, other = (pointwise.cell_scores(one, truth) for one in (members, reference))
    pairs = {name: (own[name], other[name]) for name in own} | {"water": (members.mean(0), truth)}
    is_missing = np.isnan(own["mae"]) | np.isnan(reference).any(axis=0)
    return {name: np.where(is_missing, 0, pair) for name, pair in pairs.items()}


def pooled(experiment: Experiment, method: str, years: list[int], repeat: int = 0) -> cache.Arrays:
    """`of_year` for each year's own network, one year after another."""
    parts = [of_year(experiment, method, y, experiment.run(method, y, repeat)) for y in years]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _of_steps(experiment: Experiment, method: str, repeat: int = 0) -> cache.Arrays:
    """The part of `pooled` that the claims need, over all the years that are left out."""

    def compute() -> cache.Arrays:
        sums = pooled(experiment, method, experiment.years, repeat)
        scores = {name: sums[name].astype(np.float32) for name in (*pointwise.SCORES, "water")}
        return scores | {name: sums[name] for name in ("leads", "days")}

    runs = (experiment.run(method, year, repeat) for year in experiment.years)
    return experiment.results.measurements("jin2023", f"steps {repeat} of {method}", compute, *runs)


def within(experiment: Experiment, leads: np.ndarray, window: tuple[int, int]) -> np.ndarray:
    after_first = leads - experiment.first_lead
    return (window[0] <= after_first) & (after_first < window[1] + 1)


def trial_of(experiment: Experiment, window: tuple[int, int] = ALL_LEADS) -> Trial:
    def scorer(method: str, repeat: int) -> Scorer:
        sums = _of_steps(experiment, method, repeat)
        return lambda indices: shares(sums, chosen[indices])

    def runs(method: str, repeat: int) -> list:
        return list(filter(None, (experiment.run(method, y, repeat) for y in experiment.years)))

    reference = _of_steps(experiment, CLIMATOLOGY)
    chosen = np.flatnonzero(within(experiment, reference["leads"], window))
    events = independent_events(
        reference["days"][chosen] * times.DAY, reference["water"][chosen, 1]
    )
    # The paper's own networks only equal climatology, which is there a claim and not a condition.
    trivial = NOTHING, BICUBIC
    return Trial(experiment.dataset.name, events, scorer, runs, trivial, (), pointwise.SCORES)


def shares(sums: cache.Arrays, steps: np.ndarray) -> dict[str, float]:
    """Each score as a share of climatology's, so that lower is better; and the bias in %."""
    share = {
        name: float(pointwise.ratio(*sums[name][steps].sum(axis=0)))
        for name in (*pointwise.SCORES, "water")
    }
    return share | {"bias": 100 * (share["water"] - 1)}
