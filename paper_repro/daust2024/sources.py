"""The data behind each setup: the regions, or the synthetic sets of section 2.2.1."""

import dataclasses
import functools
from pathlib import Path

import numpy as np
import xarray as xr

from paper_repro.daust2024.setups import LARGER_NORTHEAST, NORTHEAST, RADAR, SOUTHWEST, Setup
from rainscalegan import open_fields
from rainscalegan.data import preparing, stacks
from rainscalegan.data.coarsening import block_mean
from rainscalegan.data.datasets import Dataset, load_dataset
from rainscalegan.data.manifest import is_manifest
from rainscalegan.data.synthetic import known
from rainscalegan.errors import InputError

FACTOR = 8
DEFAULT_DATA = "synthetic-mountains"

_STAND_INS = {NORTHEAST: "synthetic-plains", LARGER_NORTHEAST: "synthetic-wider-plains"}
_WRF = {NORTHEAST: "wrf-northeast", LARGER_NORTHEAST: "wrf-northeast-large"}
# Four fifths are for training: at `full`, the thesis's 5000.
_SYNTHETIC_FIELDS = {"small": 1000, "full": 6250}
# Figure 2.2 is for the pattern whose axes both run from −1 to 1.
_FIXED_ENDS = (-1, 1)


class Sources:
    """`southwest` names the first region. The others are WRF's if it is, and else stand-ins."""

    def __init__(self, southwest: str, size: str) -> None:
        others = _WRF if southwest == "wrf-southwest" else _STAND_INS
        self.regions = {SOUTHWEST: southwest, RADAR.data: RADAR.data, **others}
        self.size = size
        self.whole = functools.cache(self._whole)

    def dataset(self, setup: Setup) -> Dataset:
        dataset = self.whole(setup.data).with_targets(list(setup.targets))
        covariates, static = dataset.covariates, dataset.static
        if covariates is not None:
            covariates = stacks.select(covariates, list(setup.covariates))
        if setup.is_idealised and covariates is not None:
            fine = [
                split.values[0] for split in (dataset.training, dataset.validation, dataset.test)
            ]
            covariates = covariates.copy()
            covariates.loc["pr"] = block_mean(np.concatenate(fine), FACTOR)
        if absent := [name for name in setup.static if static is None or name not in static]:
            raise InputError(f"{dataset.name} lacks the static field {absent[0]}. Add it.")
        static = static[list(setup.static)] if static and setup.static else None
        return dataclasses.replace(dataset, covariates=covariates, static=static)

    def topography(self, region: str) -> xr.DataArray:
        height = self._standard_height(region)
        return height * height.attrs["deviation"] + height.attrs["mean"]

    def true_draws(self, kind: str, count: int, seed: int) -> np.ndarray:
        """Fields of a synthetic set that share one mean pattern."""
        is_relief = kind.startswith("heterogeneity")
        pattern = self._relief(kind) if is_relief else known.mean_pattern(_FIXED_ENDS, _FIXED_ENDS)
        draw = known.bimodal if kind == "bimodal" else known.unimodal
        random = np.random.default_rng([1, seed])
        return draw(random, np.broadcast_to(pattern, (count, *pattern.shape)))

    def _whole(self, data: str) -> Dataset:
        if data in self.regions:
            return _region(self.regions[data])
        random, count = np.random.default_rng(0), _SYNTHETIC_FIELDS[self.size]
        name = f"synthetic {data}"
        if data in ("unimodal", "bimodal"):
            values = getattr(known, data)(random, known.random_patterns(random, count))
            return load_dataset(known.as_variable(values, name))
        relief = self._relief(data)
        values = known.unimodal(random, np.broadcast_to(relief, (count, *relief.shape)))
        fields = known.as_variable(values, name)
        maps = xr.Dataset({"orog": fields.r.isel(time=0, drop=True).copy(data=relief)})
        return load_dataset(fields).with_static(maps)

    def _relief(self, kind: str) -> np.ndarray:
        """wZ of equation 2.11."""
        return np.float32(kind.split()[1]) * self._standard_height(SOUTHWEST).values

    def _standard_height(self, region: str) -> xr.DataArray:
        static = self.whole(region).static
        if static is None or "orog" not in static:
            raise InputError(f"{self.regions[region]} lacks the static field orog. Add it.")
        return static.orog


def _region(source: str) -> Dataset:
    """A data set, or one file that holds both the fine variables and `orog`."""
    if is_manifest(source):
        return load_dataset(source)
    fields = stacks.for_each(open_fields(source), lambda field: preparing.trim(field, FACTOR))
    return load_dataset(fields).with_static(Path(source))
