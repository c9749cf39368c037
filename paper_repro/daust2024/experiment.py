"""The thesis's experiments: train each setup when a script first asks for it, and draw from it."""

import dataclasses
import functools
import sys
import zlib
from typing import Any

import numpy as np
import xarray as xr

import rainscalegan
from paper_repro import cache
from paper_repro.daust2024.setups import LARGER_NORTHEAST, NORTHEAST, Setup
from paper_repro.daust2024.sources import DEFAULT_DATA, FACTOR, Sources
from paper_repro.options import Options
from rainscalegan.data import grids, stacks
from rainscalegan.data.synthetic import known
from rainscalegan.gan.recipe import Recipe
from rainscalegan.gan.registry import choose_recipe
from rainscalegan.protocol import Method
from rainscalegan.runs.folder import RunFolder
from rainscalegan.verification.distributions import cell_ks
from rainscalegan.verification.summary import with_common_gaps

KNOWN_DRAWS = 500
EXAMPLE_CELL = (5, 5)

_NOTICES = {
    "small": "up to 36 small models, which takes about an hour on two cores",
    "full": "up to 36 models at full size, which takes days each on a GPU",
}


@dataclasses.dataclass(frozen=True)
class Counts:
    """How much is drawn from a model. Those of `full` are the thesis's."""

    ensemble_cells: int
    members: int
    example_members: int
    series_steps: int


_COUNTS = {"small": Counts(2**18, 24, 100, 700), "full": Counts(100 * 128**2, 96, 500, 3000)}


class Experiment:
    def __init__(self, options: Options) -> None:
        options.require_no_run("daust2024 compares many models")
        self.options, self.size = options, options.size or "small"
        self.counts = _COUNTS[self.size]
        self.sources = Sources(options.data or DEFAULT_DATA, self.size)
        self.models_used: set[Setup] = set()
        self._runs: dict[Setup, RunFolder] = {}
        self._load = functools.cache(lambda setup: rainscalegan.load_model(self.run(setup).path))
        self._kept = functools.lru_cache(maxsize=40 if self.size == "small" else 4)(self._downscale)
        if not (options.check or options.write_reference):
            print(
                f"daust2024 trains what it needs first: {_NOTICES[self.size]}. Finished models are "
                "kept, and if it is stopped, the same command continues it.",
                file=sys.stderr,
            )

    def recipe(self, setup: Setup) -> Recipe:
        changes = {"model": setup.model, "seed": self.options.seed} | dict(setup.changes)
        if self.size == "small":
            changes["epochs"] = setup.small_epochs
        return choose_recipe("stochastic", self.size, changes | dict(self.options.settings))

    def run(self, setup: Setup) -> RunFolder:
        if setup not in self._runs:
            dataset = self.sources.dataset(setup)
            self._runs[setup] = cache.trained_run(dataset, self.recipe(setup), self.options)
        self.models_used.add(setup)
        return self._runs[setup]

    def model(self, setup: Setup) -> Method:
        self.run(setup)
        return self._load(setup)

    def truth(self, setup: Setup, variable: str) -> xr.DataArray:
        """The test fields; of the larger northeast, their part in the northeast itself."""
        data = NORTHEAST if setup.data == LARGER_NORTHEAST else setup.data
        test = stacks.stack(self.sources.whole(data).samples("test"))
        return stacks.unstack(stacks.select(test, [variable]))[variable]

    def coarse(self, setup: Setup) -> xr.Dataset:
        dataset = self.sources.dataset(setup)
        return stacks.unstack(dataset.inputs_for(dataset.samples("test"), FACTOR))

    def ensemble(self, setup: Setup, variable: str) -> tuple[xr.DataArray, xr.DataArray]:
        """Members and truth, for test fields spread over the period."""
        truth = self.truth(setup, variable)
        count = self.counts.ensemble_cells // truth[0].size
        return self.members(setup, variable, _spread(len(truth), count), self.counts.members)

    def series(self, setup: Setup, variable: str) -> tuple[xr.DataArray, xr.DataArray]:
        """One member and the truth, for many test fields."""
        steps = _spread(len(self.truth(setup, variable)), self.counts.series_steps)
        members, truth = self.members(setup, variable, steps, 1)
        return members[0], truth

    def members(
        self, setup: Setup, variable: str, steps: tuple[int, ...], count: int
    ) -> tuple[xr.DataArray, xr.DataArray]:
        self.run(setup)
        truth = self.truth(setup, variable)[list(steps)]
        distinct, places = np.unique(steps, return_inverse=True)
        fine = self._kept(setup, tuple(distinct.tolist()), count)[variable].isel(time=places)
        fine = grids.on_grid_of(fine, truth)
        members, true = with_common_gaps(fine.values, truth.values)
        return fine.copy(data=members), truth.copy(data=true)

    def at_quantiles(self, setup: Setup, variable: str, shares: list[float]) -> tuple[int, ...]:
        """The test steps whose domain means lie at these quantiles. Dry ones do not count."""
        truth = self.truth(setup, variable)
        means = truth.mean(grids.spatial_dims(truth)).values
        order = [step for step in means.argsort() if variable != "pr" or means[step] > 0]
        return tuple(int(order[round(share * (len(order) - 1))]) for share in shares)

    def against_known(self, setup: Setup, *, is_mean_input: bool = True) -> cache.Arrays:
        """Draws for one coarse field beside true draws: each cell's KS, and one cell's values.

        The coarse field is the true draws' mean, or else that of the first of them.
        """

        def compute() -> cache.Arrays:
            true = self.sources.true_draws(setup.data, KNOWN_DRAWS, self.options.seed)
            given = true.mean(axis=0, keepdims=True) if is_mean_input else true[:1]
            coarse = rainscalegan.coarsen(known.as_variable(given, setup.data), factor=FACTOR)
            fine = rainscalegan.downscale(
                coarse, self.model(setup), members=KNOWN_DRAWS, seed=self.options.seed
            )
            drawn, cell = fine.r.values[:, 0], (slice(None), *EXAMPLE_CELL)
            return {"ks": cell_ks(drawn, true), "drawn": drawn[cell], "true": true[cell]}

        key = "known", setup, is_mean_input, self.options.seed, self.run(setup).fingerprint()
        return cache.cached(key, compute, refresh=self.options.check)

    def record(self) -> dict[str, Any]:
        """Where the results that were just asked for came from."""
        runs = [self.run(setup) for setup in sorted(self.models_used, key=repr)]
        self.models_used.clear()
        sources = {run.provenance["data"]: run.provenance["credit"] for run in runs}
        data = "; ".join(name + f" ({credit})" * bool(credit) for name, credit in sources.items())
        steps = sorted({int(run.read_history()[-1]["steps"]) for run in runs})
        models = f"Models: size {self.size}, {' or '.join(map(str, steps))} steps. " * bool(runs)
        southwest = self.options.data or DEFAULT_DATA
        is_published = (southwest, self.size) == ("wrf-southwest", "full")
        return {
            "data": southwest,
            "size": self.size,
            "seed": self.options.seed,
            "stamp": f"Data: {data or southwest}. {models}Seed {self.options.seed}."
            + " Not the thesis's experiment." * (not is_published or bool(self.options.settings)),
        }

    def _downscale(self, setup: Setup, steps: tuple[int, ...], members: int) -> xr.Dataset:
        # Models of different variables must not share their noise, or they would seem coupled.
        seed = (self.options.seed + zlib.crc32(repr(setup.targets).encode())) % 2**31
        coarse = self.coarse(setup).isel(time=list(steps))
        return rainscalegan.downscale(coarse, self.model(setup), members=members, seed=seed)


def _spread(length: int, count: int) -> tuple[int, ...]:
    return tuple(
        np.linspace(0, length - 1, min(length, max(count, 1))).round().astype(int).tolist()
    )
