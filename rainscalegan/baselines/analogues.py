"""Analogues: each member is the observed field of a past day whose coarse weather was similar.

The record and the search in it come first. Then comes the correction of their dry bias, which
arises because a wet day's nearest days are drier, and last the baseline itself.
"""

import dataclasses
import functools
import itertools
from collections.abc import Iterator
from typing import Any, Literal, Self

import numpy as np
import scipy.linalg
import xarray as xr
from threadpoolctl import threadpool_limits

from rainscalegan.baselines.downscaler import Core, Downscaler
from rainscalegan.datasets.dataset import Dataset
from rainscalegan.datasets.paired_days import cells_around
from rainscalegan.fields import seasons, stacks, templates, times
from rainscalegan.fields.units import require_same_units
from rainscalegan.utils import arrays
from rainscalegan.utils.errors import InputError
from rainscalegan.utils.noise import Noise
from rainscalegan.utils.settings import with_changes
from rainscalegan.verification import pointwise

APART_SECONDS = 10 * times.DAY
"""A day of the record must not find itself, nor the same spell of weather."""

_MAX_PREDICTED_CELLS = 1024

MAX_RECORD_VALUES = 2**26
"""The regression of every fine cell is held in memory."""
MAX_SCALE = 1.5
"""The limit of the seasonal factor, and of any value over the record's largest."""

_SEASON_WIDTH = 15 / 365
_TIMES_OF_YEAR = np.arange(73) / 73
_MAX_FITTED_STEPS = 4096
_FITTED_RANKS = 10

GROUP = 10
"""Members 0–9 are the ten nearest days in random order, members 10–19 the next ten, and so on."""

_MAX_SCORED_VALUES = 2**22


@dataclasses.dataclass(frozen=True)
class Similarity:
    """How the distance between two days is measured, and whether what is left is corrected."""

    space: Literal["coarse", "ridge"] = "coarse"
    """Between the coarse fields themselves, or between a ridge regression's fine predictions."""
    power: float = 0.5
    """Rain is raised to this power."""
    neighbours: float = 0.0
    """The weight of the steps before and after."""
    others: float = 1.0
    """The weight of the variables besides rain."""
    penalty: float = 1.0
    """The ridge regression's, for each day of the record."""
    corrected: bool = False
    """Whether an analogue's rain is moved towards the regression's prediction for the day."""

    def __post_init__(self) -> None:
        if not (0 < self.power <= 1 and min(self.neighbours, self.others) >= 0 < self.penalty):
            raise InputError("power lies in (0, 1], penalty above 0, and no weight below 0.")


@dataclasses.dataclass(frozen=True, eq=False)
class Record:
    """The past days: their predictors, (variable, time, y, x), and their observations."""

    coarse: np.ndarray
    fine: np.ndarray
    is_rain: np.ndarray
    seconds: np.ndarray
    months: np.ndarray
    step: int
    year_seconds: float

    @classmethod
    def of(cls, dataset: Dataset, *splits: str) -> Self:
        parts = [getattr(dataset, split) for split in splits]
        fine = xr.concat(parts, "time", coords="minimal", compat="override").sortby("time")
        coarse = dataset.inputs_for(fine, 0)
        predictors, observations = arrays.load_arrays(coarse.data, fine.data)
        return cls(
            predictors,
            observations,
            np.array([stacks.is_rain(one) for one in coarse.attrs["variables"].values()]),
            times.to_seconds(fine.time.values),
            np.unique(seasons.months_of(fine)),
            fine.time.attrs[times.STEP],
            times.year_seconds(fine),
        )

    @functools.cached_property
    def is_land(self) -> np.ndarray:
        return ~np.isnan(arrays.extreme(np.fmax, self.fine, 0))

    @functools.cached_property
    def has_gaps(self) -> bool:
        """Whether any day lacks a cell that another day has."""
        return bool(np.isnan(arrays.extreme(np.minimum, self.fine, 0)[self.is_land]).any())

    @property
    def sampled_cells(self) -> np.ndarray:
        """The flat indices of an even choice of the observed cells."""
        cells = np.flatnonzero(self.is_land)
        return cells[:: -(-cells.size // _MAX_PREDICTED_CELLS)]

    def on_cells(self, cells: np.ndarray) -> Self:
        """Return the record with only these fine cells, in one row."""
        return dataclasses.replace(self, fine=self.fine.reshape(len(self.fine), 1, -1)[..., cells])


@dataclasses.dataclass(frozen=True)
class Steps:
    """The steps for which analogues are wanted."""

    features: np.ndarray
    seconds: np.ndarray
    time_of_year: np.ndarray
    """From 0 to 1."""

    def __getitem__(self, which: slice | np.ndarray) -> "Steps":
        return Steps(self.features[which], self.seconds[which], self.time_of_year[which])


class Features:
    """Describes days by their scaled predictors. Searches that differ only in `penalty` or
    `corrected` can share it, and with it the costly products of their regression."""

    def __init__(self, record: Record, similarity: Similarity) -> None:
        self.record, self.similarity = record, similarity
        raised = self._raised(record.coarse)
        self.is_known = ~np.isnan(raised).all(axis=1, keepdims=True)
        self.centre = np.nanmean(np.where(self.is_known, raised, 0), axis=1, keepdims=True)
        self.width = np.nanstd(raised - self.centre, axis=(1, 2, 3), keepdims=True)
        self.basis = None
        self.past = self.steps(record.coarse, record.seconds, record.year_seconds)
        features = self.past.features
        if similarity.space == "ridge" and features.shape[1] > len(features):
            # The regression is the same within the span of the days, and has fewer slopes.
            self.basis, triangle = np.linalg.qr(features.T)
            self.past = dataclasses.replace(self.past, features=triangle.T)

    def steps(self, coarse: np.ndarray, seconds: np.ndarray, year_seconds: float) -> Steps:
        """Describe each step of a stack by its own predictors and its neighbours'."""
        similarity, is_rain = self.similarity, self.record.is_rain
        scaled = (self._raised(coarse) - self.centre) / np.where(self.width > 0, self.width, np.inf)
        scaled[~is_rain] *= similarity.others if is_rain.any() else 1
        features = np.nan_to_num(scaled * self.is_known).swapaxes(0, 1).reshape(len(seconds), -1)
        if similarity.neighbours:
            before, _, after = times.neighbouring_steps(seconds, self.record.step)
            weighted = similarity.neighbours * features
            features = np.hstack([features, weighted[before], weighted[after]])
        features = features if self.basis is None else features @ self.basis
        return Steps(features, seconds, seconds / year_seconds % 1)

    def slopes(self, penalty: float, cells: np.ndarray | None = None) -> np.ndarray:
        """Fit the ridge regression of the raised rain, (feature, cell), by default in the
        record's sampled cells."""
        products = self._sampled_products if cells is None else self._products(cells)
        penalised = self._gram.copy()
        penalised[np.diag_indices_from(penalised)] += penalty * len(self.past.features)
        try:
            return scipy.linalg.cho_solve(scipy.linalg.cho_factor(penalised), products)
        except np.linalg.LinAlgError:
            # The penalty is below the rounding of predictors that repeat one another.
            return scipy.linalg.lstsq(penalised, products)[0]

    @functools.cached_property
    def _gram(self) -> np.ndarray:
        centred = self.past.features - self.past.features.mean(axis=0)
        return centred.T @ centred

    @functools.cached_property
    def _sampled_products(self) -> np.ndarray:
        return self._products(self.record.sampled_cells)

    def _products(self, cells: np.ndarray) -> np.ndarray:
        features = self.past.features
        targets = self.record.fine.reshape(len(features), -1).take(cells, axis=1)
        targets = targets**self.similarity.power
        targets -= np.nanmean(targets, axis=0)
        targets[np.isnan(targets)] = 0
        return (features - features.mean(axis=0)).T @ targets

    def _raised(self, coarse: np.ndarray) -> np.ndarray:
        raised, is_rain = coarse.astype(np.float64), self.record.is_rain
        raised[is_rain] **= self.similarity.power
        return raised


class Search:
    """Finds the record's nearest days."""

    def __init__(
        self, record: Record, similarity: Similarity, features: Features | None = None
    ) -> None:
        self.record, self.similarity = record, similarity
        self.features = features or Features(record, similarity)
        self.past, self.steps = self.features.past, self.features.steps
        self.projection = None
        if similarity.space == "ridge":
            self.projection = self.slopes = self.features.slopes(similarity.penalty)
            if len(self.slopes) < self.slopes.shape[1]:
                # The predictions lie as far apart in a space with one axis for each feature.
                self.projection = np.transpose(np.linalg.qr(self.slopes.T, "r"))
        self.places = self._places(self.past)
        self.squares = np.einsum("ij,ij->i", self.places, self.places)

    def nearest(self, steps: Steps, count: int) -> np.ndarray:
        """For each step, `count` days of the record from the nearest on."""
        size = max(1, arrays.BLOCK_VALUES // len(self.places))
        parts = (steps[first : first + size] for first in range(0, len(steps.seconds), size))
        return np.concatenate([_smallest(self._distances(part), count) for part in parts])

    def fields(self, steps: Steps, days: np.ndarray) -> np.ndarray:
        """Return the rain, (step, y, x), that one day of the record gives for each step."""
        return self.record.fine[days]

    def filled_fields(self, steps: Steps, choices: np.ndarray) -> np.ndarray:
        """Return the rain of each step's first choice of day, with its gaps filled by the next."""
        fine = self.fields(steps, choices[:, 0])
        for days in choices.T[1:]:
            is_gap = np.isnan(fine) & self.record.is_land
            if not (some := is_gap.any(axis=(1, 2))).any():
                break
            fine[some] = np.where(is_gap[some], self.fields(steps[some], days[some]), fine[some])
        return fine

    def _distances(self, steps: Steps) -> np.ndarray:
        """Squared distances to the record's days, less a constant for each step."""
        distances = -2 * self._places(steps) @ self.places.T
        distances += self.squares
        own, past = steps.seconds[:, None], self.record.seconds
        distances[(own - APART_SECONDS <= past) & (past <= own + APART_SECONDS)] = np.inf
        return distances

    def _places(self, steps: Steps) -> np.ndarray:
        return steps.features if self.projection is None else steps.features @ self.projection


def _smallest(distances: np.ndarray, count: int) -> np.ndarray:
    """Return the first `count` columns of a stable argsort, without sorting the rest."""
    if count >= distances.shape[1]:
        return distances.argsort(axis=1, kind="stable")
    limits = np.partition(distances, count - 1, axis=1)[:, count - 1, None]
    rows, days = np.divmod(np.flatnonzero(~(distances > limits)), distances.shape[1])
    days = days[np.lexsort((distances[rows, days], rows))]
    return days[np.searchsorted(rows, np.arange(len(distances)))[:, None] + np.arange(count)]


class CorrectedSearch(Search):
    """Shifts each wet cell of an analogue by the difference of the two days' predictions, and
    scales the result by a factor for the time of year."""

    def __init__(
        self,
        record: Record,
        similarity: Similarity,
        factors: np.ndarray,
        features: Features | None = None,
    ) -> None:
        if factors.shape != _TIMES_OF_YEAR.shape or not (factors >= 0).all():
            raise ValueError("the seasonal factors are not valid")
        super().__init__(record, similarity, features)
        self.factors, self.ceiling = factors, MAX_SCALE * np.nanmax(record.fine)
        cells = np.flatnonzero(record.is_land)
        is_sampled_whole = cells.size == record.sampled_cells.size
        self.cell_slopes = (
            self.slopes if is_sampled_whole else self.features.slopes(similarity.penalty, cells)
        )

    def fields(self, steps: Steps, days: np.ndarray) -> np.ndarray:
        fine, power = super().fields(steps, days), self.similarity.power
        shift = (steps.features - self.past.features[days]) @ self.cell_slopes
        rain = _shifted(fine[:, self.record.is_land] ** power, shift) ** (1 / power)
        rain *= np.interp(steps.time_of_year, _TIMES_OF_YEAR, self.factors, period=1)[:, None]
        fine[:, self.record.is_land] = np.minimum(rain, self.ceiling)
        return fine

    def from_dry_to_wet(self, steps: Steps, days: np.ndarray) -> np.ndarray:
        """Sort each step's days by the rain that they give it."""
        fine, cells = self.record.fine.reshape(len(self.places), -1), self.record.sampled_cells
        raised = fine[days[..., None], cells] ** self.similarity.power
        shifts = (steps.features @ self.slopes)[:, None] - self._predictions[days]
        totals = np.nansum(_shifted(raised, shifts), axis=2)
        return np.take_along_axis(days, totals.argsort(axis=1, kind="stable"), axis=1)

    @functools.cached_property
    def _predictions(self) -> np.ndarray:
        return self.past.features @ self.slopes

    def _distances(self, steps: Steps) -> np.ndarray:
        # Days without any coarse rain tie. The time of year and then the date decide, not rounding.
        apart = _apart_in_year(steps.time_of_year, self.past.time_of_year)
        ties = 1e-5 * apart + np.linspace(0, 1e-8, len(self.places))
        return super()._distances(steps) + ties * (self.squares.mean() or 1)


def corrected_search(features: Features, similarity: Similarity, count: int) -> CorrectedSearch:
    """Return the search whose `count` analogues of the record's own days have its mean."""
    record = features.record
    search = _on_sampled_cells(features, similarity)
    search.factors = _fitted_factors(search, count)
    if search.record is record:
        return search
    return CorrectedSearch(record, similarity, search.factors, features)


def seasonal_factors(record: Record, similarity: Similarity, count: int) -> np.ndarray:
    """Fit the factors with which the `count` analogues of the record's own days have its mean."""
    return _fitted_factors(_on_sampled_cells(Features(record, similarity), similarity), count)


def _on_sampled_cells(features: Features, similarity: Similarity) -> CorrectedSearch:
    record = features.record
    if record.sampled_cells.size < record.is_land.size:
        record = record.on_cells(record.sampled_cells)
    return CorrectedSearch(record, similarity, np.ones_like(_TIMES_OF_YEAR), features)


def _fitted_factors(search: CorrectedSearch, count: int) -> np.ndarray:
    sample = search.record
    chosen = slice(None, None, -(-len(sample.fine) // _MAX_FITTED_STEPS))
    steps, truth = search.past[chosen], sample.fine[chosen]
    totals = np.zeros((2, len(truth)))
    stride = max(1, count // _FITTED_RANKS)
    for days in search.nearest(steps, count).T[stride // 2 :: stride]:
        pair = np.stack([truth, search.fields(steps, days)])
        totals += np.where(np.isnan(pair).any(axis=0), 0, pair).sum(axis=(2, 3))
    apart = _apart_in_year(steps.time_of_year, _TIMES_OF_YEAR)
    # One mean step on both sides keeps the factor at 1 where the record says nothing.
    sums = totals @ np.exp(-0.5 * np.square(apart / _SEASON_WIDTH)) + (totals.mean() or 1)
    return np.minimum(sums[0] / sums[1], MAX_SCALE)


def _shifted(raised: np.ndarray, shift: np.ndarray) -> np.ndarray:
    # Dry cells stay dry, or the regression's noise would fill a dry season with drizzle.
    return np.maximum(raised + shift * (raised > 0), 0)


def _apart_in_year(some: np.ndarray, others: np.ndarray) -> np.ndarray:
    apart = np.abs(some[:, None] - others)
    return np.minimum(apart, 1 - apart)


@dataclasses.dataclass(frozen=True, eq=False)
class Analogues(Downscaler):
    search: Search
    inputs: stacks.Variables = dataclasses.field()
    outputs: stacks.Variables = dataclasses.field()
    cells: xr.DataArray
    target: xr.DataArray
    step_start: int
    year_seconds: float = 0.0

    time_halo = 1

    @classmethod
    def of(cls, dataset: Dataset, settings: dict[str, Any]) -> Self:
        """The settings that are not given are chosen on the validation split. The test split is
        kept out of the record, unless the splits are only the default shares."""
        assert dataset.covariates is not None
        splits = ["training", "validation", *([] if dataset.has_own_splits else ["test"])]
        # Only on request, since corrected members are no longer observed fields.
        settings = {"corrected": False} | settings
        is_large = (size := values_in(dataset, *splits)) > MAX_RECORD_VALUES
        if is_large and with_changes(Similarity(), settings).corrected:
            raise InputError(
                f"The record has {size:,} values, and corrected=true takes at most "
                f"{MAX_RECORD_VALUES:,}. Crop it with `rainscalegan prepare`."
            )
        similarity = tuned(dataset, settings)
        search = _search(Features(Record.of(dataset, *splits), similarity), similarity)
        target = templates.template_of(dataset.training)
        target.encoding["source"] = dataset.name
        cells = cells_around(target, dataset.rules.factor)
        outputs = stacks.stack(dataset.training).attrs["variables"]
        return cls(
            search,
            dataset.covariates.attrs["variables"],
            outputs,
            cells,
            target,
            times.step_start(dataset.training),
        )

    @property
    def name(self) -> str:
        settings = dataclasses.asdict(self.search.similarity)
        if settings["space"] == "coarse":
            del settings["penalty"]
        is_corrected = settings.pop("corrected")
        listed = ", ".join(f"{name} {value}" for name, value in settings.items())
        listed += ", corrected" if is_corrected else ""
        return f"analogues ({listed}; from {self.target.encoding['source']})"

    @property
    def step(self) -> int:
        return self.search.record.step

    def adapted_to(self, coarse: xr.DataArray) -> Self:
        times.require_step(coarse, self.search.record.step, "the analogues' record")
        seasons.require_seasons(coarse, self.search.record.months, "the analogues' record")
        require_same_units(coarse, self.inputs, "the analogues' record")
        return dataclasses.replace(self, year_seconds=times.year_seconds(coarse))

    def sample_core(self, coarse: np.ndarray, noise: Noise, core: Core) -> np.ndarray:
        (groups, places), search = np.divmod(noise.members, GROUP), self.search
        steps = search.steps(coarse, noise.times, self.year_seconds)[core[0]]
        count = len(search.places) if search.record.has_gaps else GROUP * (groups.max() + 1)
        nearest = search.nearest(steps, count)
        # Every member sees the same shuffle, so that no two of them are the same day.
        shared = dataclasses.replace(noise, members=np.zeros(1, int), times=noise.times[core[0]])
        shuffles = shared.normal(0, (1, 1, GROUP))[0, :, 0, 0].argsort(axis=1, kind="stable")
        # A gap in an analogue is filled from the one a group further on, and so forth.
        further, fine = np.arange(0, nearest.shape[1], GROUP), []
        for ranks in (GROUP * groups + shuffles[:, places]).T:
            choices = np.take_along_axis(nearest, (ranks[:, None] + further) % nearest.shape[1], 1)
            fine.append(search.filled_fields(steps, choices))
        is_absent = np.isnan(coarse[:, core[0]]).all(axis=(2, 3)).any(axis=0)
        return np.where(is_absent[:, None, None], np.nan, fine)[None]


def values_in(dataset: Dataset, *splits: str) -> int:
    """Count the fine and coarse values of a record of these splits."""
    assert dataset.covariates is not None
    of_one_step = dataset.training[0].size + dataset.covariates[:, 0].size
    return of_one_step * sum(len(getattr(dataset, split)) for split in splits)


def tuned(dataset: Dataset, settings: dict[str, Any]) -> Similarity:
    """The candidate whose ten analogues have the lowest CRPS on the validation split."""
    record, held_out = Record.of(dataset, "training"), Record.of(dataset, "validation")
    record, held_out = (one.on_cells(record.sampled_cells) for one in (record, held_out))
    changed = [with_changes(one, settings) for one in _candidates(record)]
    # Without a regression, settings that differ only in their penalty are the same search.
    changed = [_without_penalty(one) if one.space == "coarse" else one for one in changed]
    candidates = [
        one for one in dict.fromkeys(changed) if one.space == "ridge" or not one.corrected
    ]
    if not candidates:
        raise InputError("corrected=true needs the regression of space=ridge. Leave one out.")
    if len(candidates) == 1:
        return candidates[0]
    scored = slice(None, None, -(-held_out.fine.size * GROUP // _MAX_SCORED_VALUES))
    scores = {}
    # Hundreds of small products take many times as long in threads that share busy cores.
    with threadpool_limits(1, "blas"):
        for shared in dict.fromkeys(map(_without_penalty, candidates)):
            features = Features(record, shared)
            steps = features.steps(held_out.coarse, held_out.seconds, held_out.year_seconds)[scored]
            for one in (one for one in candidates if _without_penalty(one) == shared):
                search = _search(features, one)
                members = [search.fields(steps, days) for days in search.nearest(steps, GROUP).T]
                scores[one] = pointwise.crps(np.stack(members), held_out.fine[scored])
    return min(candidates, key=scores.__getitem__)


def _without_penalty(similarity: Similarity) -> Similarity:
    return dataclasses.replace(similarity, penalty=Similarity.penalty)


def _search(features: Features, similarity: Similarity) -> Search:
    if similarity.corrected:
        return corrected_search(features, similarity, GROUP)
    return Search(features.record, similarity, features)


def _candidates(record: Record) -> Iterator[Similarity]:
    weights = (1.0,) if len(set(record.is_rain)) == 1 else (0.3, 1.0)
    for power, others in itertools.product((0.5, 0.75), weights):
        for neighbours in (0.0, 0.3, 0.6):
            yield Similarity("coarse", power, neighbours, others)
        for neighbours, penalty in itertools.product((0.5, 1.0), (0.03, 0.1, 0.3, 1.0)):
            yield Similarity("ridge", power, neighbours, others, penalty)
