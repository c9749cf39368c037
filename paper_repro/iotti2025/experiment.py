"""The paper's experiment: coarsen the test fields, and let each method restore them."""

import functools
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import rainscalegan
from paper_repro import cache
from paper_repro.options import Options
from rainscalegan.baselines.calibration import calibrate_rainfarm
from rainscalegan.data import grids, times
from rainscalegan.data.datasets import load_dataset
from rainscalegan.data.units import pretty
from rainscalegan.downscaling.loading import find_run
from rainscalegan.downscaling.protocol import Downscaler
from rainscalegan.errors import InputError
from rainscalegan.training.recipes import changed_recipe, choose_recipe
from rainscalegan.training.run_folder import RunFolder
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
        self._results: dict[tuple, cache.Arrays] = {}
        self.run = self._find_run("paper", options.run)
        self.factor = self.run.recipe.factor
        self.coarse = rainscalegan.coarsen(self.truth, factor=self.factor)
        if options.size not in (None, self.run.recipe.size):
            raise InputError(f"{options.run} has size {self.run.recipe.size}. Leave out --size.")

    @functools.cached_property
    def conserving_run(self) -> RunFolder:
        return self._find_run("conserving", self.options.conserving_run)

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

        stored = self._cached(("ensemble", method), method, compute)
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
        stored = self._cached((name,), method, lambda: {"json": np.array(json.dumps(compute()))})
        return json.loads(str(stored["json"]))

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
        runs = {GAN: self.run} | (
            {CONSERVING: self.conserving_run} if CONSERVING in self.models_used else {}
        )
        models = [
            f"{name}: size {run.recipe.size}, trained on {run.provenance['data']} for "
            f"{len(run.read_history())} epochs."
            for name, run in runs.items()
        ]
        credit = f" ({self.truth.credit})" if "credit" in self.truth.attrs else ""
        is_published = self.dataset.name == "era5-alps" and self.run.recipe == choose_recipe(
            "paper", "full", {"seed": self.run.recipe.seed}
        )
        caveat = "" if is_published else " Not the paper's experiment."
        return {
            "data": self.dataset.name,
            "size": self.run.recipe.size,
            "seed": self.options.seed,
            "stamp": (
                f"Data: {self.dataset.name}{credit}. {' '.join(models)} Seed "
                f"{self.options.seed}.{caveat}"
            ),
        }

    @functools.cached_property
    def _data_fingerprint(self) -> str:
        return self.dataset.fingerprint()

    def _cached(
        self, name: tuple, method: str, compute: Callable[[], cache.Arrays]
    ) -> cache.Arrays:
        self.models_used.add(method)
        if name not in self._results:
            run = self._run_of(method)
            key = (
                name,
                self._data_fingerprint,
                self.factor,
                self.options.seed,
                run and run.fingerprint(),
            )
            self._results[name] = cache.cached(
                key, compute, refresh=self.options.check or self.options.retrain
            )
        return self._results[name]

    def _run_of(self, method: str) -> RunFolder | None:
        return self.run if method == GAN else self.conserving_run if method == CONSERVING else None

    def _load(self, method: str) -> Downscaler:
        if method == CALIBRATED:
            return calibrate_rainfarm(self.dataset, self.factor)
        run = self._run_of(method)
        return rainscalegan.load_model(run.path if run else method.lower(), factor=self.factor)

    def _find_run(self, recipe: str, given: Path | None) -> RunFolder:
        options, size = self.options, self.options.size or "small"
        if given is not None:
            run = find_run(given)
            if run.recipe.name != recipe:
                raise InputError(
                    f"{given} is a run of the {run.recipe.name} recipe, and one of {recipe} is "
                    "needed."
                )
            run.require_weights()
            return run
        changes = {"seed": options.seed} | dict(options.settings)
        if options.data in (None, DEFAULT_DATA) and size == "small":
            shipped = find_run(f"radar-{recipe}")
            if not (options.retrain or options.settings):
                return shipped
            chosen = changed_recipe(shipped.recipe, changes)
        else:
            factor = self.dataset.rules.factor if recipe == "paper" else self.factor
            chosen = choose_recipe(recipe, size, {"factor": factor} | changes)
        return cache.trained_run(self.dataset, chosen, anew=options.retrain)
