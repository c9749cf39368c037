"""Series and summaries as a tidy CSV, with a row for each time, place and member."""

from pathlib import Path
from typing import TextIO

import numpy as np
import xarray as xr

from rainscalegan.fields import stacks, times
from rainscalegan.utils.files import appearing_whole, destination
from rainscalegan.utils.tables import as_inert

_ORDER = ("time", "area", "station", "member", "duration", "return_period")
_ROWS_AT_ONCE = 2**14


def write_csv(summary: xr.Dataset, path: Path) -> None:
    # Without the byte-order mark, Excel garbles names with accents.
    names = summary["area" if "area" in summary.dims else "station"].values
    encoding = "utf-8" if "".join(names).isascii() else "utf-8-sig"
    with (
        appearing_whole(destination(path)) as draft,
        draft.open("w", encoding=encoding, newline="") as file,
    ):
        write_table(summary, file)


def write_table(summary: xr.Dataset, file: TextIO) -> None:
    """Write CSV. A missing value is blank, and `units` is that of the first column of values.

    Each label is formatted once, which is several times as fast as a DataFrame of all rows.
    """
    units = stacks.first(summary).units
    sizes = {dim: summary.sizes[dim] for dim in _ORDER if dim in summary.dims}
    keys = [name for name in _ORDER if name in summary.coords or name in sizes]
    keys += [str(name) for name, one in summary.coords.items() if one.ndim and name not in keys]
    labels = [_labels(summary[key]).set_dims(sizes).values for key in keys]
    values = [one.variable.set_dims(sizes).values for one in summary.values()]
    file.write(",".join(map(str, [*keys, *summary, "units"])) + "\n")
    length = max(1, _ROWS_AT_ONCE * len(values[0]) // values[0].size)
    for first in range(0, len(values[0]), length):
        cells = [column[first : first + length].ravel() for column in labels]
        cells += [_numbers(column[first : first + length].ravel()) for column in values]
        file.writelines(f"{row},{units}\n" for row in map(",".join, zip(*cells, strict=True)))


def _numbers(values: np.ndarray) -> np.ndarray:
    distinct, index = np.unique(values, return_inverse=True)
    texts = ["" if one != one else f"{one:.7g}" for one in distinct.tolist()]
    return np.array(texts, object)[index]


def _labels(coordinate: xr.DataArray) -> xr.Variable:
    values = coordinate.values.ravel()
    if times.has_dates(values):
        texts = list(map(times.label, values))
    elif values.dtype.kind == "f":
        texts = list(_numbers(values))
    elif values.dtype.kind in "iu" or coordinate.name == "duration":
        texts = list(map(str, values))
    else:
        texts = ['"{}"'.format(str(as_inert(str(one))).replace('"', '""')) for one in values]
    return xr.Variable(coordinate.dims, np.array(texts, object).reshape(coordinate.shape))
