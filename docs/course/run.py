"""Runs the course's lessons with their solutions, and fails if one of their claims does not hold.

python docs/course/run.py [LESSON ...] [--seed N] [--write]
"""

import argparse
import base64
import io
import re
import time
from pathlib import Path
from typing import Any

import nbformat
from nbclient import NotebookClient
from PIL import Image

FOLDER = Path(__file__).parent


def run(lesson: Path, seed: int, write: bool) -> None:
    paths = lesson, lesson.with_stem(f"{lesson.stem}-solutions")
    notebooks = [nbformat.read(path, 4) for path in paths]
    # The solutions begin by running their lesson. In one kernel, that need not be repeated.
    cells = [cell for one in notebooks for cell in one.cells if "%run" not in cell.source]
    (seeding,) = (cell for cell in cells if re.search(r"(?m)^SEED = 0$", cell.source))
    seeding.source = seeding.source.replace("SEED = 0", f"SEED = {seed}")
    client = NotebookClient(nbformat.v4.new_notebook(), record_timing=False)
    client.nb.cells, started = cells, time.monotonic()
    with client.setup_kernel():
        for index, cell in enumerate(cells):
            client.execute_cell(cell, index, execution_count=index)
            if cell is notebooks[0].cells[-1]:
                print(
                    f"{lesson.stem} holds for seed {seed}, in {time.monotonic() - started:.0f} s."
                )
    print(f"So do its solutions, in {time.monotonic() - started:.0f} s in all.", flush=True)
    for path, notebook in zip(paths, notebooks, strict=True) if write else ():
        _tidy(notebook)
        nbformat.write(notebook, path)


def _tidy(notebook: Any) -> None:
    """Leave out the progress bars, and store the pictures at a third of their size."""
    code = (cell for cell in notebook.cells if cell.cell_type == "code" and cell.execution_count)
    for count, cell in enumerate(code, 1):
        cell.execution_count = count
        cell.outputs = [one for one in cell.outputs if one.get("name") != "stderr"]
        for output in cell.outputs:
            if "execution_count" in output:
                output.execution_count = count
            if picture := output.get("data", {}).get("image/png"):
                with Image.open(io.BytesIO(base64.b64decode(picture))) as image:
                    indexed = image.convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
                indexed.save(smaller := io.BytesIO(), "png", optimize=True)
                output.data["image/png"] = base64.b64encode(smaller.getvalue()).decode()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("lessons", nargs="*", type=int, help="their numbers; by default all")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--write", action="store_true", help="store the outputs in the notebooks")
    arguments = parser.parse_args()
    lessons = {
        int(path.name[0]): path for path in FOLDER.glob("*.ipynb") if "solutions" not in path.name
    }
    if arguments.write and arguments.seed:
        parser.error("The stored outputs are those of seed 0.")
    if unknown := set(arguments.lessons) - set(lessons):
        parser.error(f"There is no lesson {min(unknown)}.")
    for number in arguments.lessons or sorted(lessons):
        run(lessons[number], arguments.seed, arguments.write)
