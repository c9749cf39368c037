"""`prepare` of many small files of one step, against a plain loop that only reads them."""

import argparse
import contextlib
import functools
import io
import tempfile
from collections.abc import Callable
from pathlib import Path

import netCDF4
import numpy as np
import rasterio

from benchmarks.measuring import best_seconds
from rainscalegan.cli.main import main as command
from rainscalegan.utils import tables

SIDE = 32


def write_geotiff(path: Path, day: np.datetime64, values: np.ndarray) -> None:
    grid = {"crs": "EPSG:4326", "transform": rasterio.Affine(0.25, 0, 5, 0, -0.25, 48)}
    shape = {"count": 1, "height": SIDE, "width": SIDE, "dtype": "float32"}
    with rasterio.open(path, "w", driver="GTiff", **grid, **shape) as file:
        file.write(values, 1)


def write_netcdf(path: Path, day: np.datetime64, values: np.ndarray) -> None:
    axes = {
        "time": (np.zeros(1), f"days since {day}"),
        "lat": (40 + np.arange(SIDE) / 4, "degrees_north"),
        "lon": (5 + np.arange(SIDE) / 4, "degrees_east"),
    }
    with netCDF4.Dataset(path, "w") as file:
        for name, (axis, units) in axes.items():
            file.createDimension(name, axis.size)
            file.createVariable(name, "f8", name).units = units
            file[name][:] = axis
        file.createVariable("pr", "f4", tuple(axes))[0] = values


def read_geotiff(path: Path) -> np.ndarray:
    with rasterio.open(path) as file:
        return file.read(1)


def read_netcdf(path: Path) -> np.ndarray:
    with netCDF4.Dataset(path) as file:
        return file["pr"][0]


FORMATS = {"tif": (write_geotiff, read_geotiff), "nc": (write_netcdf, read_netcdf)}


def plain_loop(paths: list[Path]) -> np.ndarray:
    return np.stack([FORMATS[path.suffix[1:]][1](path) for path in paths])


def prepare(paths: list[Path], status: int, *options: str) -> None:
    line = ["prepare", *map(str, paths), "-o", str(paths[0].with_name("out.nc")), *options]
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        if command(line) != status:
            raise RuntimeError(f"prepare did not end with status {status}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--files", type=int, default=3000)
    days = np.datetime64("1990-01-01") + np.arange(parser.parse_args().files)
    maps = np.random.default_rng(0).gamma(0.5, 6, (days.size, SIDE, SIDE)).astype(np.float32)
    rows: list[list[tables.Cell]] = [
        ["Files", "Plain loop, s", "prepare, s", "Ratio", "Refusal without --units, s"]
    ]
    for ending, (write, _) in FORMATS.items():
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder, f"rain_{day}.{ending}") for day in days]
            for path, day, values in zip(paths, days, maps, strict=True):
                write(path, day, values)
            actions: dict[str, Callable[[], object]] = {
                "plain": functools.partial(plain_loop, paths),
                "prepare": functools.partial(prepare, paths, 0, "--units", "mm/day"),
                "refusal": functools.partial(prepare, paths, 2),
            }
            plain, own, refusal = best_seconds(actions, 1).values()
            rows.append([f"{days.size} .{ending}", plain, own, own / plain, refusal])
    print(tables.as_markdown(rows))


if __name__ == "__main__":
    main()
