"""The paper's experiment: each method restores ten-minute rain from coarse hours."""

import functools
from typing import Any

import numpy as np
import xarray as xr

import rainscalegan
from paper_repro import cache, runs, streaming
from paper_repro.options import Options
from rainscalegan.baselines.calibration import calibrate_rainfarm
from rainscalegan.baselines.downscaler import Downscaler
from rainscalegan.baselines.interpolation import InterpolatedInTime
from rainscalegan.baselines.rainfarm import RainFarm
from rainscalegan.datasets.dataset import load_dataset
from rainscalegan.fields import stacks, times
from rainscalegan.models.spategan.settings import SpateRecipe
from rainscalegan.recipes.registry import choose_recipe
from rainscalegan.runs.folder import RunFolder
from rainscalegan.runs.loading import find_run
from rainscalegan.verification.summary import with_common_gaps

GAN, RAINFARM, TRILINEAR = "spateGAN", "RainFARM calibrated", "Trilinear"
VARIANT = "spateGAN with CRPS"
METHODS = (GAN, RAINFARM, TRILINEAR)
MEMBERS = 6
DEFAULT_DATA = "radar-sample-10min"
FACTOR, STEPS = SpateRecipe.factor, SpateRecipe.time_factor
# The paper sets lower rates to zero in all that it compares.
TRACE = 0.01
SAMPLE_RAINFARM = RainFarm(
    FACTOR, slope=2.25, periodic=False, smoothing=0.25, contrast=1.25, noise_level=1.625
)
"""What `calibrate_rainfarm` finds on the default data. The search takes longer than a figure."""

_SHIPPED = {GAN: "radar-spategan-l1", VARIANT: "radar-spategan"}
_PAPERS_LOSS = ("content_loss", "members", "adversarial_weight")
_SEARCHED_HOURS = 24
_CASE_RATE = 1.0
# As in the paper, the case study has this many hours before its own, and as many after.
_CASE_MARGIN = 6
_PAPERS_DATA = ("radklim-yw", "mrms", "rainfields3")


class Experiment:
    """Scores are of the whole test split. Pictures are of a case from its wettest day."""

    def __init__(self, options: Options) -> None:
        self.options = options
        self.dataset = load_dataset(options.data or DEFAULT_DATA)
        self._runs = functools.cache(self._find_run)
        self._usage = runs.Usage()
        self.run = self._runs(GAN, 0)
        runs.require_size(options, self.run)
        has_variant = self.dataset.name == DEFAULT_DATA and not options.run
        networks = [GAN, VARIANT] if has_variant else [GAN]
        self.methods = (*networks, RAINFARM, TRILINEAR)
        cells = min(streaming.MAX_CELLS, _SEARCHED_HOURS * STEPS * self.dataset.test[0].size)
        self._case, self.case_hour = choose_case(self.dataset.wettest_period("test", STEPS, cells))
        self.coarse = self.coarse_of(self._case)
        self.truth = self._case.copy(data=without_traces(self._case.values))
        self.results = cache.Results(options, self.dataset)
        self.load = functools.cache(self._load)

    @property
    def has_papers_loss(self) -> bool:
        own, published = vars(self.run.recipe), vars(SpateRecipe())
        return all(own[name] == published[name] for name in _PAPERS_LOSS)

    @property
    def is_published(self) -> bool:
        is_papers = (
            self.dataset.name in _PAPERS_DATA and self.run.provenance["data"] == _PAPERS_DATA[0]
        )
        return is_papers and runs.is_as_published(self.run.recipe)

    def coarse_of(self, radar: xr.DataArray) -> xr.DataArray:
        """The sum of the inputs."""
        total = self._inputs_of(radar).to_dataarray().sum("variable", skipna=False)
        return total.assign_attrs(radar.attrs).rename("pr")

    def downscaled(self, method: str, radar: xr.DataArray, repeat: int = 0) -> xr.DataArray:
        """The lazy ensemble of an unbroken stretch of radar fields."""
        is_network = self.run_of(method, repeat) is not None
        given: Any = self._inputs_of(radar) if is_network else self.coarse_of(radar)
        fine = rainscalegan.downscale(
            given.chunk(),
            self.load(method, repeat if is_network else 0),
            members=1 if method == TRILINEAR else MEMBERS,
            seed=self.options.noise(repeat),
        )
        return stacks.first(fine)

    def ensemble(self, method: str) -> xr.DataArray:
        """Of the case study."""

        def compute() -> cache.Arrays:
            fine = self.downscaled(method, self._case).values
            return {"values": without_traces(with_common_gaps(fine, self.truth.values)[0])}

        stored = self.results.arrays(f"ensemble of {method}", compute, self.run_of(method))
        return xr.DataArray(stored["values"], self.truth.coords, ("member", *self.truth.dims), "pr")

    def fields(self, name: str) -> np.ndarray:
        """(member, time, y, x) of a method, or of the truth as one member."""
        return self.truth.values[None] if name == "Truth" else self.ensemble(name).values

    def run_of(self, method: str, repeat: int = 0) -> RunFolder | None:
        if method not in _SHIPPED:
            return None
        return self._usage.note(method, repeat, self._runs(method, repeat))

    def case_steps(self, hours_around: int) -> slice:
        first = max(self.case_hour - hours_around, 0)
        return slice(
            first * STEPS, min((self.case_hour + hours_around + 1) * STEPS, len(self.truth))
        )

    def label(self, step: int) -> str:
        return times.label(self.truth.time.values[step])

    def record(self) -> dict[str, Any]:
        used = {GAN: [self.run], **self._usage.take()}
        record = runs.record_of(self.options, self.dataset, used, is_published=self.is_published)
        if not self.has_papers_loss:
            record["stamp"] += " Its loss is not the paper's."
        if self.dataset.covariates is None:
            record["stamp"] += " The input is coarsened radar, not ERA5."
        return record

    def _inputs_of(self, radar: xr.DataArray) -> xr.Dataset:
        return stacks.unstack(self.dataset.inputs_for(radar, FACTOR, STEPS))

    def _find_run(self, method: str, repeat: int) -> RunFolder:
        shipped, changes = find_run(_SHIPPED[method]), {"factor": FACTOR}
        if method == VARIANT:
            return shipped
        if self.options.size != "full":
            # The recipe's own size small has another loss.
            own, usual = vars(shipped.recipe), vars(choose_recipe("spategan", "small"))
            changes |= {name: own[name] for name in own if own[name] != usual[name]}
            changes.pop("minutes", None)
        return runs.run_for(
            self.options,
            self.dataset,
            _SHIPPED[method],
            given=self.options.run,
            changes=changes,
            repeat=repeat,
        )

    def _load(self, method: str, repeat: int) -> Downscaler:
        if method == RAINFARM:
            return InterpolatedInTime(self._calibrated_rainfarm(), STEPS)
        run = self.run_of(method, repeat)
        return rainscalegan.load_model(run.path if run else "trilinear", factor=FACTOR)

    def _calibrated_rainfarm(self) -> RainFarm:
        if self.options.data in (None, DEFAULT_DATA) and not self.results.refresh:
            return SAMPLE_RAINFARM
        return calibrate_rainfarm(self.dataset, FACTOR, STEPS)


def choose_case(radar: xr.DataArray) -> tuple[xr.DataArray, int]:
    """Find the hour with the largest area of 1 mm/h or more.

    Returns the fields of the hours around it, and its index among those hours.
    """
    areas = (radar.values >= _CASE_RATE).reshape(len(radar) // STEPS, -1).sum(axis=1)
    hour, length = int(areas.argmax()), 2 * _CASE_MARGIN + 1
    # Near an end the period is moved and not cut, since the network needs a whole window.
    first = max(min(hour - _CASE_MARGIN, len(areas) - length), 0)
    return radar[first * STEPS : (first + length) * STEPS], hour - first


def without_traces(rain: np.ndarray) -> np.ndarray:
    return np.where(rain < TRACE, np.float32(0), rain)
