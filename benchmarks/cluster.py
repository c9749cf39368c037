"""`downscale` and `evaluate` on synthetic rain, here and on two worker processes on loopback."""

import tempfile
from pathlib import Path

import numpy as np
from distributed import LocalCluster

from benchmarks.measuring import measure_command
from benchmarks.synthetic import daily_rain
from rainscalegan.utils import tables

DAYS, SIDE, MEMBERS = 1000, 256, 6


def main() -> None:
    rows: list[list[tables.Cell]] = [["Command", "Seconds here", "On two workers", "Times as fast"]]
    on_loopback = dict.fromkeys(("dashboard_address", "worker_dashboard_address"), "127.0.0.1:0")
    with (
        tempfile.TemporaryDirectory() as name,
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **on_loopback) as cluster,
    ):
        fine, coarse, netcdf, zarr = (Path(name) / n for n in ("f.nc", "c.nc", "o.nc", "o.zarr"))
        axis = 0.05 * np.arange(SIDE)
        daily_rain(np.datetime64("2000-01-01") + np.arange(DAYS), axis, axis).to_netcdf(fine)
        measure_command("coarsen", fine, "-o", coarse)
        rainfarm = ["downscale", coarse, "--model", "rainfarm", "--members", MEMBERS, "-o"]
        lines = {
            "downscale with RainFARM, to Zarr": [*rainfarm, zarr],
            "The same, to NetCDF": [*rainfarm, netcdf],
            "evaluate that Zarr": ["evaluate", zarr, "--truth", fine],
        }
        for label, line in lines.items():
            here, spread = (
                measure_command(*line, *where)[0]
                for where in ([], ["--scheduler", cluster.scheduler_address])
            )
            rows.append([label, here, spread, here / spread])
    print(tables.as_markdown(rows))


if __name__ == "__main__":
    main()
