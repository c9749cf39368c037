"""Memory at the size of the paper's data: 83 years of synthetic days on 64×64, a file a year."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measuring import measure_command
from benchmarks.synthetic import daily_rain
from rainscalegan.datasets.manifest import load_manifest
from rainscalegan.utils import tables

TRAINING_STEPS = 3


def write_years(folder: Path) -> Path:
    """The files, and a copy of the `era5-alps` manifest that points at them."""
    for year in range(1940, 2023):
        days = np.arange(f"{year}-01-01", f"{year + 1}-01-01", dtype="datetime64[D]")
        rain = daily_rain(days, 53.75 - 0.25 * np.arange(64), 3 + 0.25 * np.arange(64), year)
        tp = (rain / 1000).rename("tp").assign_attrs(units="m").rename(time="valid_time")
        tp.valid_time.attrs["time_shift"] = "0 days 00:00:00"
        tp.to_netcdf(folder / f"tp_{year}.nc")
    text = load_manifest("era5-alps").path.read_text(encoding="utf-8")
    (folder / "synthetic.toml").write_text(
        text.replace('kind = "cds"', 'files = ["tp_*.nc"]'), encoding="utf-8"
    )
    return folder / "synthetic.toml"


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        manifest = write_years(folder)
        prepare = measure_command(
            "prepare", folder / "tp_*.nc", "--daily", "-o", folder / "fine.nc"
        )
        budget = ["--epochs", 1, "--set", f"steps_per_epoch={TRAINING_STEPS}"]
        train = measure_command(
            "train", manifest, "-o", folder / "run", "--recipe", "paper", "--size", "full", *budget
        )
    rows: list[list[tables.Cell]] = [["Command", "Seconds", "Peak GB"], ["prepare", *prepare]]
    print(
        tables.as_markdown(
            [*rows, [f"train: {TRAINING_STEPS} full steps, then the epoch's metrics", *train]]
        )
    )


if __name__ == "__main__":
    main()
