"""The evidence for a claim: each method's scores over events and seeds, and its training."""

import dataclasses
from collections.abc import Callable, Collection, Sequence

import numpy as np
import xarray as xr

from paper_repro.intervals import Events, interval
from rainscalegan.runs.folder import RunFolder
from rainscalegan.verification import pointwise

NOTHING, CLIMATOLOGY, BICUBIC = TRIVIAL = ("Zero", "Climatology", "Bicubic")
MIN_EVENTS = 8
MIN_SEEDS = 3
# The most that the last quarter of the epochs may gain on the best validation score before it.
LATE_GAIN = 0.05

_CLIMATOLOGY_MEMBERS = 6
_ROUNDING = 1e-6

Scorer = Callable[[np.ndarray], dict[str, float]]
"""The indices of some test fields → their scores, of all members. Each has a `crps`."""


@dataclasses.dataclass(frozen=True, eq=False)
class Trial:
    """Methods on one test set. A method's repeats have their own members and seeds of training."""

    data: str
    events: Events
    scorer: Callable[[str, int], Scorer]
    """Of a method and the number of its repeat."""
    runs: Callable[[str, int], Sequence[RunFolder]]
    """The trained networks of such a repeat. A baseline has none."""
    trivial: Sequence[str] = TRIVIAL
    """The forecasts that a network must beat. The first is that of nothing."""
    random: Collection[str] = (CLIMATOLOGY,)
    """The baselines that draw members."""
    errors: Collection[str] = ("crps",)
    """The scores in which a trivial forecast could win. A claim in one is void unless it loses."""
    measured: dict[tuple[str, int], list[dict[str, float]]] = dataclasses.field(
        default_factory=dict
    )

    @property
    def has_enough_events(self) -> bool:
        return self.events.effective >= MIN_EVENTS

    def scores(self, method: str, name: str, trainings: int = 1) -> np.ndarray:
        """(repeat, selection of the events). With too few events, only the whole is scored."""
        repeats = trainings if self.runs(method, 0) else 1
        if method in self.random and self.has_enough_events:
            repeats = MIN_SEEDS
        selections = self.events.selections[: None if self.has_enough_events else 1]
        for repeat in range(repeats):
            if (method, repeat) not in self.measured:
                self.measured[method, repeat] = list(map(self.scorer(method, repeat), selections))
        return np.array(
            [[one[name] for one in self.measured[method, repeat]] for repeat in range(repeats)]
        )

    def unbeaten(
        self, method: str, name: str, trainings: int, *, is_strict: bool, but: str | None = None
    ) -> str | None:
        """A trivial forecast whose score the method does not beat; if strict, by its interval.

        A baseline need only beat the first. `but` names one that is left out.
        """
        own = self.scores(method, name, trainings)
        for rival in self.trivial if self.runs(method, 0) else self.trivial[:1]:
            if rival in (method, but):
                continue
            value, _, high = interval(self.events, own, self.scores(rival, name))
            if not (high if is_strict else value) < -_ROUNDING * own.mean():
                return rival
        return None

    def all_runs(self, method: str, trainings: int) -> list[RunFolder]:
        return [run for repeat in range(trainings) for run in self.runs(method, repeat)]


def has_levelled_off(run: RunFolder) -> bool:
    """Whether the last quarter of training gained little. It takes four epochs to tell."""
    curve = np.array([row["val_score"] for row in run.read_history()])
    if curve.size < 4:
        return False
    return bool(curve.min() >= (1 - LATE_GAIN) * curve[: -round(curve.size / 4)].min())


def climatology(training: xr.DataArray, steps: int, seed: int) -> np.ndarray:
    """(member, step, y, x) of training fields, drawn at random."""
    drawn = np.random.default_rng(seed).integers(len(training), size=(_CLIMATOLOGY_MEMBERS, steps))
    return np.stack([training[member].values for member in drawn])


def crps_alone(members: np.ndarray, truth: np.ndarray) -> Scorer:
    of_fields = np.nanmean(pointwise.cell_crps(members, truth), axis=(1, 2))
    return lambda indices: {"crps": float(of_fields[indices].mean())}


def spread_and_error(members: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """(field, 2), of which `spread_skill` takes any rows. NaN for one member."""
    if len(members) == 1:
        return np.full((len(truth), 2), np.nan)
    return np.nanmean(pointwise.cell_spread_and_error(members, truth), axis=(2, 3)).T


def spread_skill(parts: np.ndarray) -> float:
    return float(np.sqrt(pointwise.ratio(*parts.mean(axis=0))))
