"""The paper's experiment: each method restores ten-minute rain from coarse hours."""

import functools
from typing import Any

import numpy as np
import xarray as xr

import rainscalegan
from paper_repro import cache, runs
from paper_repro.options import Options
from rainscalegan.baselines.calibration import calibrate_rainfarm
from rainscalegan.baselines.in_time import InterpolatedInTime
from rainscalegan.data import stacks, times
from rainscalegan.data.datasets import load_dataset
from rainscalegan.gan.registry import choose_recipe
from rainscalegan.models.spategan.recipe import SpateRecipe
from rainscalegan.protocol import Method
from rainscalegan.runs.folder import RunFolder
from rainscalegan.verification.summary import with_common_gaps

GAN, RAINFARM, TRILINEAR = "spateGAN", "RainFARM calibrated", "Trilinear"
METHODS = (GAN, RAINFARM, TRILINEAR)
MEMBERS = 6
DEFAULT_DATA = "radar-sample-10min"
FACTOR, STEPS = SpateRecipe.factor, SpateRecipe.time_factor
# The paper sets lower rates to zero in all that it compares.
TRACE = 0.01

_MAX_TEST_CELLS = 2**25
_PAPERS_DATA = ("radklim-yw", "mrms", "rainfields3")


class Experiment:
    """On the test split; if that is long or has gaps, on its wettest unbroken part."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.dataset = load_dataset(options.data or DEFAULT_DATA)
        self.run = runs.run_for(options, self.dataset, "spategan", given=options.run, factor=FACTOR)
        runs.require_size(options, self.run)
        radar = self.dataset.wettest_period("test", STEPS, _MAX_TEST_CELLS)
        self.inputs = stacks.unstack(self.dataset.inputs_for(radar, FACTOR, STEPS))
        total = self.inputs.to_dataarray().sum("variable", skipna=False)
        self.coarse = total.assign_attrs(radar.attrs).rename("pr")
        self.truth = radar.copy(data=_without_traces(radar.values))
        self.results = cache.Results(options, self.dataset)

    def ensemble(self, method: str) -> xr.DataArray:
        def compute() -> cache.Arrays:
            given: Any = self.inputs if method == GAN else self.coarse
            members = 1 if method == TRILINEAR else MEMBERS
            fine = stacks.first(
                rainscalegan.downscale(
                    given, self.load(method), members=members, seed=self.options.seed
                )
            )
            totals = np.nanmean(fine.values, axis=(1, 2, 3), dtype=np.float64)
            return {
                "values": _without_traces(with_common_gaps(fine.values, self.truth.values)[0]),
                "model": np.array(fine.model),
                "water_error": np.abs(totals / np.nanmean(self.coarse, dtype=np.float64) - 1).max(),
            }

        stored = self.results.arrays(f"ensemble of {method}", compute, self.run_of(method))
        fine = xr.DataArray(stored["values"], self.truth.coords, ("member", *self.truth.dims), "pr")
        return fine.assign_attrs(
            model=str(stored["model"]), water_error=float(stored["water_error"])
        )

    def fields(self, name: str) -> np.ndarray:
        """(member, time, y, x) of a method, or of the truth as one member."""
        return self.truth.values[None] if name == "Truth" else self.ensemble(name).values

    def run_of(self, method: str) -> RunFolder | None:
        return self.run if method == GAN else None

    def load(self, method: str) -> Method:
        if method == RAINFARM:
            return InterpolatedInTime(calibrate_rainfarm(self.dataset, FACTOR, STEPS), STEPS)
        return rainscalegan.load_model(
            self.run.path if method == GAN else "trilinear", factor=FACTOR
        )

    @functools.cached_property
    def case_hour(self) -> int:
        """The coarse step with the most heavy rain."""
        heavy = np.nansum(self.truth.values**2, axis=(1, 2))
        return int(heavy.reshape(-1, STEPS).sum(axis=1).argmax())

    def case_steps(self, hours_around: int) -> slice:
        first = max(self.case_hour - hours_around, 0)
        return slice(
            first * STEPS, min((self.case_hour + hours_around + 1) * STEPS, len(self.truth))
        )

    def label(self, step: int) -> str:
        return times.label(self.truth.time.values[step])

    def record(self) -> dict[str, Any]:
        published = choose_recipe("spategan", "full", {"seed": self.run.recipe.seed})
        is_published = self.dataset.name in _PAPERS_DATA and self.run.recipe == published
        record = runs.record_of(
            self.options, self.dataset, {GAN: self.run}, is_published=is_published
        )
        if self.dataset.covariates is None:
            record["stamp"] = f"{record['stamp']} The input is coarsened radar, not ERA5."
        return record


def _without_traces(rain: np.ndarray) -> np.ndarray:
    return np.where(rain < TRACE, np.float32(0), rain)
