"""The paper's experiment: leave a year out, downscale its forecasts, and score them."""

import functools
from typing import Any

import numpy as np
import xarray as xr

import rainscalegan
from paper_repro import cache, runs
from paper_repro.options import Options
from paper_repro.outputs import CannotServe
from paper_repro.trials import BICUBIC, NOTHING
from rainscalegan.datasets import hindcasts
from rainscalegan.datasets.dataset import Dataset, load_dataset
from rainscalegan.fields import stacks, times
from rainscalegan.recipes.recipe import Recipe
from rainscalegan.recipes.registry import choose_recipe
from rainscalegan.runs.folder import RunFolder

MAPPING = "Quantile mapping"
VDSR, VDSD, WITHOUT_HEIGHT, CRPS = "VDSR", "VDSD", "VDSD without height", "CRPS network"
RCAN, ESRGAN = "RCAN", "ESRGAN"
PAPERS_METHODS = (BICUBIC, MAPPING, VDSR, VDSD)
DEFAULT_DATA = "synthetic-hindcast"
DEEP = {layers: f"VDSR of {layers} layers" for layers in (8, 12, 15, 18, 30, 36)}
"""The depths of section 3.2."""

_NETWORKS: dict[str, tuple[str, dict[str, Any]]] = {
    VDSR: ("vdsr", {}),
    **{name: ("vdsr", {"depth": layers}) for layers, name in DEEP.items()},
    RCAN: ("rcan", {}),
    ESRGAN: ("esrgan", {}),
    VDSD: ("vdsd", {}),
    WITHOUT_HEIGHT: ("vdsd", {"predictors": "none"}),
    CRPS: (
        "vdsd",
        {
            "loss": "crps",
            "leads": "0,400",
            "square_roots": True,
            "knows_place_and_lead": True,
            "batch_size": 8,
        },
    ),
}
# At size small each recipe has a schedule of its own, and those of the paper must share one here.
# Of the rates 1e-4, 3e-4 and 1e-3, this had the best validation CRPS, summed over VDSR and VDSD.
_ONE_SCHEDULE = {"epochs": 15, "steps_per_epoch": 20, "learning_rate": 3e-4}
# With fewer starts a year, two years are too little to judge by, and every year is left out once.
_MANY_STARTS = 4


class Experiment:
    def __init__(self, options: Options) -> None:
        options.require_no_run("jin2023 trains a model for each year that it leaves out")
        self.options, self.size = options, options.size or "small"
        self.dataset = load_dataset(options.data or DEFAULT_DATA)
        self.forecasts = hindcasts.forecasts_of(self.dataset)
        self.observed, years = hindcasts.observed(self.dataset), hindcasts.years_of(self.dataset)
        self.validation_year, self.last_year = years[-2:]
        self.is_pooled = np.unique(self.forecasts[times.INIT]).size < _MANY_STARTS * len(years)
        self.years = years if self.is_pooled else [years[-3], years[-1]]
        """Those that are left out. The paper's are 2010 and 2012."""
        self.first_lead = int(times.leads(self.forecasts).min())
        has_height = len(self.forecasts) > 1
        variants = [WITHOUT_HEIGHT, CRPS] if has_height else [CRPS]
        self.methods = (*PAPERS_METHODS, *variants)
        is_papers = (self.dataset.name, self.size) == ("access-s1-barra", "full")
        self.is_published = is_papers and not options.changes_models
        self.results = cache.Results(options, self.dataset)
        self._usage, self._source = runs.Usage(), self.dataset
        self._trained = functools.cache(self._train)
        self._baseline = functools.cache(
            lambda name: rainscalegan.load_model(name, calibrate=self.dataset)
        )

    def shown_years(self, *, is_second: bool = False) -> list[int]:
        """What stands for the paper's 2012, or else its 2010."""
        if self.is_pooled and is_second:
            raise CannotServe("with so few starts a year, Figures 3 to 5 pool all the years")
        return self.years if self.is_pooled else [self.years[not is_second]]

    def held_out(self, year: int) -> tuple[xr.DataArray, xr.DataArray]:
        """The stack of a year's forecasts that can be verified, and their observations."""
        own = self.forecasts.isel(time=hindcasts.start_years(self.forecasts) == year)
        steps, days = hindcasts.paired(own, self.observed)
        return own.isel(time=steps), self.observed.isel(time=days)

    def run(self, method: str, year: int, repeat: int = 0) -> RunFolder | None:
        """The network that has not seen the year. A baseline has none."""
        if method not in _NETWORKS:
            return None
        return self._usage.note(method, (repeat, year), self._trained(method, year, repeat))

    def with_predictors(self, dataset: Dataset, predictors: str) -> RunFolder:
        self._source = dataset
        recipe = self._recipe(VDSD, self.last_year, 0, is_shared=False)
        recipe = recipe.changed({"predictors": predictors})
        return self._usage.note(VDSD, predictors, cache.trained_run(dataset, recipe, self.options))

    def downscaled(self, method: str, year: int, run: RunFolder | None) -> xr.DataArray:
        """The year's lazy (member, time, y, x). A baseline leaves out all that it is given."""
        forecasts = stacks.unstack(self.held_out(year)[0]).chunk()
        if run:
            return rainscalegan.downscale(forecasts, rainscalegan.load_model(run.path)).pr
        name = (BICUBIC if method == NOTHING else method).lower().replace(" ", "-")
        fine = rainscalegan.downscale(
            forecasts[["pr"]], self._baseline(name), seed=self.options.noise()
        )
        return fine.pr[:1] * 0 if method == NOTHING else fine.pr

    def record(self) -> dict[str, Any]:
        used, source, self._source = self._usage.take(), self._source, self.dataset
        every = [run for own in used.values() for run in own]
        models = f"Networks: size {self.size}, {runs.steps_of(every)}." if every else ""
        record = runs.stamped(
            self.options, [source], self.size, models, is_published=self.is_published
        )
        return record | runs.weights_of(used)

    def _recipe(self, method: str, year: int, repeat: int, *, is_shared: bool = True) -> Recipe:
        name, changes = _NETWORKS[method]
        # The paper trains on the first seven leads. Without lead 0, none is better than another.
        chosen: dict[str, Any] = {"leads": "0,400"} if self.first_lead else {}
        if self.dataset.name == DEFAULT_DATA:
            # Chosen on validation data: its skill fades within those seven, and members would too.
            chosen = {"leads": "0,0"}
        if self.size == "small" and is_shared and method != CRPS:
            chosen |= _ONE_SCHEDULE
        chosen |= changes | {"held_out_year": year} | self.options.changes(repeat)
        return choose_recipe(name, self.size, chosen)

    def _train(self, method: str, year: int, repeat: int) -> RunFolder:
        return cache.trained_run(self.dataset, self._recipe(method, year, repeat), self.options)
