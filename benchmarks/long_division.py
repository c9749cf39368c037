"""The memory of dividing a century of days into hours, against a decade, on synthetic rain."""

import tempfile
from pathlib import Path

from benchmarks.long_projection import write
from benchmarks.measuring import measure_command

CELLS, YEARS = 16, (10, 100)
OPTIONS = "--model=nearest", "--factor=2", "--time-factor=24", "--time-method=stochastic"

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        past = write(Path(name, "past.nc"), 1971, 10, CELLS)
        observed = write(Path(name, "observed.nc"), 1971, 10, 2 * CELLS)
        ways = {"Plain": (), "A projection": ("--historical", past, "--observed", observed)}
        for years in YEARS:
            days = write(Path(name, "days.nc"), 2001, years, CELLS)
            for way, more in ways.items():
                line = "downscale", days, "-o", Path(name, "hours.nc"), *OPTIONS, *more
                print(
                    "{}, {} years: {:.0f} s, {:.2f} GB".format(way, years, *measure_command(*line))
                )
