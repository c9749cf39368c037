"""Writing and scoring 6 members of 200 steps of 256×256, each command against its yardstick."""

import functools
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.measuring import best_seconds, measure_command
from benchmarks.synthetic import daily_rain
from rainscalegan import coarsen
from rainscalegan.io.output.writing import write_field
from rainscalegan.utils import tables

STEPS, SIDE, MEMBERS = 200, 256, 6
CRPS_ALONE = """
import sys, xarray
from scores.probability import crps_for_ensemble
members, truth = (xarray.load_dataset(path).pr for path in sys.argv[1:])
members = members.assign_coords(latitude=truth.latitude, longitude=truth.longitude)
print(float(crps_for_ensemble(members, truth, "member", method="fair")))
"""

Row = list[tables.Cell]


def write_inputs(folder: Path, steps: int) -> None:
    days, degrees = np.datetime64("2000-01-01") + np.arange(steps), np.arange(SIDE) / 32
    truth = daily_rain(days, 40 + degrees, degrees)
    write_field(truth, folder / "truth.nc")
    write_field(coarsen(truth), folder / "coarse.nc")


def downscale(folder: Path, model: str, name: str) -> None:
    options = "--model", model, "--members", MEMBERS, "-o", folder / name
    measure_command("downscale", folder / "coarse.nc", *options)


def evaluate(folder: Path) -> tuple[float, float]:
    return measure_command("evaluate", folder / "fine.nc", "--truth", folder / "truth.nc")


def row(what: str, ours: float, against: str, theirs: float) -> Row:
    return [what, ours, against, theirs, ours / theirs]


def writing(folder: Path, model: str) -> list[Row]:
    names = "fine.nc", "fine.zarr"
    seconds = best_seconds({n: functools.partial(downscale, folder, model, n) for n in names}, 2)
    # xarray keeps the file's chunks and filters, and lets the NetCDF library compress.
    xr.load_dataset(folder / "fine.nc").to_netcdf(folder / "zlib.nc")
    ours, zlib = ((folder / name).stat().st_size / 1e6 for name in ("fine.nc", "zlib.nc"))
    return [
        row(f"`{model}` to NetCDF, seconds", seconds["fine.nc"], "to Zarr", seconds["fine.zarr"]),
        row("Its file, MB", ours, "zlib at level 1", zlib),
    ]


def scoring(folder: Path) -> list[Row]:
    line = [sys.executable, "-c", CRPS_ALONE, str(folder / "fine.nc"), str(folder / "truth.nc")]
    theirs = functools.partial(subprocess.run, line, check=True, capture_output=True)
    seconds = best_seconds({"ours": lambda: evaluate(folder), "theirs": theirs}, 2)
    _, short = evaluate(folder)
    write_inputs(folder, 10 * STEPS)
    downscale(folder, "rainfarm", "fine.nc")
    return [
        row("`evaluate`, seconds", seconds["ours"], "`scores`' CRPS alone", seconds["theirs"]),
        row(
            f"`evaluate` of {10 * STEPS} steps, peak GB", evaluate(folder)[1], f"of {STEPS}", short
        ),
    ]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        write_inputs(folder := Path(name), STEPS)
        rows = [
            *writing(folder, "rainfarm"),
            *writing(folder, "radar-conserving"),
            *scoring(folder),
        ]
    print(tables.as_markdown([["Measured", "Value", "Against", "Its value", "Ratio"], *rows]))


if __name__ == "__main__":
    main()
