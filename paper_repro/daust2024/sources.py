"""The data behind each setup: the regions, or the synthetic sets of section 2.2.1."""

import dataclasses
import functools
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from paper_repro.daust2024 import known
from paper_repro.daust2024.setups import (
    FACTOR,
    HETEROGENEITY,
    IBERIA,
    LARGER_NORTHEAST,
    NORTHEAST,
    RADAR,
    SOUTHWEST,
    Setup,
)
from paper_repro.outputs import CannotServe
from rainscalegan import open_fields
from rainscalegan.datasets import fetching
from rainscalegan.datasets.dataset import Dataset, load_dataset
from rainscalegan.datasets.manifest import is_manifest, load_manifest
from rainscalegan.fields import cropping, stacks
from rainscalegan.fields.coarsening import block_mean, on_coarse_grid
from rainscalegan.io.containers import expand, open_container

DEFAULT_DATA, PAPERS_DATA = "synthetic-mountains", "wrf-southwest"

_STAND_INS = {NORTHEAST: "synthetic-plains", LARGER_NORTHEAST: "synthetic-wider-plains"}
_RACMO = ("racmo-iberia", "racmo-iberia-temperature")
_WRF = {NORTHEAST: "wrf-northeast", LARGER_NORTHEAST: "wrf-northeast-large"}
# Four fifths are for training: at `full`, the thesis's 5000.
_SYNTHETIC_FIELDS = {"small": 1000, "full": 6250}
# Figure 2.2 is for the pattern whose axes both run from −1 to 1.
_FIXED_ENDS = (-1, 1)


class Sources:
    """`southwest` names the first region. The others are WRF's if it is, and else stand-ins."""

    def __init__(self, southwest: str, size: str) -> None:
        others = _WRF if southwest == PAPERS_DATA else _STAND_INS
        self.regions = {SOUTHWEST: southwest, RADAR.data: RADAR.data, **others}
        self.size = size
        self._whole = functools.cache(self._open)
        self.used: set[str] = set()
        if southwest != DEFAULT_DATA:
            self._whole(SOUTHWEST)  # A bad file is refused before anything is trained.

    def whole(self, data: str) -> Dataset:
        dataset = self._whole(data)
        self.used.add(data)
        return dataset

    def require(self, setup: Setup) -> None:
        whole = self.whole(setup.data)
        _require(whole, setup.targets, stacks.stack(whole.test).attrs["variables"])
        if whole.covariates is not None:
            _require(whole, setup.covariates, whole.covariates.attrs["variables"])
        _require(whole, setup.static, whole.static or ())

    def dataset(self, setup: Setup) -> Dataset:
        self.require(setup)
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
        static = static[list(setup.static)] if static and setup.static else None
        return dataclasses.replace(dataset, covariates=covariates, static=static)

    def topography(self, region: str) -> xr.DataArray:
        height = self._standard_height(region)
        return height * height.attrs["deviation"] + height.attrs["mean"]

    def pattern(self, kind: str) -> np.ndarray:
        """One mean pattern of a synthetic set. At size small, which sees only crops, its middle."""
        if kind.startswith(HETEROGENEITY):
            return self._relief(kind)
        margin = known.SIDE // 4 if self.size == "small" else 0
        middle = slice(margin, known.SIDE - margin)
        return known.mean_pattern(_FIXED_ENDS, _FIXED_ENDS)[middle, middle]

    def _open(self, data: str) -> Dataset:
        if data in self.regions:
            return _region(self.regions[data])
        if data == IBERIA:
            return _racmo()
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
        dataset = self.whole(region)
        _require(dataset, ["orog"], dataset.static or ())
        assert dataset.static is not None
        return dataset.static.orog


def _require(dataset: Dataset, names: Iterable[str], held: Any) -> None:
    if absent := [name for name in names if name not in held]:
        raise CannotServe(f"{dataset.name} lacks {', '.join(absent)}")


def _region(source: str) -> Dataset:
    """A data set, or one file that holds both the fine variables and `orog`."""
    if is_manifest(source):
        return load_dataset(source)
    fields = stacks.for_each(open_fields(source), lambda field: cropping.trim(field, FACTOR))
    dataset = load_dataset(fields)
    has_height = any("orog" in group for group in open_container(expand(source)[0])[0])
    return dataset.with_static(Path(source)) if has_height else dataset


def _racmo() -> Dataset:
    """Rain and temperature on all days, with the coarse means of both as the inputs."""
    if absent := [name for name in _RACMO if not fetching.is_present(load_manifest(name))]:
        commands = " and ".join(f"`rainscalegan data fetch {name}`" for name in absent)
        raise CannotServe(f"RACMO's weather has not been downloaded. Run {commands}.")
    rain, temperature = map(load_dataset, _RACMO)
    splits: dict[str, Any] = {
        split: stacks.stack(
            stacks.unstack(getattr(temperature, split)).assign(pr=getattr(rain, split).variable)
        )
        for split in ("training", "validation", "test")
    }
    whole = xr.concat(list(splits.values()), "time")
    dataset = dataclasses.replace(temperature, name=rain.name, **splits)
    return dataset.with_inputs(on_coarse_grid(whole, dataset.rules.factor))
