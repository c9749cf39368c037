"""`kill -9` a downscaling again and again, resume it each time, and count the repeated blocks."""

import json
import random
import sys
import time
from pathlib import Path

import numpy as np

from rainscalegan import open_field
from rainscalegan.downscaling import blocks
from tests.programs.killing import in_process
from tests.support import command, rain, saved

BLOCKS_PER_KILL = 8


def downscale_counting(log, *line):
    """Add a byte to `log` for each block that the method computes."""
    compute = blocks._Block.__call__

    def counted(*arguments):
        with log.open("ab") as file:
            file.write(b".")
        return compute(*arguments)

    blocks._Block.__call__, blocks.BLOCK_CELLS = counted, 3 * 2 * 64**2
    sys.exit(command(*line))


def kill_and_resume(folder, name, kills, chance):
    folder.mkdir()
    coarse = saved(rain((2 * BLOCKS_PER_KILL * kills, 8, 8)), folder / "coarse.nc")
    line = "downscale", coarse, "--model=rainfarm", "--set=slope=2", "--members=3", "-o"
    logs = needed, computed = folder / "needed", folder / "computed"
    for log in logs:
        log.touch()
    in_process(downscale_counting, needed, *line, folder / "whole" / name).join()
    line, killed = (*line, folder / "killed" / name), 0
    for number in range(kills + 1):
        goal = computed.stat().st_size + chance.randint(2, BLOCKS_PER_KILL - 2)
        process = in_process(downscale_counting, computed, *line, *(["--resume"] if number else []))
        if number < kills:
            while process.is_alive() and computed.stat().st_size < goal:
                time.sleep(0.001)
            time.sleep(0.01 * chance.random())
            process.kill()
        process.join()
        killed += process.exitcode == -9
    return {
        "killed": killed,
        "status": process.exitcode,
        "repeated": computed.stat().st_size - needed.stat().st_size,
        "needed": needed.stat().st_size,
        "scratch": [str(path) for path in folder.rglob("*partial*")],
    }


def is_same(folder, name):
    return np.array_equal(*(open_field(folder / part / name) for part in ("whole", "killed")))


if __name__ == "__main__":
    folder, kills, chance = Path(sys.argv[1]), int(sys.argv[2]), random.Random(0)
    folders = {name: folder / str(number) for number, name in enumerate(sys.argv[3:])}
    report = {name: kill_and_resume(own, name, kills, chance) for name, own in folders.items()}
    for name, own in folders.items():
        report[name]["is_same"] = is_same(own, name)
    print(json.dumps(report))
