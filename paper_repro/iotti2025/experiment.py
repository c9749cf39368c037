"""The paper's experiment: coarsen the test fields, and let each method restore them."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

import rainscalegan
from paper_repro import cache, runs
from paper_repro.options import Options
from rainscalegan.baselines.calibration import calibrate_rainfarm
from rainscalegan.data import grids, times
from rainscalegan.data.datasets import load_dataset
from rainscalegan.data.units import pretty
from rainscalegan.gan.registry import choose_recipe
from rainscalegan.protocol import Method
from rainscalegan.runs.folder import RunFolder
from rainscalegan.verification.summary import with_common_gaps

GAN, RAINFARM, CALIBRATED = "RainScaleGAN", "RainFARM", "RainFARM calibrated"
BICUBIC, CONSERVING = "Bicubic", "Conserving"
ENSEMBLES = (GAN, RAINFARM, CALIBRATED)
MEMBERS = 10
DEFAULT_DATA = "radar-sample"


class Experiment:
    """Results are computed when a script first asks for them, and cached."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.dataset = load_dataset(options.data or DEFAULT_DATA)
        self.truth = self.dataset.samples("test")
        self.units = pretty(self.truth.units)
        self.models_used: set[str] = set()
        self.run = runs.run_for(
            options, self.dataset, "paper", given=options.run, factor=self.dataset.rules.factor
        )
        runs.require_size(options, self.run)
        self.factor = self.run.recipe.factor
        self.coarse = rainscalegan.coarsen(self.truth, factor=self.factor)
        self._results = cache.Results(options, self.dataset, self.factor)

    @functools.cached_property
    def conserving_run(self) -> RunFolder:
        return runs.run_for(
            self.options,
            self.dataset,
            "conserving",
            given=self.options.conserving_run,
            factor=self.factor,
        )

    @property
    def history(self) -> dict[str, np.ndarray]:
        rows = self.run.read_history()
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def ensemble(self, method: str) -> xr.DataArray:
        """(member, time, y, x) for the test fields, missing where the truth is."""

        def compute() -> cache.Arrays:
            members = 1 if method == BICUBIC else MEMBERS
            fine = rainscalegan.downscale(
                self.coarse, self._load(method), members=members, seed=self.options.seed
            )
            return {
                "values": with_common_gaps(fine.values, self.truth.values)[0],
                "model": np.array(fine.model),
            }

        stored = self._results.arrays(f"ensemble of {method}", compute, self._use(method))
        fine = xr.DataArray(stored["values"], self.truth.coords, ("member", *self.truth.dims), "pr")
        return fine.assign_attrs(
            units=self.truth.units, model=str(stored["model"]), factor=self.factor
        )

    def scores(self, method: str) -> dict[str, float]:
        """The single numbers of `rainscalegan.evaluate`."""

        def compute() -> dict[str, float]:
            result = rainscalegan.evaluate(self.ensemble(method), self.truth)
            return {str(name): float(score) for name, score in result.items() if not score.ndim}

        return self.remember(f"scores of {method}", compute, method)

    def remember(self, name: str, compute: Callable[[], Any], method: str = GAN) -> Any:
        """Cache a result, which JSON can hold, of the baselines and `method`."""
        return self._results.plain(name, compute, self._use(method))

    def wettest(self, count: int) -> list[int]:
        """The wettest test field from each of `count` equal parts of the period."""
        means = self.truth.mean(grids.spatial_dims(self.truth)).values
        parts = np.array_split(np.arange(means.size), min(count, means.size))
        return [int(part[means[part].argmax()]) for part in parts]

    def label(self, index: int) -> str:
        return times.label(self.truth.time.values[index]).removesuffix(
            " 00:00" if "day" in self.units else ""
        )

    def record(self) -> dict[str, Any]:
        """Where the results that were just asked for came from."""
        used = {GAN: self.run} | (
            {CONSERVING: self.conserving_run} if CONSERVING in self.models_used else {}
        )
        self.models_used.clear()
        published = choose_recipe("paper", "full", {"seed": self.run.recipe.seed})
        is_published = self.dataset.name == "era5-alps" and self.run.recipe == published
        return runs.record_of(self.options, self.dataset, used, is_published=is_published)

    def _use(self, method: str) -> RunFolder | None:
        self.models_used.add(method)
        return self._run_of(method)

    def _run_of(self, method: str) -> RunFolder | None:
        return self.run if method == GAN else self.conserving_run if method == CONSERVING else None

    def _load(self, method: str) -> Method:
        if method == CALIBRATED:
            return calibrate_rainfarm(self.dataset, self.factor)
        run = self._run_of(method)
        return rainscalegan.load_model(run.path if run else method.lower(), factor=self.factor)
