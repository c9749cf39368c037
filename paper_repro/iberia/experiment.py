"""NCEP to E-OBS on paired days, and CNRM-CM5 to E-OBS with no day in common."""

import functools
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

import rainscalegan
from paper_repro import cache, runs
from paper_repro.options import Options
from rainscalegan.baselines.downscaler import Downscaler
from rainscalegan.datasets import hindcasts, paired_days
from rainscalegan.datasets.sources import rain_from
from rainscalegan.fields import regridding, times
from rainscalegan.models.copula.downscaler import Mixture
from rainscalegan.runs.folder import RunFolder
from rainscalegan.utils.errors import InputError

DEFAULT_DATA = "eobs-iberia"
REANALYSIS, HISTORICAL, FUTURE = "ncep-iberia", "cnrm-iberia-historical", "cnrm-iberia-rcp85"
MIXTURE, CORRECTED = "Network and analogues", "Tuned analogues, corrected"
COPULA, BEST_ANALOGUES, PLAIN_ANALOGUES = "Copula network", "Tuned analogues", "Plain analogues"
MAPPING, PROJECTION, RAW = "Quantile mapping", "Adjusted and downscaled", "CNRM-CM5, regridded"
MEMBERS = 10
SEEDS = 10
PAIRED_COLUMNS = "CRPS (mm/day)", "CRPS across seeds", "Spread/skill", "Bias (%)", "Roughness"

BASELINES: dict[str, tuple[str, dict[str, Any]]] = {
    CORRECTED: ("analogues", {"corrected": True}),
    BEST_ANALOGUES: ("analogues", {}),
    PLAIN_ANALOGUES: ("analogues", {"space": "coarse", "power": 0.5, "neighbours": 0}),
    MAPPING: ("quantile-mapping", {}),
}


class Experiment:
    def __init__(self, options: Options) -> None:
        if options.data not in (None, DEFAULT_DATA):
            raise InputError("This gallery is for its four Iberian data sets. Leave out --data.")
        options.require_no_run("the Iberian gallery trains its own model")
        self.options, self.size = options, options.size or "small"
        # Every step regrids, which the captions say once.
        warnings.filterwarnings("ignore", ".* was regridded ", rainscalegan.InputWarning)
        dataset = rainscalegan.load_dataset(DEFAULT_DATA)
        self.land = hindcasts.observed(dataset).notnull().all("time")
        self.dataset = dataset.with_each_split(lambda split: split.where(self.land))
        self.observed = hindcasts.observed(self.dataset)
        self.observed.encoding["source"] = DEFAULT_DATA
        self.last_fitted = times.label(dataset.validation.time.values[-1])[:10]
        self._usage = runs.Usage()
        self._model_once = functools.cache(self._model)
        self.projected = functools.cache(self._projected)

    def fitted(self, field: xr.DataArray) -> xr.DataArray:
        return times.select_period(field, None, self.last_fitted)

    def left_out(self, field: xr.DataArray) -> xr.DataArray:
        return field[len(self.fitted(field)) :]

    @property
    def run(self) -> RunFolder:
        return self._usage.note(COPULA, 0, self._run)

    def paired(self, method: str, repeat: int = 0) -> xr.DataArray:
        """The test winters' ensemble from the reanalysis. Each repeat has the next noise seed."""
        model = self._model_once(method, None if method in BASELINES else self.run.path)
        options: dict[str, Any] = {"members": MEMBERS, "seed": self.options.noise() + repeat}
        return rainscalegan.downscale(self.left_out(rain_from(REANALYSIS)), model, **options)

    @functools.cached_property
    def _run(self) -> RunFolder:
        changes = {"factor": self.dataset.rules.factor} | self.options.changes()
        recipe = rainscalegan.choose_recipe("copula", self.size, changes)
        dataset = paired_days.with_paired_days(self.dataset, REANALYSIS, recipe.factor)
        return cache.trained_run(dataset, recipe, self.options)

    def _model(self, method: str, run: Path | None) -> Downscaler:
        if run:
            model = rainscalegan.load_model(run)
            return model.network if method == COPULA and isinstance(model, Mixture) else model
        (name, settings), reanalysis = BASELINES[method], rain_from(REANALYSIS)
        observed: Any = self.dataset if name == "analogues" else self.fitted(self.observed)
        past = reanalysis if name == "analogues" else self.fitted(reanalysis)
        return rainscalegan.load_model(name, historical=past, observed=observed, settings=settings)

    def _projected(self, method: str, run: str) -> xr.DataArray:
        """One member of all the days of a run, fitted on the fitting winters."""
        coarse = rain_from(run)
        if method == RAW:
            return regridding.regrid(coarse, self.observed).where(self.land)
        model = "quantile-mapping" if method == MAPPING else "radar-conserving"
        options: dict[str, Any] = {
            "historical": self.fitted(rain_from(HISTORICAL)),
            "observed": self.fitted(self.observed),
            "seed": self.options.noise(),
        }
        # The past is adjusted on its own, as the reference that the change starts from.
        parts = [self.fitted(coarse), self.left_out(coarse)] if run == HISTORICAL else [coarse]
        return xr.concat(
            [rainscalegan.downscale(one, model, **options)[0] for one in parts], "time"
        )

    def change(self, method: str, statistic: str) -> tuple[xr.DataArray, xr.DataArray]:
        """A statistic's map in the fitting winters and under RCP8.5."""
        series = self.fitted(self.projected(method, HISTORICAL)), self.projected(method, FUTURE)
        past, future = (
            rainscalegan.scores.statistic_map(one, statistic=statistic) for one in series
        )
        return past, future

    def record(self) -> dict[str, Any]:
        models = (
            f"Inputs: NCEP/NCAR Reanalysis 1 and CNRM-CM5. Copula network: size {self.size}. "
            "Projections: radar-conserving, size small."
        )
        record = runs.stamped(self.options, [self.dataset], self.size, models, is_published=True)
        return record | runs.weights_of(self._usage.take())


def east_west_roughness(fields: xr.DataArray, truth: xr.DataArray) -> float:
    """The mean absolute difference of √rain between eastern neighbours, over the truth's."""
    own, true = (np.nanmean(np.abs(np.diff(np.sqrt(one.values)))) for one in (fields, truth))
    return float(own / true)


def paired_scores(ensembles: Sequence[xr.DataArray], truth: xr.DataArray) -> list[float]:
    """The `PAIRED_COLUMNS` of one method, from its ensembles of several noise seeds.

    Members of different seeds are independent, as the fair CRPS assumes. The analogues of one seed
    are not, since no two are the same day.
    """
    scores = rainscalegan.scores
    across_seeds = np.stack([one.values for one in ensembles], axis=1)
    values = [
        [scores.crps(one, truth) for one in ensembles],
        [scores.crps(one, truth.values) for one in across_seeds],
        [scores.spread_skill(one, truth) for one in ensembles],
        [100 * float(one.mean() / truth.mean() - 1) for one in ensembles],
        [east_west_roughness(one, truth) for one in ensembles],
    ]
    return [float(np.mean(one)) for one in values]
