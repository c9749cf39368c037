"""The largest input that is read. Headers are checked against these before any value is."""

import math

import xarray as xr

from rainscalegan.utils.errors import InputError

MAX_AXIS_LENGTH = 10_000_000
MAX_CELLS = 200_000_000
MAX_VALUES = 10**12


def require_cells(rows: int, columns: int) -> None:
    if rows * columns > MAX_CELLS or max(rows, columns) > MAX_AXIS_LENGTH:
        raise InputError(
            f"its grid has {rows}×{columns} cells, past the limit of {MAX_CELLS:,} in all and "
            f"{MAX_AXIS_LENGTH:,} along an axis. Split the domain."
        )


def require_size(group: xr.Dataset) -> None:
    for name, variable in group.variables.items():
        if (
            max(variable.shape, default=0) > MAX_AXIS_LENGTH
            or math.prod(variable.shape) > MAX_VALUES
        ):
            raise InputError(
                f"its header gives {name} the shape {variable.shape}, past the limit of "
                f"{MAX_AXIS_LENGTH:,} along an axis and {MAX_VALUES:.0e} values. If the file is "
                "sound, split it."
            )
