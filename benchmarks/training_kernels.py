"""Each recipe's training step against another checkout's, with AVX2 alone and with all there is."""

import argparse
import functools
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import rainscalegan
from benchmarks.kernels import INSTRUCTIONS, process_with
from benchmarks.measuring import best_seconds
from rainscalegan.datasets.dataset import load_dataset
from rainscalegan.nn.backend import start_tensorflow
from rainscalegan.utils import tables

# The recipe at size `small`, its data, its batch, and how many turns it gets.
CASES = [
    ("paper", "radar-sample", 8, 10),
    ("conserving", "radar-sample", 16, 20),
    ("conserving", "radar-sample", 1, 5),
    ("stochastic", "radar-sample", 4, 20),
    ("spategan", "radar-sample-10min", 2, 3),
    ("vdsd", "synthetic-hindcast", 16, 20),
]


@functools.cache
def prepared(name: str, data: str, batch_size: int, precision: str) -> Callable[[], object]:
    start_tensorflow()
    import tensorflow as tf

    from rainscalegan.recipes.building import build_learner

    dataset, settings = load_dataset(data), {"batch_size": batch_size, "precision": precision}
    recipe = rainscalegan.choose_recipe(name, "small", settings)
    encoding = recipe.fit_encoding(dataset)
    batches = recipe.batches(dataset, encoding)
    learner = build_learner(recipe, encoding, batches.shape)
    return functools.partial(tf.function(learner.train_step), batches(0))


def step(*case: object) -> None:
    prepared(*case)()


def step_in(process: ProcessPoolExecutor, *case: object) -> None:
    process.submit(step, *case).result()


def process_of(checkout: Path, instructions: str) -> ProcessPoolExecutor:
    process = process_with(instructions, "1")
    # The first task starts the process, which copies this path.
    sys.path.insert(0, str(checkout.resolve()))
    process.submit(int).result()
    del sys.path[0]
    return process


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    other = parser.parse_args().checkout
    if not (other / "rainscalegan" / "__init__.py").is_file():
        parser.error(f"{other} is not a checkout of rainscalegan")
    rows: list[list[tables.Cell]] = [
        ["Instructions", "Recipe", "Batch", "Seconds", "The other's", "Time over the other's"]
    ]
    for instructions in INSTRUCTIONS:
        precision = "float32" if instructions == "AVX2" else "auto"
        with process_of(Path(), instructions) as ours, process_of(other, instructions) as theirs:
            for name, data, batch, turns in CASES:
                steps = {
                    whose: functools.partial(step_in, process, name, data, batch, precision)
                    for whose, process in (("ours", ours), ("theirs", theirs))
                }
                taken, rival = best_seconds(steps, turns).values()
                rows.append([instructions, name, batch, taken, rival, taken / rival])
    print(tables.as_markdown(rows))


if __name__ == "__main__":
    main()
