"""The trained copula network, alone or mixed with analogues, whose errors differ from its own."""

import dataclasses
import json
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import xarray as xr

from rainscalegan.baselines.analogues import (
    APART_SECONDS,
    GROUP,
    MAX_RECORD_VALUES,
    CorrectedSearch,
    Record,
    Similarity,
    seasonal_factors,
    tuned,
    values_in,
)
from rainscalegan.baselines.downscaler import Core
from rainscalegan.datasets.dataset import Dataset
from rainscalegan.fields import seasons, times
from rainscalegan.fields.units import require_same_units
from rainscalegan.recipes.encoding import Encoding, channels_last
from rainscalegan.recipes.trained_model import TrainedModel
from rainscalegan.utils.errors import notify
from rainscalegan.utils.noise import Noise
from rainscalegan.utils.settings import with_changes

POOL = 50
"""An analogue is any of this many nearest days, or of the nearest quarter of a short record."""

_SPLITS = "training", "validation"
# The network's noise has the first streams.
_STREAMS = 100, 101, 102


@dataclasses.dataclass(frozen=True, eq=False)
class CopulaNetwork(TrainedModel):
    """Predictors on the model's coarse cells → rain on the observations' grid."""

    target: xr.DataArray = dataclasses.field(init=False)
    year_seconds: float = 0.0

    time_halo = 1

    def adapted_to(self, coarse: xr.DataArray) -> Self:
        times.require_step(coarse, self.encoding.step_seconds, self.name)
        seasons.require_seasons(coarse, self.encoding.months, self.name)
        require_same_units(coarse, self.inputs, self.name)
        return dataclasses.replace(self, year_seconds=times.year_seconds(coarse))

    def sample_core(self, coarse: np.ndarray, noise: Noise, core: Core) -> np.ndarray:
        assert self.encoding.step_seconds and self.cells is not None
        neighbours = times.neighbouring_steps(noise.times, self.encoding.step_seconds)[:, core[0]]
        noise = dataclasses.replace(noise, times=noise.times[core[0]])
        condition = {
            "coarse": predictors(self.encoding, coarse, neighbours),
            "season": season(noise.times, self.year_seconds),
        }
        shapes = self.generate.noise_shapes(coarse.shape[-2:])
        draws = [noise.normal(stream, one).reshape(-1, *one) for stream, one in enumerate(shapes)]
        rain = self.generate(condition, draws) * np.float32(self.encoding.fine.width[0] ** 2)
        rain = rain.reshape(1, len(noise.members), -1, *self.target.shape)
        is_absent = np.isnan(coarse[:, core[0]]).all(axis=(2, 3)).any(axis=0)
        return np.where(is_absent[:, None, None] | np.isnan(self.target.values), np.nan, rain)


def fit_record(dataset: Dataset) -> dict[str, np.ndarray]:
    """Return the record with its search's settings, or nothing if it is too large or too short."""
    if (size := values_in(dataset, *_SPLITS)) > MAX_RECORD_VALUES:
        return _without_analogues(
            f"{dataset.name} and its predictors have {size:,} values, and a run holds at most "
            f"{MAX_RECORD_VALUES:,} as analogues",
            "Crop them with `rainscalegan prepare`",
        )
    record = Record.of(dataset, *_SPLITS)
    if len(record.fine) < (least := POOL + 2 * APART_SECONDS // record.step):
        return _without_analogues(
            f"{dataset.name} has {len(record.fine)} fitting steps, and analogues need {least}",
            "Give a longer period",
        )
    similarity = tuned(dataset, {"space": "ridge", "corrected": True})
    pool = min(POOL, len(record.fine) // 4)
    stored = {one.name: getattr(record, one.name) for one in dataclasses.fields(record)} | {
        "similarity": json.dumps(dataclasses.asdict(similarity)),
        "pool": pool,
        "factors": seasonal_factors(record, similarity, pool),
    }
    return {name: np.asarray(value) for name, value in stored.items()}


def _without_analogues(cause: str, remedy: str) -> dict[str, np.ndarray]:
    notify(f"{cause}, so the run is the network alone. {remedy}, or --set analogue_share=0.")
    return {}


@dataclasses.dataclass(frozen=True, eq=False)
class Mixture(TrainedModel):
    """Each member of each step is an analogue, or else the network's field."""

    target: xr.DataArray = dataclasses.field(init=False)
    network: CopulaNetwork
    search: CorrectedSearch
    pool: int
    share: float
    year_seconds: float = 0.0

    time_halo = 1

    @classmethod
    def of(cls, network: CopulaNetwork, stored: Mapping[str, np.ndarray], share: float) -> Self:
        """Join a network and what `fit_record` gave. Raises `ValueError` if they do not fit."""
        parts: dict[str, Any] = {
            one.name: stored[one.name][()] for one in dataclasses.fields(Record)
        }
        record, pool = Record(**parts), int(stored["pool"])
        assert network.cells is not None
        steps = len(record.seconds)
        shapes = (len(network.inputs), steps, *network.cells.shape), (steps, *network.target.shape)
        if (record.coarse.shape, record.fine.shape) != shapes or not 0 < pool <= steps:
            raise ValueError("its arrays do not fit the model's grids")
        similarity = with_changes(Similarity(), json.loads(str(stored["similarity"])))
        search = CorrectedSearch(record, similarity, stored["factors"])
        name = f"{network.name} with {share:.0%} analogues"
        return cls(name, network.encoding, network.generate, network, search, pool, share)

    def adapted_to(self, coarse: xr.DataArray) -> Self:
        network = self.network.adapted_to(coarse)
        return dataclasses.replace(self, network=network, year_seconds=times.year_seconds(coarse))

    def sample_core(self, coarse: np.ndarray, noise: Noise, core: Core) -> np.ndarray:
        fine, search = self.network.sample_core(coarse, noise, core), self.search
        steps = search.steps(coarse, noise.times, self.year_seconds)[core[0]]
        # In this order, noise that persists gives errors that persist.
        nearest = search.from_dry_to_wet(steps, search.nearest(steps, self.pool))
        noise = dataclasses.replace(noise, times=steps.seconds)
        for member, number in zip(fine[0], noise.members, strict=True):
            is_analogue, draws = self._draws(noise, number)
            if not is_analogue.any():
                continue
            ranks = (self.pool * draws[is_analogue, None]).astype(int) + np.arange(self.pool)
            choices = np.take_along_axis(nearest[is_analogue], ranks % self.pool, axis=1)
            analogues, own = search.filled_fields(steps[is_analogue], choices), member[is_analogue]
            # The network's field says which cells are missing, and fills those that no day has.
            member[is_analogue] = np.where(np.isnan(analogues + own), own, analogues)
        return fine

    def _draws(self, noise: Noise, member: int) -> tuple[np.ndarray, np.ndarray]:
        """For each step, whether the member is an analogue, and its uniform place in the pool.

        Each group of ten members has the share of analogues, spread evenly from dry to wet. So
        no two are the same day, and a small ensemble covers the pool as the baseline's does.
        """
        group, own = divmod(member, GROUP)
        noise = dataclasses.replace(noise, members=GROUP * group + np.arange(GROUP))
        kinds, days, offsets = (noise.uniform(one, (1, 1))[..., 0, 0] for one in _STREAMS)
        is_analogue = _ranks(kinds) + offsets[0] < GROUP * self.share
        places = _ranks(np.where(is_analogue, days, 1))[own] + offsets[1]
        return is_analogue[own], places / np.maximum(is_analogue.sum(axis=0), 1)


def _ranks(draws: np.ndarray) -> np.ndarray:
    return draws.argsort(axis=0, kind="stable").argsort(axis=0)


def predictors(encoding: Encoding, coarse: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    """(step, y, x, channel): each variable at the step before, the step itself and the next."""
    return channels_last(
        np.concatenate([encoding.coarse.scale(coarse[:, at]) for at in neighbours])
    )


def season(seconds: np.ndarray, year_seconds: float) -> np.ndarray:
    """The time of year as a point on a circle, (step, 2)."""
    angle = 2 * np.pi * (seconds / year_seconds % 1)
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1).astype(np.float32)
