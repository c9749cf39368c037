"""`downscale` with a climatology, beside the same run without one.

    python -m benchmarks.climatology [MODEL]

It draws one member of 20 steps at factor 4, with 128×128 fine cells and then 128×128 coarse ones.
The model is loaded and has run before. Times are CPU seconds.
"""

import functools
import sys

import rainscalegan as rsg
from benchmarks.analogues import FACTOR, made_up_rain
from benchmarks.cpu_time import cpu_seconds


def main() -> None:
    model = rsg.load_model((sys.argv[1:] or ["radar-conserving"])[0], factor=FACTOR)
    for side in (128, 128 * FACTOR):
        rain = made_up_rain(60, side)
        coarse, mean = rsg.coarsen(rain[:20], factor=FACTOR), rain.mean("time", keep_attrs=True)
        plain = functools.partial(rsg.downscale, coarse, model)
        runs = plain, functools.partial(plain, climatology=mean)
        without, own = (min(cpu_seconds(run) for _ in range(3)) for run in runs)
        print(f"{side}×{side} fine cells: {own:.2f} s, {own / without:.2f} times {without:.2f} s")


if __name__ == "__main__":
    main()
