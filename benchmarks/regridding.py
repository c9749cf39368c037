"""Conservative regridding from a rotated pole to a Lambert grid, beside `cdo remapcon`.

    python -m benchmarks.regridding [SIDE [LARGE_SIDE]]

Both programs read the same two files and write one. Times are CPU seconds, and ours leaves out
the start of Python. With LARGE_SIDE, such as 3000, it also gives the command's memory at that size.
"""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

from benchmarks.cpu_time import cpu_seconds
from benchmarks.measuring import measure_command
from rainscalegan.cli.main import main as command
from rainscalegan.fields import map_projections, regridding

LAMBERT = "+proj=lcc +lat_1=40 +lat_2=50 +lat_0=45 +lon_0=3 +R=6371000"


def write_grids(side: int, folder: Path) -> tuple[Path, Path]:
    """Write one day of rain on each of two grids that span about 1,000 km."""
    span = np.linspace(-1, 1, side)
    rotated = map_projections.axes_in(
        map_projections.with_south_pole_at(-40, 10), *[4.7 * span - 4.8] * 2
    )
    lambert = map_projections.axes_in(map_projections.crs_from(LAMBERT), *[5e5 * span] * 2)
    rain = np.random.default_rng(0).gamma(0.5, 4, (1, side, side)).astype(np.float32)
    paths = folder / f"rotated{side}.nc", folder / f"lambert{side}.nc"
    for axes, path in zip((rotated, lambert), paths, strict=True):
        coordinates = axes | {"time": xr.date_range("2000-01-01", periods=1)}
        attributes = {"units": "mm day-1", "grid_mapping": "crs"}
        field = xr.DataArray(rain, coordinates, ("time", "y", "x"), "pr", attributes)
        field.to_netcdf(path.with_suffix(".raw"))
        # This adds the cells' corners, which CDO needs.
        command(["prepare", str(path.with_suffix(".raw")), "-o", str(path)])
    return paths


def main() -> None:
    warnings.simplefilter("ignore")
    side, *large = map(int, sys.argv[1:] or ["500"])
    with tempfile.TemporaryDirectory() as name:
        source, target = write_grids(side, folder := Path(name))
        outputs = str(folder / "ours.nc"), str(folder / "cdo.nc")

        def ours() -> None:
            regridding._weights.cache_clear()
            command(["prepare", str(source), "--like", str(target), "-o", outputs[0]])

        def cdo() -> None:
            subprocess.run(["cdo", "-s", f"remapcon,{target}", source, outputs[1]], check=True)

        own, theirs = (min(cpu_seconds(one) for _ in range(2)) for one in (ours, cdo))
        results = [xr.load_dataset(path).pr.values for path in outputs]
        difference = np.nanmean(np.abs(results[0] - results[1])) / np.nanmean(results[1])
        print(f"{side}×{side}: {own:.1f} s, {own / theirs:.2f} times CDO's {theirs:.1f} s")
        print(f"Mean difference from CDO: {difference:.1e} of the mean rain")
        for side in large:
            source, target = write_grids(side, folder)
            _, peak = measure_command("prepare", source, "--like", target, "-o", outputs[0])
            print(f"{side}×{side}: {peak:.2f} GB")


if __name__ == "__main__":
    main()
