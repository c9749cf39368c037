"""The thesis's experiments: train each setup when a script first asks for it, and draw from it."""

import dataclasses
import functools
import zlib
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import xarray as xr

import rainscalegan
from paper_repro import cache, runs
from paper_repro.daust2024.setups import LARGER_NORTHEAST, NORTHEAST, Setup
from paper_repro.daust2024.sources import DEFAULT_DATA, PAPERS_DATA, Sources
from paper_repro.options import Options
from paper_repro.outputs import CannotServe
from rainscalegan.baselines.downscaler import Downscaler
from rainscalegan.fields import grids, stacks
from rainscalegan.recipes.recipe import Recipe
from rainscalegan.recipes.registry import choose_recipe
from rainscalegan.runs.folder import RunFolder
from rainscalegan.verification.summary import with_common_gaps

Pair = tuple[xr.DataArray, xr.DataArray]


@dataclasses.dataclass(frozen=True)
class Counts:
    """How much is drawn from a model. Those of `full` are the thesis's."""

    ensemble_cells: int
    members: int
    example_members: int
    series_steps: int
    known_draws: int


_COUNTS = {
    "small": Counts(2**19, 16, 100, 700, 200),
    "full": Counts(100 * 128**2, 96, 500, 3000, 500),
}


class Experiment:
    def __init__(self, options: Options) -> None:
        options.require_no_run("daust2024 compares many models")
        self.options, self.size = options, options.size or "small"
        self.counts = _COUNTS[self.size]
        self.sources = Sources(options.data or DEFAULT_DATA, self.size)
        is_papers = (options.data, self.size) == (PAPERS_DATA, "full")
        self.is_published = is_papers and not options.changes_models
        self._usage = runs.Usage()
        self._trained = functools.cache(self._train)
        self._load = functools.lru_cache(maxsize=40)(rainscalegan.load_model)
        self._kept = functools.lru_cache(maxsize=40 if self.size == "small" else 4)(self._downscale)
        self.results = cache.Results(options, None, options.seed)

    def recipe(self, setup: Setup, repeat: int = 0) -> Recipe:
        changes = {"model": setup.model} | dict(setup.changes)
        if self.size == "small":
            changes |= setup.when_small
        return choose_recipe("stochastic", self.size, changes | self.options.changes(repeat))

    def run(self, setup: Setup, repeat: int = 0) -> RunFolder:
        run = self._trained(setup, repeat)
        self.sources.used.add(setup.data)
        return self._usage.note(setup.name, repeat, run)

    def model(self, setup: Setup, repeat: int = 0) -> Downscaler:
        return self._load(self.run(setup, repeat).path)

    def remember(
        self, name: str, setups: Sequence[Setup], repeat: int, compute: Callable[[], cache.Arrays]
    ) -> cache.Arrays:
        """A measurement of these models, made once."""
        used = (self.run(setup, repeat) for setup in setups)
        return self.results.measurements("daust2024", f"{name} {setups} {repeat}", compute, *used)

    def truth(self, setup: Setup, variable: str, split: str = "test") -> xr.DataArray:
        """A split's fields; of the larger northeast, their part in the northeast itself."""
        self.sources.require(setup)
        data = NORTHEAST if setup.data == LARGER_NORTHEAST else setup.data
        fields = stacks.stack(self.sources.whole(data).samples(split))
        return stacks.unstack(stacks.select(fields, [variable]))[variable]

    def coarse(self, setup: Setup) -> xr.Dataset:
        dataset = self.sources.dataset(setup)
        return stacks.unstack(dataset.inputs_for(dataset.samples("test"), setup.factor))

    def ensemble_steps(self, setup: Setup, variable: str) -> tuple[int, ...]:
        count = self.counts.ensemble_cells // self.truth(setup, variable)[0].size
        return _spread(self._scored(setup, variable), count)

    def ensemble(self, setup: Setup, variable: str, repeat: int = 0) -> Pair:
        """Members and truth, for test fields spread over the period."""
        steps = self.ensemble_steps(setup, variable)
        return self.members(setup, variable, steps, self.counts.members, repeat)

    def series(self, setup: Setup, variable: str) -> Pair:
        """One member and the truth, for many test fields."""
        steps = _spread(self._scored(setup, variable), self.counts.series_steps)
        members, truth = self.members(setup, variable, steps, 1)
        return members[0], truth

    def members(
        self, setup: Setup, variable: str, steps: tuple[int, ...], count: int, repeat: int = 0
    ) -> Pair:
        self.run(setup, repeat)
        truth = self.truth(setup, variable)[list(steps)]
        distinct, places = np.unique(steps, return_inverse=True)
        fine = self._kept(setup, tuple(distinct.tolist()), count, repeat)[variable]
        fine = grids.on_grid_of(fine.isel(time=places), truth)
        members, true = with_common_gaps(fine.values, truth.values)
        return fine.copy(data=members), truth.copy(data=true)

    def at_quantiles(self, setup: Setup, variable: str, shares: list[float]) -> tuple[int, ...]:
        """The scored steps whose domain means lie at these quantiles."""
        truth, steps = self.truth(setup, variable), self._scored(setup, variable)
        order = steps[truth.mean(grids.spatial_dims(truth)).values[steps].argsort()]
        return tuple(int(order[round(share * (len(order) - 1))]) for share in shares)

    def record(self) -> dict[str, Any]:
        """Where the results that were just asked for came from."""
        used = self._usage.take()
        datasets = [self.sources.whole(data) for data in sorted(self.sources.used)]
        self.sources.used.clear()
        models = _models_in_words(self.size, used) if used else ""
        record = runs.stamped(
            self.options, datasets, self.size, models, is_published=self.is_published
        )
        return record | runs.weights_of(used)

    def _train(self, setup: Setup, repeat: int) -> RunFolder:
        dataset = self.sources.dataset(setup)
        return cache.trained_run(dataset, self.recipe(setup, repeat), self.options)

    def _scored(self, setup: Setup, variable: str) -> np.ndarray:
        """The test steps. As in the thesis, those without rain do not count for rain."""
        truth = self.truth(setup, variable)
        if variable != "pr":
            return np.arange(len(truth))
        if not (steps := np.flatnonzero(truth.max(grids.spatial_dims(truth)) > 0)).size:
            raise CannotServe(f"the test period of {self.sources.whole(setup.data).name} is dry")
        return steps

    def _downscale(
        self, setup: Setup, steps: tuple[int, ...], members: int, repeat: int
    ) -> xr.Dataset:
        # Models of different variables must not share their noise, or they would seem coupled.
        seed = (self.options.noise(repeat) + zlib.crc32(repr(setup.targets).encode())) % 2**31
        coarse = self.coarse(setup).isel(time=list(steps))
        return rainscalegan.downscale(coarse, self.model(setup, repeat), members=members, seed=seed)


def _models_in_words(size: str, used: runs.Used) -> str:
    every = [run for own in used.values() for run in own]
    encodings = [run.encoding for run in every]
    inputs = dict.fromkeys(
        name for one in encodings for name in (*(one.inputs or ()), *one.static_fields)
    )
    seeds = max(map(len, used.values()))
    repeats = f", up to {seeds} seeds" if seeds > 1 else ""
    return f"Models: size {size}, {runs.steps_of(every)}{repeats}. Inputs: {', '.join(inputs)}."


def _spread(steps: np.ndarray, count: int) -> tuple[int, ...]:
    places = np.linspace(0, len(steps) - 1, min(len(steps), max(count, 1))).round().astype(int)
    return tuple(steps[places].tolist())
