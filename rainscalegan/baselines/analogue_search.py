"""A record of past days, and the search in it for the days that resemble a given one."""

import dataclasses
import functools
from typing import Literal, Self

import numpy as np
import scipy.linalg
import xarray as xr

from rainscalegan import arrays
from rainscalegan.data import seasons, stacks, times
from rainscalegan.data.datasets import Dataset
from rainscalegan.errors import InputError

APART_SECONDS = 10 * times.DAY
"""A day of the record must not find itself, nor the same spell of weather."""

_MAX_PREDICTED_CELLS = 1024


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
        predictors, observations = arrays.held(coarse.data, fine.data)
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
