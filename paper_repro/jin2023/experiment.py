"""The paper's experiment: leave a year out, downscale its forecasts, and score them."""

import functools
import sys
import time
from typing import Any

import numpy as np
import xarray as xr

import rainscalegan
from paper_repro import cache, runs
from paper_repro.options import Options
from rainscalegan.data import hindcasts, stacks, times
from rainscalegan.data.datasets import load_dataset
from rainscalegan.gan.registry import choose_recipe
from rainscalegan.runs.folder import RunFolder
from rainscalegan.verification import skill
from rainscalegan.verification.summary import with_common_gaps

BICUBIC, MAPPING, CLIMATOLOGY = "Bicubic", "Quantile mapping", "Climatology"
VDSR, VDSD, WITHOUT_HEIGHT, CRPS = "VDSR", "VDSD", "VDSD without height", "CRPS network"
PAPERS_METHODS = (BICUBIC, MAPPING, VDSR, VDSD)
DEFAULT_DATA = "synthetic-hindcast"

_NETWORKS: dict[str, tuple[str, dict[str, Any]]] = {
    VDSR: ("vdsr", {}),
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
# With fewer starts a year, two years are too little to judge by, and every year is left out once.
_MANY_STARTS = 4


class Experiment:
    def __init__(self, options: Options) -> None:
        options.require_no_run("jin2023 trains a model for each year that it leaves out")
        self.options, self.size = options, options.size or "small"
        self.dataset = load_dataset(options.data or DEFAULT_DATA)
        self.forecasts, years = (
            hindcasts.forecasts_of(self.dataset),
            hindcasts.years_of(self.dataset),
        )
        self.observed = hindcasts.observed(self.dataset)
        self.first_year, self.second_year = years[-1], years[-3]
        """The paper's 2012 and 2010."""
        has_many = np.unique(self.forecasts[times.INIT]).size >= _MANY_STARTS * len(years)
        self.years = [self.second_year, self.first_year] if has_many else years
        self.first_lead = int(times.leads(self.forecasts).min())
        has_height = len(self.forecasts) > 1
        self.methods = (*PAPERS_METHODS, *[WITHOUT_HEIGHT] * has_height, CRPS)
        self.run = functools.cache(self._run)
        self._results = cache.Results(options, self.dataset)
        if not (options.check or options.write_reference):
            print(
                "jin2023 trains what it needs first: a network for each method and held-out year. "
                "Finished ones are kept, and if it is stopped, the same command continues it.",
                file=sys.stderr,
            )

    def held_out(self, year: int) -> tuple[xr.DataArray, xr.DataArray]:
        """The stack of a year's forecasts that can be verified, and their observations."""
        own = self.forecasts.isel(time=hindcasts.start_years(self.forecasts) == year)
        steps, days = hindcasts.paired(own, self.observed)
        return own.isel(time=steps), self.observed.isel(time=days)

    def downscaled(self, method: str, year: int) -> tuple[np.ndarray, float]:
        """(member, time, y, x), and the seconds that it took."""
        forecasts = stacks.unstack(self.held_out(year)[0])
        if method in _NETWORKS:
            model = rainscalegan.load_model(self.run(method, year).path)
        else:
            forecasts = forecasts[["pr"]]
            model = rainscalegan.load_model(
                method.lower().replace(" ", "-"), calibrate=self.dataset
            )
        started = time.monotonic()
        fine = rainscalegan.downscale(forecasts, model, seed=self.options.seed)
        return fine.pr.values, time.monotonic() - started

    def scores(self, method: str, year: int) -> cache.Arrays:
        """(time, y, x) of each score and of the members' mean; and the seconds to downscale."""

        def compute() -> cache.Arrays:
            fine, seconds = self.downscaled(method, year)
            members, truth = with_common_gaps(fine, self.held_out(year)[1].values)
            extra = {
                "mean": members.mean(axis=0),
                "truth": truth,
                "members": np.array(len(members)),
            }
            return skill.cell_scores(members, truth) | extra | {"seconds": np.array(seconds)}

        run = self.run(method, year) if method in _NETWORKS else None
        return self._results.arrays(f"scores of {method} in {year}", compute, run)

    def record(self) -> dict[str, Any]:
        is_papers = (self.dataset.name, self.size) == ("access-s1-barra", "full")
        is_published, models = (
            is_papers and not self.options.settings,
            f"Networks: size {self.size}.",
        )
        return runs.stamped(
            self.options, self.dataset, self.size, models, is_published=is_published
        )

    def _run(self, method: str, year: int) -> RunFolder:
        name, changes = _NETWORKS[method]
        # The paper trains on the first seven leads. Without lead 0, none is better than another.
        leads = {"leads": "0,400"} if self.first_lead else {}
        if self.dataset.name == DEFAULT_DATA:
            # Chosen on validation data: its skill fades within those seven, and members would too.
            leads = {"leads": "0,0"}
        chosen = leads | changes | {"held_out_year": year, "seed": self.options.seed}
        recipe = choose_recipe(name, self.size, chosen | dict(self.options.settings))
        return cache.trained_run(self.dataset, recipe, self.options)
