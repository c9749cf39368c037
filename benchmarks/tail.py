"""The default model's heaviest rain against the truth, on records that it never saw.

    python -m benchmarks.tail FINE.nc [...] [--factor 4] [--members 2] [--bbox S N W E]

Each record is coarsened and downscaled again. Every figure is a ratio to the truth, for sums over
one step and over `--steps`: of the 99.9th and 99.99th percentiles, of the cells' mean maximum, of
the maximum of squares of 6×6 cells that straddle the coarse ones, and, where the record has ten
years, of the 20-year level, as the median over the cells with its 10th and 90th percentiles.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import rainscalegan as rsg
from rainscalegan.fields import times
from rainscalegan.products import durations
from rainscalegan.utils import tables

COLUMNS = ["Record", "Sum", "Output", "99.9%", "99.99%", "Maximum", "Of squares", "20-year level"]
SQUARE = 6


def peaks(field: xr.DataArray, duration: str) -> np.ndarray:
    sums = rsg.summarise(field, duration=duration).pr.values
    rows, columns = ((length - 1) // SQUARE for length in sums.shape[-2:])
    squares = sums[..., 1 : 1 + rows * SQUARE, 1 : 1 + columns * SQUARE]
    squares = squares.reshape(*sums.shape[:-2], rows, SQUARE, columns, SQUARE).mean(axis=(-3, -1))
    maxima = [np.nanmean(np.fmax.reduce(one, axis=-3)) for one in (sums, squares)]
    return np.array([*np.nanquantile(sums, [0.999, 0.9999]), *maxima])


def levels(field: xr.DataArray, truth: xr.DataArray, duration: str) -> str:
    try:
        own, true = (
            rsg.summarise(one, duration=duration, return_period=20).return_level.values
            for one in (field, truth)
        )
    except rsg.InputError:
        return "–"
    return "{:.2f} ({:.2f}–{:.2f})".format(*np.nanquantile(own / true, [0.5, 0.1, 0.9]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    for name, default in {"factor": 4, "members": 2, "steps": 3}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--bbox", nargs=4, type=float)
    parser.add_argument(
        "--climatology", action="store_true", help="also downscale with the truth's mean pattern"
    )
    parser.add_argument(
        "--historical", type=Path, help="also adjust this climate model's past run to the truth"
    )
    given = parser.parse_args()
    warnings.simplefilter("ignore", rsg.InputWarning)
    rows: list[list[tables.Cell]] = [[*COLUMNS]]
    for path in given.files:
        truth = rsg.prepare(rsg.open_field(path), bbox=given.bbox, multiple_of=given.factor).load()
        coarse, step = rsg.coarsen(truth, factor=given.factor), truth.time.attrs[times.STEP]
        options = {"factor": given.factor, "members": given.members}
        outputs = {
            "Coarse": rsg.downscale(coarse, "nearest", factor=given.factor),
            "Model": rsg.downscale(coarse, "radar-conserving", **options),
        }
        if given.climatology:
            outputs["With climatology"] = rsg.downscale(
                coarse, "radar-conserving", climatology=truth, **options
            )
        outputs = {
            name: one.copy(data=np.where(np.isnan(truth.values), np.nan, one.values))
            for name, one in outputs.items()
        }
        if given.historical:
            past = rsg.open_field(given.historical)
            outputs["Climate model"] = rsg.downscale(
                past, "radar-conserving", historical=past, observed=truth, members=given.members
            ).load()
        for duration in map(durations.label, (step, step * given.steps)):
            true = peaks(truth, duration)
            for name, fine in outputs.items():
                ratios = [f"{ratio:.2f}" for ratio in peaks(fine, duration) / true]
                rows.append([path.name, duration, name, *ratios, levels(fine, truth, duration)])
    print(tables.as_markdown(rows))


if __name__ == "__main__":
    main()
