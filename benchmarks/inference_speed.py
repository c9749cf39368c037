"""Fields a second, against pysteps RainFARM: 10 members for each radar test tile."""

import functools
from typing import Any

from pysteps.downscaling import rainfarm

import rainscalegan
from benchmarks.measuring import best_seconds
from rainscalegan.datasets.dataset import load_dataset
from rainscalegan.utils import tables

MEMBERS = 10


def main() -> None:
    coarse = rainscalegan.coarsen(load_dataset("radar-sample").samples("test"))
    arrays = coarse.values.astype(float)

    def theirs(**options: Any) -> None:
        for _ in range(MEMBERS):
            for field in arrays:
                rainfarm.downscale(field, 8, alpha=3.5, **options)

    def ours(name: str, **settings: Any) -> functools.partial:
        method = rainscalegan.load_model(name, settings=settings)
        return functools.partial(rainscalegan.downscale, coarse, method, members=MEMBERS)

    seconds = best_seconds(
        {
            "pysteps, box": theirs,
            "pysteps, smooth": functools.partial(theirs, kernel_type="gaussian"),
            "RainFARM, box": ours("rainfarm", slope=2.5, merge=False),
            "RainFARM, smooth": ours("rainfarm", slope=2.5, merge=False, conservation="smooth"),
            "radar-conserving": ours("radar-conserving"),
        },
        repeats=4,
    )
    rows: list[list[tables.Cell]] = [["Method", "Fields/s", "Against", "Times as fast"]]
    for name, taken in seconds.items():
        rival = "pysteps, smooth" if "smooth" in name else "pysteps, box"
        rows.append([name, round(MEMBERS * len(arrays) / taken), rival, seconds[rival] / taken])
    print(tables.as_markdown(rows))


if __name__ == "__main__":
    main()
