"""A record of past days, and the search in it for the days that resemble a given one."""

import dataclasses
import functools
from typing import Literal, Self

import numpy as np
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


class Search:
    """Finds the record's nearest days."""

    def __init__(self, record: Record, similarity: Similarity) -> None:
        self.record, self.similarity = record, similarity
        raised = self._raised(record.coarse)
        self.is_known = ~np.isnan(raised).all(axis=1, keepdims=True)
        self.centre = np.nanmean(np.where(self.is_known, raised, 0), axis=1, keepdims=True)
        self.width = np.nanstd(raised - self.centre, axis=(1, 2, 3), keepdims=True)
        self.basis = self.projection = None
        self.past = self.steps(record.coarse, record.seconds, record.year_seconds)
        if similarity.space == "ridge":
            if (features := self.past.features).shape[1] > len(features):
                # The regression is the same within the span of the days, and has fewer slopes.
                self.basis, triangle = np.linalg.qr(features.T)
                self.past = dataclasses.replace(self.past, features=triangle.T)
            self.projection = self.slopes(record.sampled_cells)
        self.places = self._places(self.past)

    def steps(self, coarse: np.ndarray, seconds: np.ndarray, year_seconds: float) -> Steps:
        """Describe each step of a stack by its own predictors and its neighbours'."""
        similarity, is_rain = self.similarity, self.record.is_rain
        scaled = (self._raised(coarse) - self.centre) / np.where(self.width > 0, self.width, np.inf)
        scaled[~is_rain] *= similarity.others if is_rain.any() else 1
        days = np.nan_to_num(scaled * self.is_known).swapaxes(0, 1).reshape(len(seconds), -1)
        before, own, after = days[times.neighbouring_steps(seconds, self.record.step)]
        features = np.hstack([own, similarity.neighbours * before, similarity.neighbours * after])
        features = features if self.basis is None else features @ self.basis
        return Steps(features, seconds, seconds / year_seconds % 1)

    def nearest(self, steps: Steps, count: int) -> np.ndarray:
        """For each step, `count` days of the record from the nearest on."""
        size = max(1, arrays.BLOCK_VALUES // len(self.places))
        parts = (steps[first : first + size] for first in range(0, len(steps.seconds), size))
        return np.concatenate(
            [
                self._distances(part).argsort(axis=1, kind="stable")[:, :count].copy()
                for part in parts
            ]
        )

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

    def slopes(self, cells: np.ndarray) -> np.ndarray:
        """Fit the ridge regression of the raised rain in some cells, (feature, cell)."""
        from sklearn.linear_model import Ridge

        features = self.past.features
        targets = self.record.fine.reshape(len(features), -1)[:, cells] ** self.similarity.power
        targets = np.nan_to_num(targets - np.nanmean(targets, axis=0))
        ridge = Ridge(self.similarity.penalty * len(features)).fit(features, targets)
        return ridge.coef_.reshape(len(cells), -1).T

    def _distances(self, steps: Steps) -> np.ndarray:
        """Squared distances to the record's days, less a constant for each step."""
        distances = np.square(self.places).sum(axis=1) - 2 * self._places(steps) @ self.places.T
        distances[np.abs(steps.seconds[:, None] - self.record.seconds) <= APART_SECONDS] = np.inf
        return distances

    def _places(self, steps: Steps) -> np.ndarray:
        return steps.features if self.projection is None else steps.features @ self.projection

    def _raised(self, coarse: np.ndarray) -> np.ndarray:
        raised, is_rain = coarse.astype(np.float64), self.record.is_rain
        raised[is_rain] **= self.similarity.power
        return raised
