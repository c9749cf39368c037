"""Time and memory of `downscale` with the default model: over longer series, and for the globe."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measuring import measure_command
from benchmarks.synthetic import daily_rain
from rainscalegan.utils import tables

STEPS = 100


def main() -> None:
    region = 0.25 * np.arange(32), 0.25 * np.arange(32)
    cases = {
        f"32×32, {STEPS} steps": (STEPS, *region),
        f"32×32, {10 * STEPS} steps": (10 * STEPS, *region),
        "Global 0.25°, 1 step": (1, np.linspace(90, -90, 721), 0.25 * np.arange(1440)),
    }
    rows: list[list[tables.Cell]] = [
        ["Coarse input", "Seconds", "Peak GB", "Time over the first", "Memory over the first"]
    ]
    measured = []
    with tempfile.TemporaryDirectory() as folder:
        coarse, fine = Path(folder, "coarse.nc"), Path(folder, "fine.nc")
        for name, (steps, latitude, longitude) in cases.items():
            daily_rain(
                np.datetime64("2000-01-01") + np.arange(steps), latitude, longitude
            ).to_netcdf(coarse)
            measured.append(measure_command("downscale", coarse, "-o", fine))
            rows.append([name, *measured[-1], *np.divide(measured[-1], measured[0])])
    print(tables.as_markdown(rows))


if __name__ == "__main__":
    main()
