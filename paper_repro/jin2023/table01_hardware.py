"""Table 1: the paper's hardware, beside the machine that made these figures."""

import os
import platform
from pathlib import Path

from paper_repro.jin2023.experiment import (
    Experiment,
)
from paper_repro.outputs import Table
from paper_repro.running import run_alone
from rainscalegan.nn.backend import start_tensorflow
from rainscalegan.utils.tables import Cell


def make(experiment: Experiment) -> Table:
    start_tensorflow()
    import tensorflow as tf

    gpus = len(tf.config.list_physical_devices("GPU"))
    rows: list[list[Cell]] = [
        ["", "The paper's training", "The paper's downscaling", "Here"],
        ["CPU", "Intel Xeon Platinum 8268", "Intel Core i5-9600K", processor()],
        ["Logical cores", "36", "6", str(os.cpu_count())],
        ["GPU", "3 × V100, 32 GB", "GeForce RTX 2070, 8 GB", str(gpus or "none")],
    ]
    return Table(rows, "The first two columns are quoted.", is_checked=False)


def processor() -> str:
    description = Path("/proc/cpuinfo")
    lines = description.read_text().splitlines() if description.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    return names[0] if names else platform.processor() or "unknown"


if __name__ == "__main__":
    run_alone(__file__)
