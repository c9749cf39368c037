"""Tuning analogues on a long record, beside a bare search with scikit-learn for each setting.

    python -m benchmarks.analogues [YEARS [SIDE]]

The record is made-up daily rain on SIDE×SIDE cells, at factor 4. The bare search finds the ten
nearest training days of each validation day, in features that are ready. Times are CPU seconds.
"""

import sys
import warnings

import numpy as np
import scipy.ndimage
import xarray as xr
from sklearn.neighbors import NearestNeighbors
from threadpoolctl import threadpool_limits

import rainscalegan as rsg
from benchmarks.cpu_time import cpu_seconds
from rainscalegan.baselines import analogues
from rainscalegan.baselines.analogues import Record, Search, Similarity
from rainscalegan.datasets.paired_days import with_paired_days

FACTOR = 4


def made_up_rain(days: int, side: int) -> xr.DataArray:
    noise = np.random.default_rng(0).standard_normal((days, side, side), np.float32)
    smooth = scipy.ndimage.gaussian_filter(noise, (0.7, 4, 4))
    axis = 0.05 * np.arange(side)
    axes = {"time": xr.date_range("1981-01-01", periods=days), "lat": 40 + axis, "lon": axis}
    rain = 3 * np.maximum(smooth / smooth.std() + 0.3, 0) ** 2
    return xr.DataArray(rain, axes, name="pr", attrs={"units": "mm day-1"})


def bare_seconds(record: Record, held_out: Record) -> float:
    search = Search(record, Similarity(neighbours=0.5))
    wanted = search.steps(held_out.coarse, held_out.seconds, held_out.year_seconds).features
    nearest = NearestNeighbors(n_neighbors=analogues.GROUP, algorithm="brute")
    return min(
        cpu_seconds(lambda: nearest.fit(search.past.features).kneighbors(wanted)) for _ in range(3)
    )


def main() -> None:
    warnings.simplefilter("ignore")
    years, side = [*map(int, sys.argv[1:]), *(30, 48)[len(sys.argv) - 1 :]]
    observed = made_up_rain(365 * years, side)
    coarse = rsg.coarsen(observed, factor=FACTOR)
    dataset = with_paired_days(rsg.load_dataset(observed), coarse, FACTOR)
    record, held_out = (Record.of(dataset, split) for split in ("training", "validation"))
    settings = len(list(analogues._candidates(record)))
    with threadpool_limits(1):
        bare = settings * bare_seconds(record, held_out)
        models = []
        tuning = cpu_seconds(lambda: models.append(analogues.Analogues.of(dataset, {})))
        year = cpu_seconds(lambda: rsg.downscale(coarse[:365], models[0], members=10))
    print(f"{years} years of {side}×{side}: {models[0].name}")
    print(f"Tuning: {tuning:.1f} s, {tuning / bare:.2f} times {settings} bare searches")
    print(f"Ten members of one year: {year:.1f} s")


if __name__ == "__main__":
    main()
