"""Time each figure script alone, from an empty cache, against a script that only starts.

    python benchmarks/figure_times.py PAPER [--data NAME] [--out DIR]

It draws the figures, and writes the times that the gallery shows. Downloaded data are kept.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from paper_repro.gallery import TIMES_FILE, write_gallery
from paper_repro.options import Options, default_figures
from paper_repro.outputs import as_csv
from paper_repro.running import folder_of, papers, scripts_of
from rainscalegan.utils.files import cache_folder, write_text
from rainscalegan.utils.tables import Cell


def seconds_alone(*command: object) -> float:
    with tempfile.TemporaryDirectory() as cache:
        if (downloads := cache_folder() / "data").exists():
            Path(cache, "data").symlink_to(downloads)
        environment = os.environ | {"RAINSCALEGAN_CACHE": cache}
        started = time.perf_counter()
        line = [sys.executable, *map(str, command)]
        subprocess.run(line, env=environment, stdout=subprocess.DEVNULL, check=True)
        return time.perf_counter() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("paper", choices=papers())
    parser.add_argument("--data")
    parser.add_argument("--out", type=Path, default=default_figures())
    parser.add_argument("--machine", default=f"{os.cpu_count()} cores", help="as the pages name it")
    arguments = parser.parse_args()
    flags = ["--out", arguments.out, *(["--data", arguments.data] if arguments.data else [])]
    start = seconds_alone("-c", "import rainscalegan; rainscalegan.start_tensorflow()")
    print(f"Starting TensorFlow: {start:.1f} s")
    rows: list[list[Cell]] = [["script", "seconds", "machine"]]
    for script in scripts_of(arguments.paper):
        seconds = seconds_alone(script.path, *flags)
        print(f"{script.path.stem}: {seconds:.0f} s, {seconds / start:.1f} starts", flush=True)
        rows.append([script.path.stem, round(seconds), arguments.machine])
    folder = arguments.out / folder_of(arguments.paper, Options(arguments.data))
    write_text(folder / TIMES_FILE, as_csv(rows))
    write_gallery(arguments.out)


if __name__ == "__main__":
    main()
