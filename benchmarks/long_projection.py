"""A projection of a century against one of 30 years, on synthetic rain."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measuring import measure_command
from benchmarks.synthetic import daily_rain
from rainscalegan.utils import tables

FINE_CELLS, FACTOR, PAST_YEARS, YEARS = 64, 4, 30, (30, 100)


def write(path: Path, first: int, years: int, cells: int) -> Path:
    days = np.arange(f"{first}", f"{first + years}", dtype="datetime64[D]")
    axis = 16 * (np.arange(cells) + 0.5) / cells
    daily_rain(days, axis, axis).to_netcdf(path)
    return path


def main() -> None:
    rows: list[list[tables.Cell]] = [
        ["Model", "Years", "Seconds", "Peak GB", "Memory over 30 years'"]
    ]
    with tempfile.TemporaryDirectory() as name:
        folder, coarse = Path(name), FINE_CELLS // FACTOR
        past = write(folder / "past.nc", 1971, PAST_YEARS, coarse)
        observed = write(folder / "observed.nc", 1971, PAST_YEARS, FINE_CELLS)
        options = "--historical", past, "--observed", observed, "-o", folder / "fine.zarr"
        for model in ("bicubic", "radar-conserving"):
            peaks = []
            for years in YEARS:
                future = write(folder / "future.nc", 2001, years, coarse)
                seconds, peak = measure_command("downscale", future, *options, "--model", model)
                peaks.append(peak)
                rows.append([model, years, seconds, peak, peak / peaks[0]])
    print(tables.as_markdown(rows))


if __name__ == "__main__":
    main()
