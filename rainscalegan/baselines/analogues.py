"""Analogues: each member is the observed field of a past day whose coarse weather was similar."""

import dataclasses
import itertools
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from rainscalegan.baselines.analogue_correction import MAX_RECORD_VALUES, corrected_search
from rainscalegan.baselines.analogue_search import Features, Record, Search, Similarity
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

_MAX_SCORED_VALUES = 2**22


@dataclasses.dataclass(frozen=True, eq=False)
class Analogues:
    search: Search
    inputs: stacks.Variables
    outputs: stacks.Variables
    cells: xr.DataArray
    target: xr.DataArray
    step_start: int
    year_seconds: float = 0.0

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
