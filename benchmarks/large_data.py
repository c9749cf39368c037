"""Training and scoring on synthetic rain past the limit of memory, and on three times as much."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measuring import measure_command
from benchmarks.synthetic import daily_rain
from rainscalegan.utils import tables

SIDE, DAYS_A_FILE, FILES = 512, 160, (9, 27)


def write_files(folder: Path, count: int) -> None:
    axis, days = 0.05 * np.arange(SIDE), np.datetime64("1990-01-01") + np.arange(DAYS_A_FILE)
    rain = daily_rain(days, axis, axis)
    for number in range(count):
        later = rain.time + np.timedelta64(number * DAYS_A_FILE, "D")
        rain.assign_coords(time=later).to_netcdf(folder / f"rain_{number:02}.nc")


def main() -> None:
    rows: list[list[tables.Cell]] = [
        ["Command", "GB of rain", "Seconds", "Peak GB", "Memory over the smaller"]
    ]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_files(folder, max(FILES))
        budget = ["--epochs", 1, "--set", "steps_per_epoch=50"]
        for command in ("train", "evaluate"):
            peaks = []
            for count in FILES:
                files = sorted(folder.glob("rain_*.nc"))[:count]
                if command == "train":
                    line = [*files, "-o", folder / f"run-{count}", *budget]
                else:
                    measure_command("prepare", *files, "-o", folder / "joined.zarr")
                    line = [folder / "joined.zarr", "--truth", *files, "--factor", 8]
                seconds, peak = measure_command(command, *line)
                peaks.append(peak)
                size = 4 * count * DAYS_A_FILE * SIDE**2 / 1e9
                rows.append([command, size, seconds, peak, peak / peaks[0]])
    print(tables.as_markdown(rows))


if __name__ == "__main__":
    main()
