"""The paper's experiment: coarsen the test fields, and let each method restore them."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

import rainscalegan
from paper_repro import cache, runs
from paper_repro.options import Options
from paper_repro.trials import BICUBIC
from rainscalegan.baselines.calibration import calibrate_rainfarm
from rainscalegan.baselines.downscaler import Downscaler
from rainscalegan.datasets.dataset import load_dataset
from rainscalegan.fields import grids, times
from rainscalegan.fields.units import pretty
from rainscalegan.runs.folder import RunFolder
from rainscalegan.verification.summary import with_common_gaps

GAN, RAINFARM, CALIBRATED = "RainScaleGAN", "RainFARM", "RainFARM calibrated"
CONSERVING, SMALL = "Conserving", "RainScaleGAN, size small"
ENSEMBLES = (GAN, RAINFARM, CALIBRATED)
MEMBERS = 10
DEFAULT_DATA = "radar-sample"
REMEDIES = {f"{GAN} with CRPS": {"crps_weight": 50.0}}
"""Our changes to the paper's recipe, against too narrow an ensemble."""

# Its fields are few and small. These lengths and sizes were chosen on its validation years.
_SMALL_ON_RACMO: dict[str, dict[str, Any]] = {
    "paper": {"epochs": 8, "steps_per_epoch": 500, "scored_cells": 2**18},
    "conserving": {
        **{"epochs": 4, "steps_per_epoch": 1000, "scored_cells": 2**18},
        **{"width": 32, "depth": 2, "blended_share": 0.5, "critic_updates": 0},
    },
}


class Experiment:
    """Results are computed when a script first asks for them, and cached."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.dataset = load_dataset(options.data or DEFAULT_DATA)
        self.truth = self.dataset.samples("test")
        self.units = pretty(self.truth.units)
        self._runs = functools.cache(self._find_run)
        self._usage = runs.Usage()
        self.run = self._runs(GAN, 0)
        runs.require_size(options, self.run)
        self.factor = self.run.recipe.factor
        self.coarse = rainscalegan.coarsen(self.truth, factor=self.factor)
        self.results = cache.Results(options, self.dataset, self.factor)
        self.load = functools.cache(self._load)

    @property
    def is_published(self) -> bool:
        return self.dataset.name == "era5-alps" and runs.is_as_published(self.run.recipe)

    @property
    def has_small_counterpart(self) -> bool:
        """Whether the run is of size full, on data for which a small one is shipped."""
        return self.run.recipe.size == "full" and self.dataset.name == "racmo-iberia"

    @property
    def history(self) -> dict[str, np.ndarray]:
        rows = self.run.read_history()
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}

    def run_of(self, method: str, repeat: int = 0) -> RunFolder | None:
        if method not in (GAN, CONSERVING, SMALL, *REMEDIES):
            return None
        return self._usage.note(method, repeat, self._runs(method, repeat))

    def ensemble(self, method: str, repeat: int = 0) -> xr.DataArray:
        """(member, time, y, x) for the test fields, missing where the truth is."""

        def compute() -> cache.Arrays:
            fine = rainscalegan.downscale(
                self.coarse,
                self.load(method, repeat if run else 0),
                members=1 if method == BICUBIC else MEMBERS,
                seed=self.options.noise(repeat),
            )
            return {
                "values": with_common_gaps(fine.values, self.truth.values)[0],
                "model": np.array(fine.model),
            }

        run = self.run_of(method, repeat)
        stored = self.results.arrays(f"ensemble {repeat} of {method}", compute, run)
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
        return self.results.plain(name, compute, self.run_of(method))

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
        used = {GAN: [self.run], **self._usage.take()}
        return runs.record_of(self.options, self.dataset, used, is_published=self.is_published)

    def _find_run(self, method: str, repeat: int) -> RunFolder:
        options = self.options
        if method in REMEDIES:
            return cache.trained_run(
                self.dataset, self.run.recipe.changed(REMEDIES[method]), options
            )
        if method == SMALL:
            options = Options(options.data)
        name, given = (
            ("conserving", options.conserving_run)
            if method == CONSERVING
            else ("paper", options.run)
        )
        changes = {"factor": self.dataset.rules.factor if method == GAN else self.factor}
        if self.dataset.name == "racmo-iberia" and options.size != "full":
            changes |= _SMALL_ON_RACMO[name]
        return runs.run_for(
            options, self.dataset, f"radar-{name}", given=given, changes=changes, repeat=repeat
        )

    def _load(self, method: str, repeat: int = 0) -> Downscaler:
        if method == CALIBRATED:
            return calibrate_rainfarm(self.dataset, self.factor)
        run = self.run_of(method, repeat)
        return rainscalegan.load_model(run.path if run else method.lower(), factor=self.factor)
