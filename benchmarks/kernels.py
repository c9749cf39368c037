"""The shipped models' inference with oneDNN on and off, with AVX2 alone and with all there is."""

import functools
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import xarray as xr

import rainscalegan
from benchmarks.measuring import best_seconds
from benchmarks.synthetic import daily_rain
from rainscalegan.baselines.downscaler import Downscaler
from rainscalegan.utils import tables

INSTRUCTIONS = ("AVX2", "ALL")
# The model, the (time, y, x) of its input, and how many turns it gets. `radar-paper` has one grid.
CASES = [
    ("radar-conserving", (1, 8, 8), 100),
    ("radar-conserving", (200, 8, 8), 10),
    ("radar-conserving", (1, 37, 53), 20),
    ("radar-conserving", (1, 256, 256), 3),
    ("radar-conserving", (1, 361, 720), 2),
    ("radar-paper", (1, 8, 8), 100),
    ("radar-paper", (200, 8, 8), 10),
    ("radar-spategan", (8, 8, 8), 5),
    ("radar-spategan", (9, 21, 27), 2),
    ("radar-spategan", (8, 37, 72), 2),
]


def is_global(shape: tuple[int, int, int]) -> bool:
    return shape[2] == 2 * (shape[1] - 1)


@functools.cache
def prepared(model: str, shape: tuple[int, int, int]) -> tuple[xr.DataArray, Downscaler]:
    steps, rows, columns = shape
    cell = 360 / columns if is_global(shape) else 0.1
    latitude = cell * (np.arange(rows) - (rows - 1) / 2)
    hours = np.datetime64("2000-01-01T00") + np.arange(steps)
    coarse = daily_rain(hours, latitude, cell * np.arange(columns)).assign_attrs(units="mm h-1")
    coarse.time.attrs = {"step_seconds": 3600, "start_offset_seconds": 0}
    return coarse, rainscalegan.load_model(model)


def downscale(model: str, shape: tuple[int, int, int]) -> None:
    rainscalegan.downscale(*prepared(model, shape)).load()


def choose_kernels(instructions: str, onednn: str) -> None:
    os.environ.update(ONEDNN_MAX_CPU_ISA=instructions, TF_ENABLE_ONEDNN_OPTS=onednn)


def process_with(instructions: str, onednn: str) -> ProcessPoolExecutor:
    """A process keeps the kernels that it starts with, so each choice has its own."""
    context = multiprocessing.get_context("spawn")
    return ProcessPoolExecutor(1, context, choose_kernels, (instructions, onednn))


def downscale_in(process: ProcessPoolExecutor, model: str, shape: tuple[int, int, int]) -> None:
    process.submit(downscale, model, shape).result()


def main() -> None:
    rows: list[list[tables.Cell]] = [
        ["Instructions", "Model", "Input", "Seconds on", "Seconds off", "On over off"]
    ]
    for instructions in INSTRUCTIONS:
        with process_with(instructions, "1") as on, process_with(instructions, "0") as off:
            for model, shape, turns in CASES:
                seconds = best_seconds(
                    {
                        name: functools.partial(downscale_in, process, model, shape)
                        for name, process in (("on", on), ("off", off))
                    },
                    turns,
                )
                size = "×".join(map(str, shape)) + (", global" if is_global(shape) else "")
                rows.append(
                    [instructions, model, size, *seconds.values(), seconds["on"] / seconds["off"]]
                )
    print(tables.as_markdown(rows))


if __name__ == "__main__":
    main()
