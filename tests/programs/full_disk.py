"""Train and downscale onto a small file system with less and less room. Needs its own mounts."""

import contextlib
import io
import json
import shutil
import subprocess
import sys
from pathlib import Path

from tests.support import TINY, command, rain, saved

PAGE = 4096


def contents(disk):
    """Of all files under their final names."""
    files = (path for path in disk.rglob("*") if path.is_file() and ".partial-" not in str(path))
    return {path: path.read_bytes() for path in files}


def with_room(pages, disk, *line):
    filler = disk / "filler"
    filler.write_bytes(bytes(shutil.disk_usage(disk).free - pages * PAGE))
    before, errors = contents(disk), io.StringIO()
    with contextlib.redirect_stderr(errors):
        status = command(*line)
    after = contents(disk)
    filler.unlink()
    # It records the new budget.
    is_unchanged = after | {(name := disk / "run/run.json"): before[name]} == before
    error = errors.getvalue().strip().rpartition("\n")[2]
    return {
        "line": f"{line[0]} {pages}",
        "status": status,
        "error": error,
        "is_unchanged": is_unchanged,
    }


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    (disk := folder / "disk").mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=8m", "none", disk], check=True)
    fine = saved(rain((60, 16, 24)), folder / "fine.nc")
    settings = TINY | {"critic_updates": 0, "depth": 0, "factor": 4, "decay_share": 0}
    training = ["train", fine, *(f"--set={key}={value}" for key, value in settings.items()), "-o"]
    command(*training, disk / "run", "--epochs", 1)
    resuming = *training, disk / "run", "--epochs", 2, "--resume"
    needed = (disk / "run/checkpoint.npz").stat().st_size // PAGE
    report = [with_room(pages, disk, *resuming) for pages in (0, 1, 8, needed - 1)]
    for name in ("out.nc", "out.zarr"):
        downscaling = "downscale", fine, "--model", "bicubic", "-o", disk / name
        command(*downscaling, "--factor", 2)
        report += [with_room(pages, disk, *downscaling) for pages in (0, 1, 5, 100)]
    command(*resuming)
    shutil.copytree(disk / "run", folder / "resumed")
    command(*training, folder / "whole", "--epochs", 2)
    print(json.dumps(report))
