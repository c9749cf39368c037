"""Hours from days over the Cance, and a projection's return levels over Iberia."""

import functools
import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import xarray as xr

import rainscalegan as rsg
from paper_repro import runs
from paper_repro.options import Options
from paper_repro.outputs import CannotServe
from rainscalegan.runs.loading import find_run

DEFAULT_DATA = "cance-and-iberia"
FOLDER_VARIABLE = "RAINSCALEGAN_TEST_DATA"
RADAR, OBSERVED, GAUGES = "cance_hourly.nc", "iberia/eobs.nc", "iberia/gauges.csv"
PAST, FUTURE = "iberia/cnrm_historical.nc", "iberia/cnrm_rcp85.nc"
CREDITS = {
    RADAR: "radar over the Cance (from the smash project)",
    OBSERVED: "E-OBS (ECA&D)",
    PAST: "CNRM-CM5 (CMIP5)",
    FUTURE: "CNRM-CM5 (CMIP5)",
    GAUGES: "gauges (ECA&D, through VALUE)",
}
MODEL = "radar-conserving"
FACTOR, HOURS = 8, 24
STORM_MEMBERS, CLIMATE_MEMBERS = 20, 5
RETURN_PERIOD = 20

BASIN, HEADWATER = "Basin", "Headwater"
CATCHMENTS = {
    BASIN: shapely.Polygon(
        [(4.45, 45.22), (4.55, 45.14), (4.7, 45.15), (4.8, 45.2), (4.72, 45.32), (4.55, 45.37)]
    ),
    HEADWATER: shapely.Polygon([(4.48, 45.22), (4.53, 45.19), (4.56, 45.23), (4.52, 45.26)]),
}
REGIONS = {
    "North-west": shapely.box(-8.5, 41, -6, 43),
    "Centre": shapely.box(-5, 39.5, -2.5, 41.5),
    "North-east": shapely.box(-1.5, 41, 1, 43),
    "South-west": shapely.box(-7, 37, -4.5, 39),
}


class Experiment:
    def __init__(self, options: Options) -> None:
        if options.data not in (None, DEFAULT_DATA):
            raise rsg.InputError(
                f"This gallery reads the folder that {FOLDER_VARIABLE} names. Leave out --data."
            )
        options.require_no_run("the flood gallery uses the shipped model")
        if options.retrain or options.settings or options.size == "full":
            raise rsg.InputError(
                "The flood gallery trains nothing. Leave out --retrain, --set and --size."
            )
        self.options = options
        # The captions say both once.
        warnings.filterwarnings("ignore", ".* was regridded ", rsg.InputWarning)
        warnings.filterwarnings("ignore", ".* are those of that season", rsg.InputWarning)
        self._files: list[str] = []
        self._members = 0
        self._hours_once = functools.cache(_hours)
        self._divided_once = functools.cache(self._divided)
        self._projected_once = functools.cache(self._projected)

    def file(self, name: str) -> Path:
        """Find an input, and note it for the stamp."""
        folder = os.environ.get(FOLDER_VARIABLE)
        if not (folder and Path(folder, name).is_file()):
            raise CannotServe(
                f"It needs {name} in the folder that {FOLDER_VARIABLE} names. "
                "docs/reproducing.md says where the files come from."
            )
        self._files.append(name)
        return Path(folder, name)

    def radar(self) -> xr.DataArray:
        return self._hours_once(self.file(RADAR))

    def evenly_spread(self) -> xr.DataArray:
        """The input as it is: each coarse cell's day, shared equally by its cells and hours."""
        truth = self.radar()
        days = rsg.downscale(_days_of(truth), "nearest", factor=FACTOR)[0]
        return truth.copy(data=days.values.repeat(HOURS, axis=0) / HOURS)

    def divided(self) -> xr.DataArray:
        """The ensemble of all hours."""
        self.file(RADAR)
        self._members = STORM_MEMBERS
        return self._divided_once()

    def daily_totals(self) -> xr.DataArray:
        """The input's rain over the basin, in mm."""
        return rsg.summarise(_days_of(self.radar()), areas=CATCHMENTS).pr.sel(area=BASIN)

    def storms(self, count: int = 3) -> dict[str, slice]:
        """The hours of the wettest days and their two neighbours, by date. No two overlap.

        They are chosen on the input. The radar's highest peaks would be peaks that members miss.
        """
        totals = self.daily_totals()
        chosen: list[int] = []
        for day in np.argsort(-totals.values, kind="stable"):
            if 0 < day < len(totals) - 1 and all(abs(day - other) > 2 for other in chosen):
                chosen.append(day)
        return {
            str(totals.time.values[day])[:10]: slice(HOURS * (day - 1), HOURS * (day + 2))
            for day in chosen[:count]
        }

    def projected(self, run: str) -> xr.DataArray:
        """A run of the climate model, adjusted and downscaled with all the observed winters."""
        self._members = CLIMATE_MEMBERS
        return self._projected_once(self.file(OBSERVED), self.file(PAST), self.file(run))

    def levels(self, **options: Any) -> xr.Dataset:
        """The future's return levels, with the past's and the change."""
        future, past = self.projected(FUTURE), self.projected(PAST)
        return self.levels_of(future, against=past, **options)

    def levels_of(self, rain: xr.DataArray | Path, **options: Any) -> xr.Dataset:
        seed = self.options.noise()
        return rsg.summarise(rain, return_period=RETURN_PERIOD, seed=seed, **options)

    def _divided(self) -> xr.DataArray:
        hours = self.radar()
        middle = len(hours) // (2 * HOURS) * HOURS
        halves = hours[:middle], hours[middle:]
        options: dict[str, Any] = {"members": STORM_MEMBERS, "seed": self.options.noise()}
        parts = [
            rsg.downscale(_days_of(half), MODEL, time_factor=HOURS, timing=other, **options)
            for half, other in (halves, halves[::-1])
        ]
        return xr.concat(parts, "time")

    def _projected(self, observed: Path, past: Path, run: Path) -> xr.DataArray:
        options: dict[str, Any] = {"members": CLIMATE_MEMBERS, "seed": self.options.noise()}
        coarse = rsg.open_field(run)
        return rsg.downscale(coarse, MODEL, historical=past, observed=observed, **options).load()

    def record(self) -> dict[str, Any]:
        files, self._files = self._files, []
        run, seed = find_run(MODEL), self.options.seed
        record = runs.stamped(self.options, [], run.recipe.size, "", is_published=True)
        credits = "; ".join(sorted({CREDITS[name] for name in files}))
        noise = f", noise seed {record['noise_seed']}" if "noise_seed" in record else ""
        stamp = (
            f"Data: {credits}. Model: {MODEL}, size {run.recipe.size}, trained on "
            f"{run.provenance['data']}; {self._members} members. Seed {seed}{noise}. "
            "No paper's result."
        )
        return record | {"data": DEFAULT_DATA, "stamp": stamp} | runs.weights_of({MODEL: [run]})


def _hours(path: Path) -> xr.DataArray:
    return rsg.prepare(rsg.open_field(path), multiple_of=FACTOR).load().fillna(0)


def _days_of(hours: xr.DataArray) -> xr.DataArray:
    return rsg.coarsen(hours, factor=FACTOR, time_factor=HOURS)


def with_interval(value: xr.DataArray, low: xr.DataArray, high: xr.DataArray) -> str:
    middle, first, last = (f"{float(one):z.0f}" for one in (value, low, high))
    return f"{middle} ({first} to {last})"
