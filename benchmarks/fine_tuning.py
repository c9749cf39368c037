"""The default model on daily rain that it never saw: as shipped, fine-tuned, and from scratch.

python benchmarks/fine_tuning.py CHIRPS.nc [--minutes M]

The file is a year of CHIRPS over Africa at 0.25°. Three boxes of 64×64 cells are used. Days 1–19
of each month train, days 21–23 choose the epoch, and the days from the 25th are the test.
"""

import argparse
import dataclasses
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import rainscalegan as rsg

CORNERS, SIDE, WET = ((-8, 22), (-24, 18), (-6, 14)), 64, 1.0
DAYS = {"training": (1, 19), "validation": (21, 23), "test": (25, 31)}


def boxes(rain: xr.DataArray, first_day: int, last_day: int) -> xr.DataArray:
    """The boxes' wet days, one after another, on the first box's grid."""
    y, x = rain.dims[1:]
    days = rain[(rain.time.dt.day >= first_day) & (rain.time.dt.day <= last_day)].sortby([y, x])
    cut = [days.sel({y: slice(south, None), x: slice(west, None)}) for south, west in CORNERS]
    values = np.concatenate([one[:, :SIDE, :SIDE].values for one in cut])
    values = values[np.nanmean(values, axis=(1, 2)) >= WET]
    stamps = xr.date_range(f"{2000 + first_day}-01-01", periods=len(values))
    frame = cut[0][:, :SIDE, :SIDE].isel(time=[0] * len(values))
    return frame.copy(data=values).assign_coords(time=("time", stamps, rain.time.attrs))


def main(file: str, minutes: float) -> None:
    rain = rsg.open_field(file)
    splits = {name: boxes(rain, *days) for name, days in DAYS.items()}
    dataset = dataclasses.replace(rsg.load_dataset(splits["training"]), **splits)  # type: ignore[arg-type]
    truth, rows = splits["test"], {}
    ways: dict[str, dict] = {
        "fine-tuned": {"parent": "radar-conserving"},
        "from scratch": {"settings": {"position_maps": "off"}},
    }
    with tempfile.TemporaryDirectory() as folder:
        models, steps = {"shipped": "radar-conserving"}, {"shipped": 0}
        for name, options in ways.items():
            models[name] = str(Path(folder, name))
            steps[name] = int(
                rsg.train(dataset, models[name], minutes=minutes, **options).steps[-1]
            )
        for name, model in models.items():
            pair = rsg.downscale(rsg.coarsen(truth), model, members=10).values, truth.values
            scores = rsg.scores.crps, rsg.scores.lsd, rsg.scores.spread_skill
            rows[name] = {"steps": steps[name]} | {one.__name__: one(*pair) for one in scores}
    print(f"{len(truth)} test fields\n{pd.DataFrame(rows).T.round(3).to_string()}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file")
    parser.add_argument("--minutes", type=float, default=3)
    main(**vars(parser.parse_args()))
