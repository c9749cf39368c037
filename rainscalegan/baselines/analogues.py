"""Analogues: each member is the observed field of a past day whose coarse weather was similar."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any, ClassVar, Literal, Self

import numpy as np
import xarray as xr

from rainscalegan import arrays
from rainscalegan.data import seasons, stacks, templates, times
from rainscalegan.data.datasets import Dataset
from rainscalegan.data.paired_days import cells_around
from rainscalegan.data.units import require_same_units
from rainscalegan.errors import InputError
from rainscalegan.noise import Noise
from rainscalegan.protocol import Core
from rainscalegan.settings import with_changes
from rainscalegan.verification import pointwise

GROUP = 10
"""Members 0–9 are the ten nearest days in random order, members 10–19 the next ten, and so on."""

# A day of the record must not find itself, nor the same spell of weather.
_APART_SECONDS = 10 * times.DAY
_MAX_SCORED_VALUES = 2**22
_MAX_PREDICTED_CELLS = 1024


@dataclasses.dataclass(frozen=True)
class Similarity:
    """How the distance between two days is measured."""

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

    def __post_init__(self) -> None:
        if not (0 < self.power <= 1 and min(self.neighbours, self.others) >= 0 < self.penalty):
            raise InputError("power lies in (0, 1], penalty above 0, and no weight below 0.")


class Record:
    """The past days: their predictors, and their observations."""

    def __init__(self, dataset: Dataset, *splits: str) -> None:
        parts = [getattr(dataset, split) for split in splits]
        fine = xr.concat(parts, "time", coords="minimal", compat="override").sortby("time")
        coarse = dataset.inputs_for(fine, 0)
        self.coarse, self.fine = arrays.held(coarse.data, fine.data)
        self.is_land = ~np.isnan(arrays.extreme(np.fmax, self.fine, 0))
        self.months = np.unique(seasons.months_of(fine))
        self.is_rain = np.array([stacks.is_rain(one) for one in coarse.attrs["variables"].values()])
        self.seconds, self.step = times.to_seconds(fine.time.values), fine.time.attrs[times.STEP]


class Search:
    """Finds the record's nearest days."""

    def __init__(self, record: Record, similarity: Similarity) -> None:
        self.record, self.similarity = record, similarity
        raised = self._raised(record.coarse)
        self.is_known = ~np.isnan(raised).all(axis=1, keepdims=True)
        self.centre = np.nanmean(np.where(self.is_known, raised, 0), axis=1, keepdims=True)
        self.width = np.nanstd(raised - self.centre, axis=(1, 2, 3), keepdims=True)
        self.projection = None
        self.places = self._places(record.coarse, record.seconds)
        if similarity.space == "ridge":
            self.projection = self._ridge(self.places)
            self.places = self.places @ self.projection

    def nearest(self, coarse: np.ndarray, seconds: np.ndarray, count: int) -> np.ndarray:
        """For each step of a stack, `count` days of the record from the nearest on."""
        places = self._places(coarse, seconds)
        distances = np.square(self.places).sum(axis=1) - 2 * places @ self.places.T
        distances[np.abs(seconds[:, None] - self.record.seconds) <= _APART_SECONDS] = np.inf
        return np.argsort(distances, axis=1, kind="stable")[:, :count]

    def _raised(self, coarse: np.ndarray) -> np.ndarray:
        raised, is_rain = coarse.astype(np.float64), self.record.is_rain
        raised[is_rain] **= self.similarity.power
        return raised

    def _places(self, coarse: np.ndarray, seconds: np.ndarray) -> np.ndarray:
        similarity, is_rain = self.similarity, self.record.is_rain
        scaled = (self._raised(coarse) - self.centre) / np.where(self.width > 0, self.width, np.inf)
        scaled[~is_rain] *= similarity.others if is_rain.any() else 1
        days = np.nan_to_num(scaled * self.is_known).swapaxes(0, 1).reshape(len(seconds), -1)
        before, own, after = days[times.neighbouring_steps(seconds, self.record.step)]
        features = np.hstack([own, similarity.neighbours * before, similarity.neighbours * after])
        return features if self.projection is None else features @ self.projection

    def _ridge(self, features: np.ndarray) -> np.ndarray:
        """The map from the features to the predicted fine fields, on an even choice of cells."""
        from sklearn.linear_model import Ridge

        fine = self.record.fine.reshape(len(features), -1)
        cells = np.flatnonzero(self.record.is_land)
        targets = fine[:, cells[:: -(-cells.size // _MAX_PREDICTED_CELLS)]] ** self.similarity.power
        targets = np.nan_to_num(targets - np.nanmean(targets, axis=0))
        return Ridge(self.similarity.penalty * len(features)).fit(features, targets).coef_.T


@dataclasses.dataclass(frozen=True, eq=False)
class Analogues:
    search: Search
    inputs: stacks.Variables
    outputs: stacks.Variables
    cells: xr.DataArray
    target: xr.DataArray
    step_start: int

    factor: ClassVar[int] = 1
    halo: ClassVar[int | None] = None
    time_factor: ClassVar[int] = 1
    time_halo: ClassVar[int] = 1

    @classmethod
    def of(cls, dataset: Dataset, settings: dict[str, Any]) -> Self:
        """The settings that are not given are chosen on the validation split. The test split is
        kept out of the record, unless the splits are only the default shares."""
        assert dataset.covariates is not None
        splits = ["training", "validation"] + ["test"] * (not dataset.has_own_splits)
        search = Search(Record(dataset, *splits), _tuned(dataset, settings))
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
        listed = ", ".join(f"{name} {value}" for name, value in settings.items())
        return f"analogues ({listed}; from {self.target.encoding['source']})"

    @property
    def step(self) -> int:
        return self.search.record.step

    def adapted_to(self, coarse: xr.DataArray) -> Self:
        times.require_step(coarse, self.search.record.step, "the analogues' record")
        seasons.require_seasons(coarse, self.search.record.months, "the analogues' record")
        require_same_units(coarse, self.inputs, "the analogues' record")
        return self

    def sample_core(self, coarse: np.ndarray, noise: Noise, core: Core) -> np.ndarray:
        (groups, places), record = np.divmod(noise.members, GROUP), self.search.record
        nearest = self.search.nearest(coarse, noise.times, len(record.fine))[core[0]]
        # Every member sees the same shuffle, so that no two of them are the same day.
        shared = dataclasses.replace(noise, members=np.zeros(1, int), times=noise.times[core[0]])
        shuffles = shared.normal(0, (1, 1, GROUP))[0, :, 0, 0].argsort(axis=1, kind="stable")
        ranks = (GROUP * groups + shuffles[:, places]) % nearest.shape[1]
        fine = record.fine[np.take_along_axis(nearest, ranks, axis=1).T]
        # A gap in an analogue is filled from the one a group further on, and so forth.
        for further in range(GROUP, nearest.shape[1], GROUP):
            if not (is_gap := np.isnan(fine) & record.is_land).any():
                break
            days = np.take_along_axis(nearest, (ranks + further) % nearest.shape[1], axis=1).T
            fine = np.where(is_gap, record.fine[days], fine)
        is_absent = np.isnan(coarse[:, core[0]]).all(axis=(2, 3)).any(axis=0)
        return np.where(is_absent[:, None, None], np.nan, fine)[None]


def _tuned(dataset: Dataset, settings: dict[str, Any]) -> Similarity:
    """The candidate whose ten analogues have the lowest CRPS on the validation split."""
    record, held_out = Record(dataset, "training"), Record(dataset, "validation")
    candidates = list(dict.fromkeys(with_changes(one, settings) for one in _candidates(record)))
    stride = -(-held_out.fine.size * GROUP // _MAX_SCORED_VALUES)

    def score(similarity: Similarity) -> float:
        nearest = Search(record, similarity).nearest(held_out.coarse, held_out.seconds, GROUP)
        return pointwise.crps(record.fine[nearest[::stride].T], held_out.fine[::stride])

    return min(candidates, key=score) if len(candidates) > 1 else candidates[0]


def _candidates(record: Record) -> Iterator[Similarity]:
    weights = (1.0,) if len(set(record.is_rain)) == 1 else (0.3, 1.0)
    for power, others in itertools.product((0.5, 0.75), weights):
        for neighbours in (0.0, 0.3, 0.6):
            yield Similarity("coarse", power, neighbours, others)
        for neighbours, penalty in itertools.product((0.5, 1.0), (0.03, 0.1, 0.3, 1.0)):
            yield Similarity("ridge", power, neighbours, others, penalty)
