"""The memory of dividing a century of days into hours, against a decade, on synthetic rain."""

import tempfile
from pathlib import Path

from benchmarks.long_projection import write
from benchmarks.measuring import measure_command

CELLS, YEARS = 8, (10, 100)
OPTIONS = "--model=nearest", "--factor=2", "--members=2", "--time-method=stochastic"

if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        for years in YEARS:
            days = write(Path(name, "days.nc"), 2001, years, CELLS)
            line = "downscale", days, "-o", Path(name, "hours.nc"), "--time-factor=24", *OPTIONS
            print("{} years: {:.0f} s, {:.2f} GB".format(years, *measure_command(*line)))
