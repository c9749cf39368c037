"""A summary of areas as a tidy table, with a row for each time, area and member."""

import re
from collections.abc import Iterator
from typing import Any, TextIO

import numpy as np
import xarray as xr

from rainscalegan.fields import stacks, times

_ORDER = ("time", "area", "member", "duration", "return_period")
_ROWS_AT_ONCE = 2**14


def write_table(summary: xr.Dataset, file: TextIO) -> None:
    """Write CSV. A missing value is blank, and `units` is that of the first column of values."""
    first = stacks.first(summary)
    if "time" in summary.dims and "member" not in summary.dims and not _is_reduced(first):
        summary = summary.expand_dims(member=[0])  # One field's table has an ensemble's columns.
    dims = [dim for dim in _ORDER if dim in summary.dims]
    others = [name for name in (*_ORDER, *summary.coords) if name in summary.variables]
    keys = [
        name for name in dict.fromkeys([*dims, *others]) if summary[name].ndim or name in _ORDER
    ]
    sizes = {dim: summary.sizes[dim] for dim in dims}
    labels = [summary[key].variable.copy(data=_labels(summary[key])) for key in keys]
    columns = [
        one.set_dims(sizes).values for one in (*labels, *(v.variable for v in summary.values()))
    ]
    file.write(",".join(map(str, [*keys, *summary, "units"])) + "\n")
    for part in _in_pieces(columns):
        cells = [*part[: len(keys)], *map(_numbers, part[len(keys) :])]
        file.writelines(f"{row},{first.units}\n" for row in map(",".join, zip(*cells, strict=True)))


def _is_reduced(values: xr.DataArray) -> bool:
    return "over members" in values.long_name


def _in_pieces(columns: list[np.ndarray]) -> Iterator[list[np.ndarray]]:
    length = max(1, _ROWS_AT_ONCE * len(columns[0]) // columns[0].size)
    for first in range(0, len(columns[0]), length):
        yield [column[first : first + length].ravel() for column in columns]


def _numbers(values: np.ndarray) -> np.ndarray:
    """Each distinct value is formatted once, since most steps are dry or fully covered."""
    distinct, index = np.unique(values, return_inverse=True)
    return np.array([f"{one:.7g}" if one == one else "" for one in distinct.tolist()], object)[
        index
    ]


def _labels(coordinate: xr.DataArray) -> np.ndarray:
    values: Any = coordinate.values.ravel()
    if times.has_dates(values):
        texts = list(map(times.label, values))
    elif values.dtype.kind in "fiu":
        texts = list(_numbers(values))
    else:
        texts = [
            as_text_cell(str(one)) if coordinate.name != "duration" else str(one) for one in values
        ]
    return np.array(texts, object).reshape(coordinate.shape)


def as_text_cell(text: str) -> str:
    """Quote a name, and mark it as text if a spreadsheet would take it for a formula."""
    marked = f"'{text}" if re.match(r"\s*[=+@-]|[\t\r]", text) else text
    return '"' + marked.replace('"', '""') + '"'
