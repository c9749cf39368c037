"""spateGAN: memory over a longer series, and one patch of ERA5 through size `full`.

Name a file with hourly `cp` and `lsp` in mm/h, on at least 16 steps of 28×28 cells.
"""

import argparse
import resource
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.measuring import measure_command
from benchmarks.synthetic import daily_rain
from rainscalegan import open_fields
from rainscalegan.fields import stacks
from rainscalegan.nn.backend import start_tensorflow
from rainscalegan.utils import tables

HOURS = 48


def longer_series() -> list[list[tables.Cell]]:
    measured = []
    with tempfile.TemporaryDirectory() as folder:
        coarse, fine = Path(folder, "coarse.nc"), Path(folder, "fine.nc")
        for hours in (HOURS, 10 * HOURS):
            stamps = np.datetime64("2000-01-01T00") + np.arange(hours)
            daily_rain(stamps, 0.11 * np.arange(14), 0.11 * np.arange(14)).to_netcdf(coarse)
            options = "--model=radar-spategan", "--units=mm/day", "--stamp=start"
            measured.append((hours, *measure_command("downscale", coarse, "-o", fine, *options)))
    return [
        [f"radar-spategan, 14×14 cells, {hours} hours", seconds, peak, peak / measured[0][2]]
        for hours, seconds, peak in measured
    ]


def full_patch(path: Path) -> list[tables.Cell]:
    start_tensorflow()
    import tensorflow as tf

    from rainscalegan.models.spategan.networks import SpateGenerator

    fields = open_fields(path, variables=["cp", "lsp"], units="mm/h")
    patch = np.moveaxis(stacks.stack(fields).values[:, :16, :28, :28], 0, -1)[None]
    generator = SpateGenerator()
    masks = [tf.random.normal((1, *shape), seed=0) for shape in generator.noise_shapes((28, 28))]
    started = time.perf_counter()
    fine = tf.function(generator)({"coarse": tf.constant(patch)}, masks).numpy()
    seconds = time.perf_counter() - started
    if not (np.isfinite(fine).all() and fine.min() >= 0):
        raise RuntimeError("the output is not rain")
    shapes = ("×".join(map(str, shape)) for shape in (patch.shape[1:], fine.shape[1:4]))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return ["Size full, untrained, {} → {}".format(*shapes), seconds, peak, ""]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("era5", type=Path)
    path = parser.parse_args().era5
    header: list[tables.Cell] = ["Case", "Seconds", "Peak GB", "Memory over the first"]
    print(tables.as_markdown([header, *longer_series(), full_patch(path)]))


if __name__ == "__main__":
    main()
