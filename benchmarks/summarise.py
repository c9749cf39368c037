"""`summarise` beside reading its input, and its memory when the steps are ten times as many.

    python -m benchmarks.summarise [--years 10] [--side 128] [--members 4] [--repeats 3]

Reading is `open_field` and a pass over every block. Each product is the whole command, with its
output. The memory is the command's peak, on a tenth of the years and on all of them; return levels
need ten years, so theirs is measured from `--years 100`.
"""

import argparse
import contextlib
import functools
import io
import json
import tempfile
from pathlib import Path

import dask.array
import numpy as np
import shapely
import xarray as xr

import rainscalegan as rsg
from benchmarks.measuring import best_seconds, measure_command
from rainscalegan.cli.main import main as command
from rainscalegan.io.output.writing import write_field
from rainscalegan.products.gev import MIN_YEARS
from rainscalegan.utils import tables

PRODUCTS = (
    "--areas areas.geojson -o out.csv",
    "--areas areas.geojson --duration 3d --exceed 50 -o out.csv",
    "--duration 3d --exceed 50 -o out.nc",
    "--quantile 0.9 -o out.nc",
    "--duration 3d --maximum --over time -o out.tif",
    "--quantile 0.99 --over time -o out.tif",
    "--return-period 20 -o out.tif",
)


def write_rain(path: Path, days: int, side: int, members: int) -> None:
    """Daily rain that is dry half of the time, stored as `downscale` stores it."""
    noise = dask.array.random.default_rng(0).standard_normal(
        (members, days, side, side), dtype=np.float32, chunks=(1, 256, -1, -1)
    )
    axes = {
        "member": np.arange(members),
        "time": xr.date_range("2001", periods=days),
        "lat": np.linspace(40, 44, side),
        "lon": np.linspace(0, 4, side),
    }
    rain = xr.DataArray(5 * np.maximum(noise, 0) ** 2, axes, attrs={"units": "mm day-1"})
    write_field(rain, path)


def write_areas(path: Path) -> None:
    """Four round catchments of 1,000 vertices, which cover most of the grid."""
    discs = [shapely.Point(x, y).buffer(1, 250) for x in (1, 3) for y in (41, 43)]
    features = [{"type": "Feature", "geometry": disc.__geo_interface__} for disc in discs]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def read(path: str) -> None:
    blocks = rsg.open_field(path).chunk().data
    blocks.map_blocks(lambda block: block[:1, :1, :1, :1].copy()).compute(scheduler="synchronous")


def summarise(*line: str) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        if command(["summarise", *line]):
            raise RuntimeError(f"{line} failed")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"years": 10, "side": 128, "members": 4, "repeats": 3}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--no-memory", action="store_true")
    given = parser.parse_args()
    days = round(365.25 * given.years)
    rows: list[list[tables.Cell]] = [["summarise", "Time / reading", "GB", "Memory / a tenth's"]]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_rain(Path("long.nc"), days, given.side, given.members)
        write_rain(Path("short.nc"), days // 10, given.side, given.members)
        write_areas(Path("areas.geojson"))
        actions = {one: functools.partial(summarise, "long.nc", *one.split()) for one in PRODUCTS}
        seconds = best_seconds({"read": lambda: read("long.nc"), **actions}, given.repeats)
        for product in PRODUCTS:
            is_short = "--return-period" in product and given.years < 10 * MIN_YEARS
            long, short = (
                np.nan if is_left_out else measure_command("summarise", name, *product.split())[1]
                for name, is_left_out in (
                    ("long.nc", given.no_memory),
                    ("short.nc", given.no_memory or is_short),
                )
            )
            rows.append([product, seconds[product] / seconds["read"], long, long / short])
    print(f"{given.members} members, {days} days, {given.side}×{given.side} cells.", end=" ")
    print(f"Reading takes {seconds['read']:.1f} s.\n{tables.as_markdown(rows)}")


if __name__ == "__main__":
    main()
